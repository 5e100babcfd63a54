find_package(GTest REQUIRED)
include(GoogleTest)

add_library(loopcast_mpi_main STATIC support/mpi_main.cpp)
loopcast_configure(loopcast_mpi_main)
target_link_libraries(loopcast_mpi_main PUBLIC GTest::gtest MPI::MPI_CXX)

# loopcast_add_tests(FOLDER library... [RANKS count... | ONE_BY_ONE])
# The GoogleTest program FOLDER_tests, from all sources of tests/FOLDER. It runs in the source root: under the MPI
# launcher at each of the rank counts, or without any as one process that needs no MPI. With ONE_BY_ONE, each of
# its tests is a test of CTest.
function(loopcast_add_tests folder)
  cmake_parse_arguments(PARSE_ARGV 1 ARG "ONE_BY_ONE" "" "RANKS")
  file(GLOB sources CONFIGURE_DEPENDS ${loopcast_SOURCE_DIR}/tests/${folder}/*.cpp)
  if(NOT sources)
    return()
  endif()
  set(target ${folder}_tests)
  add_executable(${target} ${sources})
  loopcast_configure(${target})
  # Tests spend their time in the library, so optimising them would only slow the build.
  target_compile_options(${target} PRIVATE -O0)
  target_compile_definitions(${target} PRIVATE LOOPCAST_NESTS="tests/nests")
  target_link_libraries(${target} PRIVATE ${ARG_UNPARSED_ARGUMENTS} GTest::gmock)
  if(ARG_RANKS)
    target_link_libraries(${target} PRIVATE loopcast_mpi_main)
    loopcast_add_mpi_test(${folder} RANKS ${ARG_RANKS} COMMAND ${target})
  elseif(ARG_ONE_BY_ONE)
    target_link_libraries(${target} PRIVATE GTest::gtest_main)
    gtest_discover_tests(${target} TEST_PREFIX ${folder}. WORKING_DIRECTORY ${loopcast_SOURCE_DIR} NO_PRETTY_VALUES
                         DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 PROPERTIES TIMEOUT ${seconds_to_hang}
                         ENVIRONMENT ${loopcast_test_environment})
  else()
    target_link_libraries(${target} PRIVATE GTest::gtest_main)
    add_test(NAME ${folder} COMMAND ${target} WORKING_DIRECTORY ${loopcast_SOURCE_DIR})
    set_tests_properties(${folder} PROPERTIES TIMEOUT ${seconds_to_hang})
  endif()
endfunction()

loopcast_add_tests(frontend loopcast_reference)
loopcast_add_tests(mapper loopcast_mapper)
loopcast_add_tests(jit loopcast_jit loopcast_reference)
loopcast_add_tests(adapt loopcast_runtime)
loopcast_add_tests(runtime loopcast_runtime loopcast_reference OpenMP::OpenMP_CXX RANKS 1 2 3 4 7)
# On one host, most messages would otherwise never take the way that they take on a cluster.
set_property(TEST runtime.3 runtime.7 APPEND PROPERTY ENVIRONMENT LOOPCAST_SHARED_MEMORY=0)

# The oracle of the C++ samples is the compiler's build of them. They are what users write, so it does not warn of them.
loopcast_add_tests(cxx loopcast_runtime RANKS 1 3)
target_include_directories(cxx_tests SYSTEM PRIVATE nests)
target_compile_options(cxx_tests PRIVATE -ffp-contract=off)

add_subdirectory(bindings)
add_subdirectory(command)
add_subdirectory(manual)
add_subdirectory(package)
add_subdirectory(random)
add_subdirectory(slow)
