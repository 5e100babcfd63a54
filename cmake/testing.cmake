# What tests, examples and benchmarks share.

# Without this, Open MPI starts no more ranks than there are cores.
set(loopcast_test_environment OMPI_MCA_rmaps_base_oversubscribe=1)

set(seconds_to_hang 600)
if(CMAKE_CXX_FLAGS MATCHES "-fsanitize")
  set(seconds_to_hang 3000)
endif()

# loopcast_add_mpi_test(NAME RANKS count... COMMAND program [argument...])
# Registers the test NAME.P for each rank count P. The program is a target or a path, and runs in the source root.
function(loopcast_add_mpi_test name)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "" "" "RANKS;COMMAND")
  list(POP_FRONT ARG_COMMAND program)
  if(TARGET ${program})
    set(program $<TARGET_FILE:${program}>)
  endif()
  foreach(ranks IN LISTS ARG_RANKS)
    add_test(NAME ${name}.${ranks} WORKING_DIRECTORY ${loopcast_SOURCE_DIR}
             COMMAND ${MPIEXEC_EXECUTABLE} ${MPIEXEC_NUMPROC_FLAG} ${ranks} ${MPIEXEC_PREFLAGS} ${program} ${ARG_COMMAND})
    set_tests_properties(${name}.${ranks} PROPERTIES TIMEOUT 300 ENVIRONMENT ${loopcast_test_environment})
  endforeach()
endfunction()

# loopcast_add_installed_test(NAME fortran|python ARGUMENT...)
# Registers NAME.1 and NAME.3, which install loopcast, and run a Fortran source or Python's arguments on it.
function(loopcast_add_installed_test name language)
  foreach(ranks 1 3)
    add_test(NAME ${name}.${ranks}
             COMMAND ${loopcast_SOURCE_DIR}/tests/package/try.sh ${language} ${loopcast_BINARY_DIR} ${ranks} ${ARGN})
    set_tests_properties(${name}.${ranks} PROPERTIES TIMEOUT 300 ENVIRONMENT ${loopcast_test_environment})
  endforeach()
endfunction()

# ScaLAPACK for the MPI in use, as the target loopcast_scalapack. What needs it is left out where it is missing.
if(LOOPCAST_BUILT_ON_OPEN_MPI)
  find_library(LOOPCAST_SCALAPACK NAMES scalapack-openmpi scalapack)
else()
  find_library(LOOPCAST_SCALAPACK NAMES scalapack-mpich scalapack)
endif()
if(LOOPCAST_SCALAPACK)
  add_library(loopcast_scalapack INTERFACE IMPORTED)
  target_link_libraries(loopcast_scalapack INTERFACE ${LOOPCAST_SCALAPACK})
endif()
