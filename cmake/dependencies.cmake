# Finds what loopcast stands on, as the imported targets loopcast_isl, loopcast_lp_solve, loopcast_llvm,
# loopcast_clang and loopcast_hwloc.

# Debian installs MPICH and Open MPI side by side, and the plain names may lead to either.
if(NOT DEFINED MPI_EXECUTABLE_SUFFIX AND NOT TARGET MPI::MPI_CXX AND NOT DEFINED MPI_CXX_COMPILER)
  find_program(LOOPCAST_MPICH_WRAPPER mpicxx.mpich)
  if(LOOPCAST_MPICH_WRAPPER)
    set(MPI_EXECUTABLE_SUFFIX .mpich)
  endif()
endif()
set(MPI_CXX_SKIP_MPICXX ON)
find_package(MPI REQUIRED COMPONENTS C CXX)
find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

function(loopcast_import target header)
  cmake_parse_arguments(ARG "" "" "LIBRARIES;HINTS" ${ARGN})
  add_library(${target} INTERFACE IMPORTED)
  find_path(${target}_INCLUDE ${header} HINTS ${ARG_HINTS} PATH_SUFFIXES include REQUIRED)
  target_include_directories(${target} INTERFACE ${${target}_INCLUDE})
  foreach(name IN LISTS ARG_LIBRARIES)
    find_library(${target}_${name} ${name} HINTS ${ARG_HINTS} PATH_SUFFIXES lib REQUIRED)
    target_link_libraries(${target} INTERFACE ${${target}_${name}})
  endforeach()
endfunction()

set(LOOPCAST_LLVM_ROOT /usr/lib/llvm-19 CACHE PATH "The installation of LLVM and Clang 19")
loopcast_import(loopcast_isl isl/cpp.h LIBRARIES isl)
loopcast_import(loopcast_lp_solve lpsolve/lp_lib.h LIBRARIES lpsolve55_pic colamd)
target_link_libraries(loopcast_lp_solve INTERFACE ${CMAKE_DL_LIBS})
loopcast_import(loopcast_hwloc hwloc.h LIBRARIES hwloc)
loopcast_import(loopcast_llvm llvm/IR/Module.h LIBRARIES LLVM HINTS ${LOOPCAST_LLVM_ROOT})
loopcast_import(loopcast_clang clang/AST/AST.h LIBRARIES clang-cpp HINTS ${LOOPCAST_LLVM_ROOT})
