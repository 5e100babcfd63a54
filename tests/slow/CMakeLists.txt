# What run.sh needs beside the other tests. CTest runs none of it.

add_executable(vast_tests vast_test.cpp ../runtime/support.cpp)
loopcast_configure(vast_tests)
set_source_files_properties(../runtime/support.cpp PROPERTIES COMPILE_OPTIONS -O0)  # as in the other tests
target_link_libraries(vast_tests PRIVATE loopcast_runtime loopcast_mpi_main GTest::gmock)

add_library(synchronous_sends MODULE synchronous_sends.cpp)
loopcast_configure(synchronous_sends)
target_link_libraries(synchronous_sends PRIVATE MPI::MPI_CXX)

# run.sh builds the fuzzer with Clang. This is for the compiler's warnings and the linter.
add_library(npy_fuzzer OBJECT npy_fuzzer.cpp)
loopcast_configure(npy_fuzzer)
target_link_libraries(npy_fuzzer PRIVATE loopcast_runtime)
