# A project in Fortran alone, of one source, on an installed loopcast.
cmake_minimum_required(VERSION 3.24)
project(application LANGUAGES Fortran)

find_package(loopcast 0.1 REQUIRED)
add_executable(application ${SOURCE})
target_link_libraries(application PRIVATE loopcast::fortran)
target_compile_options(application PRIVATE
  "$<$<Fortran_COMPILER_ID:GNU>:-std=f2018;-O2;-Wall;-Wextra;-Wno-compare-reals;-Werror;-fcheck=bounds>")
