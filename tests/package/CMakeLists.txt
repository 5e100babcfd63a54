# Applications outside the checkout, built on an installed tree. The script's trials `deb` and `fetch_content` are
# slow, and are run by hand.
foreach(trial find_package pkg_config llvm_first no_headers)
  add_test(NAME package.${trial} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/try.sh ${trial} ${loopcast_BINARY_DIR})
  set_tests_properties(package.${trial} PROPERTIES TIMEOUT 300 SKIP_RETURN_CODE 77)
endforeach()
