loopcast_add_layer(loopcast_mapper)
# libLLVM exports Polly's copy of isl, so isl must come first.
target_link_libraries(loopcast_mapper PUBLIC loopcast_isl loopcast_lp_solve loopcast_clang loopcast_llvm fmt::fmt
                                             nlohmann_json::nlohmann_json)
