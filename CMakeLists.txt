cmake_minimum_required(VERSION 3.21)
project(loopcast VERSION 0.1.0 LANGUAGES C CXX)

option(LOOPCAST_BUILD_TESTS "Build the tests, examples and benchmarks" ${PROJECT_IS_TOP_LEVEL})
option(LOOPCAST_WERROR "Treat compiler warnings as errors" OFF)

if(PROJECT_IS_TOP_LEVEL)
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
  endif()
endif()

include(cmake/dependencies.cmake)
include(cmake/targets.cmake)

add_subdirectory(mapper)
add_subdirectory(jit)
add_subdirectory(runtime)

if(LOOPCAST_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
