# The module is thin. What needs the descriptors of Fortran's arrays is in C++, on the C interface.
execute_process(COMMAND ${CMAKE_Fortran_COMPILER} -print-file-name=include OUTPUT_VARIABLE own_headers
                OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
cmake_path(GET CMAKE_Fortran_COMPILER PARENT_PATH tools)
find_file(LOOPCAST_FORTRAN_HEADER ISO_Fortran_binding.h HINTS ${own_headers} ${tools}/../include
          PATH_SUFFIXES flang NO_CMAKE_FIND_ROOT_PATH REQUIRED DOC "The Fortran compiler's description of its arrays")
# Its folder may hold other headers, which are not for the C++ compiler.
configure_file(${LOOPCAST_FORTRAN_HEADER} binding/ISO_Fortran_binding.h COPYONLY)

add_library(loopcast_glue OBJECT glue/arrays.cpp glue/descriptors.cpp glue/nests.cpp)
loopcast_configure(loopcast_glue)
target_include_directories(loopcast_glue SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/binding)
target_link_libraries(loopcast_glue PRIVATE loopcast::loopcast)
set_target_properties(loopcast_glue PROPERTIES POSITION_INDEPENDENT_CODE ON)

set(modules ${CMAKE_CURRENT_BINARY_DIR}/modules)
set(installed_modules ${CMAKE_INSTALL_INCLUDEDIR}/loopcast/fortran)
add_library(loopcast_fortran SHARED errors.f90 arrays.F90 layouts.f90 nests.f90 runtimes.f90 loopcast.f90
                                    $<TARGET_OBJECTS:loopcast_glue>)
add_library(loopcast::fortran ALIAS loopcast_fortran)
loopcast_configure_fortran(loopcast_fortran)
target_link_libraries(loopcast_fortran PRIVATE loopcast::loopcast)
target_include_directories(loopcast_fortran PUBLIC $<BUILD_INTERFACE:${modules}> $<INSTALL_INTERFACE:${installed_modules}>)
get_target_property(soversion loopcast SOVERSION)
set_target_properties(loopcast_fortran PROPERTIES EXPORT_NAME fortran Fortran_MODULE_DIRECTORY ${modules}
                      VERSION ${loopcast_VERSION} SOVERSION ${soversion} INSTALL_RPATH $ORIGIN
                      LIBRARY_OUTPUT_DIRECTORY ${loopcast_BINARY_DIR})
install(TARGETS loopcast_fortran EXPORT loopcast)
install(DIRECTORY ${modules}/ DESTINATION ${installed_modules})
