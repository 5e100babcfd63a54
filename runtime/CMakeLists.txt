loopcast_add_layer(loopcast_runtime)
target_link_libraries(loopcast_runtime PUBLIC loopcast_jit MPI::MPI_CXX PRIVATE OpenMP::OpenMP_CXX loopcast_hwloc)
cmake_path(GET MPIEXEC_EXECUTABLE FILENAME launcher)
set_source_files_properties(transport/launcher.cpp PROPERTIES COMPILE_DEFINITIONS LOOPCAST_LAUNCHER="${launcher}")

# The library that applications link. The layers hide their symbols, and the version script hides what the
# compiler and the static lp_solve would still export.
add_library(loopcast SHARED $<TARGET_OBJECTS:loopcast_runtime>)
add_library(loopcast::loopcast ALIAS loopcast)
target_link_libraries(loopcast PRIVATE loopcast_jit OpenMP::OpenMP_CXX loopcast_hwloc
                               PUBLIC $<BUILD_INTERFACE:MPI::MPI_CXX>)
target_include_directories(loopcast PUBLIC $<BUILD_INTERFACE:${loopcast_SOURCE_DIR}/include>
                                           $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_compile_features(loopcast INTERFACE $<BUILD_INTERFACE:cxx_std_17>)
set(exports ${loopcast_SOURCE_DIR}/cmake/exports.map)
target_link_options(loopcast PRIVATE LINKER:--version-script=${exports} LINKER:--no-undefined)
# Threads call back into the library when they end, so dlclose must leave it loaded.
target_link_options(loopcast PRIVATE LINKER:-z,nodelete)
# Before 1.0, each minor version may change the binary interface.
set_target_properties(loopcast PROPERTIES VERSION ${loopcast_VERSION} LINK_DEPENDS ${exports}
                      SOVERSION ${loopcast_VERSION_MAJOR}.${loopcast_VERSION_MINOR}
                      LIBRARY_OUTPUT_DIRECTORY ${loopcast_BINARY_DIR})
