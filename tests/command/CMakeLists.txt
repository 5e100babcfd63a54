loopcast_add_tests(command loopcast_reference ONE_BY_ONE)
add_dependencies(command_tests loopcast_command)
cmake_path(RELATIVE_PATH loopcast_BINARY_DIR BASE_DIRECTORY ${loopcast_SOURCE_DIR} OUTPUT_VARIABLE build_folder)
target_compile_definitions(command_tests PRIVATE LOOPCAST_COMMAND="${build_folder}/loopcast"
                                                 LOOPCAST_LAUNCHER="${MPIEXEC_EXECUTABLE}")

add_executable(host_application host/application.cpp)
loopcast_configure(host_application)
target_link_libraries(host_application PRIVATE loopcast::loopcast)
add_dependencies(command_tests host_application)
target_compile_definitions(command_tests PRIVATE LOOPCAST_HOST="${build_folder}/tests/command/host_application")
