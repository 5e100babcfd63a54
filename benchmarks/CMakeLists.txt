if(LOOPCAST_BUILD_PYTHON)
  add_library(warm_call_from_c MODULE python/warm_call.c)
  loopcast_configure(warm_call_from_c)
  target_link_libraries(warm_call_from_c PRIVATE loopcast::loopcast)
endif()

find_package(benchmark QUIET)
if(NOT benchmark_FOUND OR NOT TARGET loopcast_scalapack)
  message(STATUS "The benchmarks are left out: they need Google Benchmark and ScaLAPACK")
  return()
endif()

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_executable(loopcast_benchmarks ${sources})
loopcast_configure(loopcast_benchmarks)
target_link_libraries(loopcast_benchmarks PRIVATE loopcast_call benchmark::benchmark loopcast_scalapack)
add_dependencies(loopcast_benchmarks loopcast_command)
set_source_files_properties(overheads.cpp PROPERTIES COMPILE_DEFINITIONS
                            "LOOPCAST_COMMAND=\"$<TARGET_FILE:loopcast_command>\";LOOPCAST_LAUNCHER=\"${MPIEXEC_EXECUTABLE}\"")

# What competes with loopcast gets this processor's instructions, and the freedom that relaxed mode has.
set(peer_flags -O3 -march=native -ffp-contract=fast -fassociative-math -fno-signed-zeros -fno-trapping-math
               -fno-math-errno)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
  list(APPEND peer_flags -mprefer-vector-width=512)
endif()
file(GLOB peers CONFIGURE_DEPENDS machine.cpp sparse.cpp *stencil*.cpp)
set_source_files_properties(${peers} PROPERTIES COMPILE_OPTIONS "${peer_flags}")
list(JOIN peer_flags " " peer_flags)
set_source_files_properties(compilers.cpp PROPERTIES COMPILE_DEFINITIONS "LOOPCAST_PEER_FLAGS=\"${peer_flags}\"")

# Each kind of contestant runs once at a small size and checks its result. No time is judged.
loopcast_add_mpi_test(benchmarks RANKS 2 COMMAND loopcast_benchmarks --small
                      "--benchmark_filter=^(machine|dense|sparse|exchange|lu/|mesh_diffusion/|relax_until/|warm_call|sizes/one|start/lu/second|tuning/lu$|rebalancing/heat2d/busy)|by_hand")
