# One test for each page of the manual that has code.
file(GLOB pages CONFIGURE_DEPENDS ${loopcast_SOURCE_DIR}/README.md ${loopcast_SOURCE_DIR}/docs/*.md)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${pages})
foreach(page IN LISTS pages)
  file(STRINGS ${page} fences REGEX "^```[a-z]")
  if(fences)
    cmake_path(GET page STEM name)
    add_test(NAME manual.${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/try.sh ${page} ${loopcast_BINARY_DIR})
    set_tests_properties(manual.${name} PROPERTIES TIMEOUT 300 SKIP_RETURN_CODE 77
                                                   ENVIRONMENT ${loopcast_test_environment})
  endif()
endforeach()

add_test(NAME manual.faults_are_found COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/faults.sh ${loopcast_BINARY_DIR})
set_tests_properties(manual.faults_are_found PROPERTIES TIMEOUT 300)

add_test(NAME manual.layers_are_checked COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/layers.sh)
