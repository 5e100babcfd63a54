loopcast_add_layer(loopcast_mapper)
# libLLVM exports Polly's copy of isl, so isl must come first.
target_link_libraries(loopcast_mapper PUBLIC loopcast_support loopcast_isl loopcast_lp_solve loopcast_clang
                                             loopcast_llvm nlohmann_json::nlohmann_json)

# Where a file with other code beside its nest finds the C library's headers.
set(system_includes ${LOOPCAST_LLVM_ROOT}/lib/clang/19/include /usr/local/include
                    /usr/include/${CMAKE_LIBRARY_ARCHITECTURE} /usr/include)
list(JOIN system_includes "\",\"" system_includes)
set_source_files_properties(frontend/clang/invocation.cpp
                            PROPERTIES COMPILE_DEFINITIONS "LOOPCAST_SYSTEM_INCLUDES=\"${system_includes}\"")

# Keeps lp_solve away from the application's rand(): see ilp/integer_program.cpp.
target_link_options(loopcast_mapper INTERFACE LINKER:--wrap=rand_uniform)
