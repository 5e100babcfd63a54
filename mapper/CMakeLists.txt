loopcast_add_layer(loopcast_mapper)
# libLLVM exports Polly's copy of isl, so isl must come first.
target_link_libraries(loopcast_mapper PUBLIC loopcast_support loopcast_isl loopcast_lp_solve loopcast_clang
                                             loopcast_llvm nlohmann_json::nlohmann_json)

# The C++ library that nests see is compiled in, as text.
file(GLOB cxx_headers CONFIGURE_DEPENDS frontend/clang/cxx/library/*)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${cxx_headers})
set(entries "")
foreach(header IN LISTS cxx_headers)
  cmake_path(GET header FILENAME name)
  file(READ ${header} text)
  string(APPEND entries "{\"${name}\", R\"header(${text})header\"},\n")
endforeach()
file(CONFIGURE OUTPUT generated/cxx_library.inc CONTENT "@entries@" @ONLY)
set_source_files_properties(frontend/clang/cxx/library.cpp
                            PROPERTIES INCLUDE_DIRECTORIES ${CMAKE_CURRENT_BINARY_DIR}/generated)

# Where a file with other code beside its nest finds the C library's headers.
set(LOOPCAST_C_HEADERS "" CACHE PATH "A folder with the C library's headers, to search ahead of the system's")
set(system_includes ${LOOPCAST_LLVM_ROOT}/lib/clang/${LOOPCAST_LLVM_VERSION}/include ${LOOPCAST_C_HEADERS}
                    /usr/local/include /usr/include/${CMAKE_SYSTEM_PROCESSOR}-linux-gnu /usr/include)
list(JOIN system_includes "\",\"" system_includes)
set_source_files_properties(frontend/clang/invocation.cpp
                            PROPERTIES COMPILE_DEFINITIONS "LOOPCAST_SYSTEM_INCLUDES=\"${system_includes}\"")

# Keeps lp_solve away from the application's rand(): see ilp/perturbations.cpp.
if(loopcast_lp_solve_LIBRARY MATCHES "\\.a$")
  set_source_files_properties(ilp/perturbations.cpp PROPERTIES COMPILE_DEFINITIONS LOOPCAST_STATIC_LP_SOLVE)
  target_link_options(loopcast_mapper INTERFACE LINKER:--wrap=rand_uniform)
endif()
