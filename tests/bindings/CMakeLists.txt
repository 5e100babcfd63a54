# The tests of Fortran and Python run on an installed loopcast.
if(LOOPCAST_BUILD_FORTRAN)
  loopcast_add_installed_test(fortran fortran ${CMAKE_CURRENT_SOURCE_DIR}/module_test.f90)
endif()
if(LOOPCAST_BUILD_PYTHON)
  loopcast_add_installed_test(python python -m pytest -q -p no:cacheprovider ${CMAKE_CURRENT_SOURCE_DIR})
endif()
