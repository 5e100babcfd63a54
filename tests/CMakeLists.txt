find_package(GTest REQUIRED)

# A GoogleTest program from all sources of a folder. It runs as one process and needs no MPI.
function(loopcast_add_tests folder library)
  file(GLOB sources CONFIGURE_DEPENDS ${folder}/*.cpp)
  if(NOT sources)
    return()
  endif()
  add_executable(${folder}_tests ${sources})
  loopcast_configure(${folder}_tests)
  # Tests spend their time in the library, so optimising them would only slow the build.
  target_compile_options(${folder}_tests PRIVATE -O0)
  target_compile_definitions(${folder}_tests PRIVATE LOOPCAST_NESTS="${loopcast_SOURCE_DIR}/tests/nests")
  target_link_libraries(${folder}_tests PRIVATE ${library} GTest::gmock GTest::gtest_main)
  add_test(NAME ${folder} COMMAND ${folder}_tests)
  set_tests_properties(${folder} PROPERTIES TIMEOUT 600)
endfunction()

loopcast_add_tests(frontend loopcast_mapper)
loopcast_add_tests(mapper loopcast_mapper)
loopcast_add_tests(jit loopcast_jit)
