# SMPI loads a program as a shared object.
set(CMAKE_POSITION_INDEPENDENT_CODE ${LOOPCAST_SIMULATE})

add_library(loopcast_reference STATIC reference/compare.cpp reference/entry.cpp reference/reference.cpp
                                      reference/routine_entry.cpp)
loopcast_configure(loopcast_reference)
target_link_libraries(loopcast_reference PUBLIC loopcast_mapper)

# A call of a nest from named values, files and seeds. The benchmarks use it too.
add_library(loopcast_call STATIC command/arguments.cpp command/call.cpp command/seed.cpp)
loopcast_configure(loopcast_call)
target_link_libraries(loopcast_call PUBLIC loopcast_reference loopcast_runtime)

find_package(CLI11 REQUIRED)
file(GLOB parts CONFIGURE_DEPENDS scale/*.cpp)
list(APPEND parts command/cache.cpp command/check.cpp command/command_line.cpp command/dry_run.cpp
                  command/environment.cpp command/explain.cpp command/files.cpp command/main.cpp command/progress.cpp
                  command/run.cpp command/scale.cpp)
if(LOOPCAST_SIMULATE)
  add_library(loopcast_command MODULE ${parts})
  set_target_properties(loopcast_command PROPERTIES PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${loopcast_BINARY_DIR})
  add_executable(loopcast-simulate simulate/cluster.cpp simulate/main.cpp)
  loopcast_configure(loopcast-simulate)
  target_link_libraries(loopcast-simulate PRIVATE MPI::MPI_CXX CLI11::CLI11 fmt::fmt)
  set_target_properties(loopcast-simulate PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${loopcast_BINARY_DIR})
else()
  add_executable(loopcast_command ${parts})
endif()
loopcast_configure(loopcast_command)
target_link_libraries(loopcast_command PRIVATE loopcast_call CLI11::CLI11)
cmake_path(GET MPIEXEC_EXECUTABLE FILENAME launcher)
target_compile_definitions(loopcast_command PRIVATE LOOPCAST_VERSION="${loopcast_VERSION}" LOOPCAST_LAUNCHER="${launcher}")
set_target_properties(loopcast_command PROPERTIES OUTPUT_NAME loopcast RUNTIME_OUTPUT_DIRECTORY ${loopcast_BINARY_DIR})
