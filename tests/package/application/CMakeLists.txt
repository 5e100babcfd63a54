# A project that uses loopcast, as an installed package or, given LOOPCAST_URL, from git.
cmake_minimum_required(VERSION 3.24)
project(application LANGUAGES CXX)

if(LOOPCAST_URL)
  include(FetchContent)
  FetchContent_Declare(loopcast GIT_REPOSITORY ${LOOPCAST_URL} GIT_TAG ${LOOPCAST_TAG})
  set(before "${CMAKE_BUILD_TYPE};${CMAKE_CXX_FLAGS};${CMAKE_CXX_FLAGS_RELEASE}")
  FetchContent_MakeAvailable(loopcast)
  if(NOT before STREQUAL "${CMAKE_BUILD_TYPE};${CMAKE_CXX_FLAGS};${CMAKE_CXX_FLAGS_RELEASE}" OR TARGET mapper_tests)
    message(FATAL_ERROR "loopcast has changed this project's flags, or builds its tests")
  endif()
else()
  find_package(loopcast 0.1 REQUIRED)
endif()

add_executable(application main.cpp)
target_link_libraries(application PRIVATE ${LINK_FIRST} loopcast::loopcast)
loopcast_embed_nest(application nests/lengths.c)
