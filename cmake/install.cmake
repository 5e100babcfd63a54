# The installed tree, which holds no path to itself and so can be moved, and the Debian package.

include(CMakePackageConfigHelpers)
include(CheckSymbolExists)
set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/loopcast)

install(TARGETS loopcast EXPORT loopcast)
install(DIRECTORY include/ TYPE INCLUDE)
install(FILES README.md NOTICE.md TYPE DOC)
install(DIRECTORY docs TYPE DOC)
if(TARGET loopcast_command)
  install(TARGETS loopcast_command)
endif()

# find_package(loopcast)
set(CMAKE_REQUIRED_LIBRARIES MPI::MPI_C)
check_symbol_exists(OPEN_MPI mpi.h LOOPCAST_BUILT_ON_OPEN_MPI)
unset(CMAKE_REQUIRED_LIBRARIES)
cmake_path(GET MPI_C_COMPILER EXTENSION LAST_ONLY mpi_suffix)  # Debian tells its two MPIs apart by it
configure_file(cmake/loopcast-config.cmake.in loopcast-config.cmake @ONLY)
write_basic_package_version_file(loopcast-config-version.cmake COMPATIBILITY SameMinorVersion)
install(EXPORT loopcast NAMESPACE loopcast:: FILE loopcast-targets.cmake DESTINATION ${package_folder})
install(FILES ${loopcast_BINARY_DIR}/loopcast-config.cmake ${loopcast_BINARY_DIR}/loopcast-config-version.cmake
              cmake/embed.cmake DESTINATION ${package_folder})

# pkg-config
set(pc_folder ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig)
cmake_path(RELATIVE_PATH CMAKE_INSTALL_FULL_INCLUDEDIR BASE_DIRECTORY ${pc_folder} OUTPUT_VARIABLE pc_to_headers)
list(TRANSFORM MPI_C_INCLUDE_DIRS PREPEND -I OUTPUT_VARIABLE mpi_cflags)
list(JOIN mpi_cflags " " mpi_cflags)
list(JOIN MPI_C_LIBRARIES " " mpi_libs)
configure_file(cmake/loopcast.pc.in loopcast.pc @ONLY)
install(FILES ${loopcast_BINARY_DIR}/loopcast.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

# `cpack` in the build folder. dpkg-shlibdeps adds the shared libraries to the dependencies.
if(PROJECT_IS_TOP_LEVEL)
  set(CPACK_GENERATOR DEB)
  set(CPACK_PACKAGE_CONTACT "The loopcast developers" CACHE STRING "The maintainer of the Debian package")
  set(CPACK_STRIP_FILES ON)
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SECTION libdevel)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
  if(LOOPCAST_BUILT_ON_OPEN_MPI)
    set(CPACK_DEBIAN_PACKAGE_DEPENDS "openmpi-bin, libopenmpi-dev")
  else()
    set(CPACK_DEBIAN_PACKAGE_DEPENDS "mpich, libmpich-dev")
  endif()
  # dpkg-shlibdeps finds LLVM through a link, and does not always name the package that holds the library itself.
  string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS ", libllvm${LOOPCAST_LLVM_VERSION}")
  include(CPack)
endif()
