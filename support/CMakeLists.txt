loopcast_add_layer(loopcast_support)
target_link_libraries(loopcast_support PUBLIC loopcast_isl loopcast_llvm fmt::fmt ${CMAKE_DL_LIBS})
