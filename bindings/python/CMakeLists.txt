find_package(Python 3.9 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

Python_add_library(loopcast_python MODULE WITH_SOABI core/arguments.cpp core/arrays.cpp core/module.cpp core/nests.cpp)
loopcast_configure(loopcast_python)
target_link_libraries(loopcast_python PRIVATE loopcast::loopcast pybind11::headers)
set_target_properties(loopcast_python PROPERTIES OUTPUT_NAME _core CXX_VISIBILITY_PRESET hidden)

if(SKBUILD)
  # A wheel holds only this component, and so brings the library along.
  set(package loopcast)
  set(to_library .)
  install(FILES $<TARGET_FILE:loopcast> DESTINATION ${package} RENAME $<TARGET_SONAME_FILE_NAME:loopcast> COMPONENT python)
else()
  set(LOOPCAST_PYTHON_FOLDER lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/site-packages CACHE STRING
      "Where the Python package goes, from the prefix")
  set(package ${LOOPCAST_PYTHON_FOLDER}/loopcast)
  cmake_path(ABSOLUTE_PATH package BASE_DIRECTORY ${CMAKE_INSTALL_PREFIX} OUTPUT_VARIABLE whole_path)
  cmake_path(RELATIVE_PATH CMAKE_INSTALL_FULL_LIBDIR BASE_DIRECTORY ${whole_path} OUTPUT_VARIABLE to_library)
endif()
set_target_properties(loopcast_python PROPERTIES INSTALL_RPATH $ORIGIN/${to_library})
install(TARGETS loopcast_python DESTINATION ${package} COMPONENT python)
install(DIRECTORY loopcast/ DESTINATION ${package} COMPONENT python PATTERN __pycache__ EXCLUDE)
