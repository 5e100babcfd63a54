# Finds what loopcast stands on, as the imported targets loopcast_isl, loopcast_lp_solve, loopcast_llvm,
# loopcast_clang and loopcast_hwloc.

if(LOOPCAST_SIMULATE)
  find_path(LOOPCAST_SMPI_HEADERS smpi/mpi.h REQUIRED)
  find_library(LOOPCAST_SIMGRID simgrid REQUIRED)
  add_library(MPI::MPI_CXX INTERFACE IMPORTED)
  target_include_directories(MPI::MPI_CXX INTERFACE ${LOOPCAST_SMPI_HEADERS}/smpi ${LOOPCAST_SMPI_HEADERS})
  target_link_libraries(MPI::MPI_CXX INTERFACE ${LOOPCAST_SIMGRID})
  set(MPIEXEC_EXECUTABLE loopcast-simulate)
else()
  # Debian installs MPICH and Open MPI side by side, and the plain names may lead to either.
  if(NOT DEFINED MPI_EXECUTABLE_SUFFIX AND NOT TARGET MPI::MPI_CXX AND NOT DEFINED MPI_CXX_COMPILER)
    find_program(LOOPCAST_MPICH_WRAPPER mpicxx.mpich)
    if(LOOPCAST_MPICH_WRAPPER)
      set(MPI_EXECUTABLE_SUFFIX .mpich)
    endif()
  endif()
  set(MPI_CXX_SKIP_MPICXX ON)
  find_package(MPI REQUIRED COMPONENTS C CXX)
endif()
find_package(OpenMP REQUIRED COMPONENTS CXX)
find_package(fmt REQUIRED)
find_package(nlohmann_json REQUIRED)

function(loopcast_import target header)
  cmake_parse_arguments(ARG "" "" "LIBRARIES;HINTS" ${ARGN})
  add_library(${target} INTERFACE IMPORTED)
  set(only_hints "")
  if(ARG_HINTS)
    set(only_hints NO_DEFAULT_PATH)
  endif()
  find_path(${target}_INCLUDE ${header} HINTS ${ARG_HINTS} PATH_SUFFIXES include ${only_hints} REQUIRED)
  target_include_directories(${target} INTERFACE ${${target}_INCLUDE})
  foreach(name IN LISTS ARG_LIBRARIES)
    find_library(${target}_${name} ${name} HINTS ${ARG_HINTS} PATH_SUFFIXES lib lib64 ${only_hints} REQUIRED)
    target_link_libraries(${target} INTERFACE ${${target}_${name}})
  endforeach()
endfunction()

loopcast_import(loopcast_hwloc hwloc.h LIBRARIES hwloc)

# Debian has an archive, whose random numbers the linker can replace. Other systems have a shared library.
find_library(loopcast_lp_solve_LIBRARY NAMES lpsolve55_pic lpsolve55 NAMES_PER_DIR REQUIRED)
loopcast_import(loopcast_lp_solve lpsolve/lp_lib.h)
target_link_libraries(loopcast_lp_solve INTERFACE ${loopcast_lp_solve_LIBRARY} ${CMAKE_DL_LIBS})
if(loopcast_lp_solve_LIBRARY MATCHES "_pic\\.a$")
  find_library(loopcast_lp_solve_colamd colamd REQUIRED)
  target_link_libraries(loopcast_lp_solve INTERFACE ${loopcast_lp_solve_colamd})
endif()

find_path(LOOPCAST_LLVM_ROOT include/clang/AST/AST.h HINTS ${CMAKE_PREFIX_PATH} ENV CMAKE_PREFIX_PATH
          PATHS /usr/lib/llvm-19 /usr/lib/llvm-20 /usr/lib/llvm-21 /usr/lib/llvm-22 /usr NO_DEFAULT_PATH REQUIRED
          DOC "The installation of LLVM and Clang, in a version from 19 to 22")
loopcast_import(loopcast_llvm llvm/IR/Module.h LIBRARIES LLVM HINTS ${LOOPCAST_LLVM_ROOT})
file(STRINGS ${loopcast_llvm_INCLUDE}/llvm/Config/llvm-config.h line REGEX "#define LLVM_VERSION_MAJOR")
string(REGEX MATCH "[0-9]+" LOOPCAST_LLVM_VERSION "${line}")
if(LOOPCAST_LLVM_VERSION LESS 19 OR LOOPCAST_LLVM_VERSION GREATER 22)
  message(FATAL_ERROR "loopcast needs LLVM 19 to 22, but ${LOOPCAST_LLVM_ROOT} has version ${LOOPCAST_LLVM_VERSION}: "
                      "configure a new build folder with -DLOOPCAST_LLVM_ROOT=FOLDER")
endif()
loopcast_import(loopcast_clang clang/AST/AST.h LIBRARIES clang-cpp HINTS ${LOOPCAST_LLVM_ROOT})

# Polly's archive of isl keeps small integers in registers, where GMP allocates each, and so maps a third faster. It has
# no C++ header, so that comes from the system's isl.
find_library(loopcast_isl_isl NAMES libPollyISL.a isl NAMES_PER_DIR HINTS ${LOOPCAST_LLVM_ROOT}/lib REQUIRED)
loopcast_import(loopcast_isl isl/cpp.h LIBRARIES isl)
if(loopcast_isl_isl MATCHES "PollyISL")
  target_link_options(loopcast_isl INTERFACE LINKER:--exclude-libs,libPollyISL.a)
  set(LOOPCAST_HAS_OWN_ISL ON)
endif()
