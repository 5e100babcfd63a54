# Applications outside the checkout, built on an installed tree. The script's trials `deb` and `fetch_content` are
# slow, and are run by hand.
foreach(trial find_package pkg_config llvm_first no_headers)
  add_test(NAME package.${trial} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/try.sh ${trial} ${loopcast_BINARY_DIR})
  set_tests_properties(package.${trial} PROPERTIES TIMEOUT 300 SKIP_RETURN_CODE 77
                                                   ENVIRONMENT ${loopcast_test_environment})
endforeach()

# Built here too, so that the compiler's warnings and the linter see it.
add_library(package_application OBJECT application/main.cpp)
loopcast_configure(package_application)
target_link_libraries(package_application PRIVATE loopcast::loopcast)
loopcast_embed_nest(package_application application/nests/lengths.c)
