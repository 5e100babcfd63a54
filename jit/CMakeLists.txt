loopcast_add_layer(loopcast_jit)
target_link_libraries(loopcast_jit PUBLIC loopcast_mapper)
# The plan cache tells builds apart by this: see orc/identity.cpp.
target_link_options(loopcast_jit INTERFACE LINKER:--build-id)
