loopcast_add_tests(command loopcast_reference ONE_BY_ONE)
add_dependencies(command_tests loopcast_command)
cmake_path(RELATIVE_PATH loopcast_BINARY_DIR BASE_DIRECTORY ${loopcast_SOURCE_DIR} OUTPUT_VARIABLE build_folder)
target_compile_definitions(command_tests PRIVATE LOOPCAST_COMMAND="${build_folder}/loopcast"
                                                 LOOPCAST_LAUNCHER="${MPIEXEC_EXECUTABLE}")
