cmake_minimum_required(VERSION 3.24)

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
  # The hot loops are generated at run time, so -O3 would only slow the build.
  set(CMAKE_CXX_FLAGS_RELEASE "-O2 -DNDEBUG" CACHE STRING "Flags of the C++ compiler in Release builds")
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Release, Debug, RelWithDebInfo or MinSizeRel")
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()

project(loopcast VERSION 0.1.0 LANGUAGES C CXX DESCRIPTION "Maps plain C loop nests onto MPI ranks at run time")

option(LOOPCAST_BUILD_COMMAND "Build the loopcast command" ${PROJECT_IS_TOP_LEVEL})
option(LOOPCAST_BUILD_TESTS "Build the tests, examples and benchmarks" ${PROJECT_IS_TOP_LEVEL})
option(LOOPCAST_BUILD_FORTRAN "Build the Fortran module" OFF)
option(LOOPCAST_BUILD_PYTHON "Build the Python package" OFF)
option(LOOPCAST_WERROR "Treat compiler warnings as errors" OFF)

# The installed files still find an LLVM that lies outside the loader's folders.
set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)

include(GNUInstallDirs)
include(cmake/dependencies.cmake)
include(cmake/embed.cmake)
include(cmake/targets.cmake)

add_subdirectory(support)
add_subdirectory(mapper)
add_subdirectory(jit)
add_subdirectory(runtime)

if(LOOPCAST_BUILD_COMMAND OR LOOPCAST_BUILD_TESTS)
  add_subdirectory(tools)
endif()
if(LOOPCAST_BUILD_FORTRAN)
  enable_language(Fortran)
  add_subdirectory(bindings/fortran)
endif()
if(LOOPCAST_BUILD_PYTHON)
  add_subdirectory(bindings/python)
endif()
include(cmake/install.cmake)

if(LOOPCAST_BUILD_TESTS)
  enable_testing()
  include(cmake/testing.cmake)
  add_subdirectory(tests)
  add_subdirectory(examples)
  add_subdirectory(benchmarks)
endif()
