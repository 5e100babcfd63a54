add_library(hand_written MODULE hand_written.cpp)
loopcast_configure(hand_written)
target_link_libraries(hand_written PRIVATE MPI::MPI_CXX)
set_target_properties(hand_written PROPERTIES PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${loopcast_BINARY_DIR})
