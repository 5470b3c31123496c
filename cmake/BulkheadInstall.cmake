# `cmake --install`, the CMake package, the pkg-config files, and the .deb that `cpack` makes.
include(CMakePackageConfigHelpers)
include(BulkheadPkgConfig)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/bulkhead)
set(libraries bulkhead)
install(DIRECTORY libcore/include/ actors/include/ TYPE INCLUDE)

if(BULKHEAD_BUILD_DRIVER)
  list(APPEND libraries bulkhead_measure)
  install(DIRECTORY tools/measure/include/ TYPE INCLUDE)
  install(TARGETS bulkhead_driver)
  install(FILES tools/driver/bulkhead.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
  install(FILES tools/driver/completion.bash RENAME bulkhead
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
  if(BUILD_SHARED_LIBS)
    file(RELATIVE_PATH to_libraries ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
    set_property(TARGET bulkhead_driver APPEND PROPERTY INSTALL_RPATH "$ORIGIN/${to_libraries}")
    set_property(TARGET bulkhead_measure APPEND PROPERTY INSTALL_RPATH "$ORIGIN")
  endif()
  set_target_properties(bulkhead_driver ${libraries} PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
endif()

install(TARGETS ${libraries} EXPORT bulkhead-targets
  INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(EXPORT bulkhead-targets NAMESPACE bulkhead:: DESTINATION ${package_folder})
write_basic_package_version_file(bulkhead-config-version.cmake COMPATIBILITY SameMajorVersion)
configure_file(cmake/bulkhead-config.cmake.in bulkhead-config.cmake @ONLY)
install(FILES
  ${PROJECT_BINARY_DIR}/bulkhead-config.cmake ${PROJECT_BINARY_DIR}/bulkhead-config-version.cmake
  cmake/FindBulkheadCAF.cmake cmake/FindBulkheadSeccomp.cmake
  DESTINATION ${package_folder})
bulkhead_describe_to_pkg_config()

if(PROJECT_IS_TOP_LEVEL)
  install(FILES README.md CHANGELOG.md TYPE DOC)
  install(DIRECTORY docs TYPE DOC)
  set(CPACK_GENERATOR DEB)
  set(CPACK_STRIP_FILES ON)
  set(CPACK_PACKAGE_CONTACT "Bulkhead maintainers")
  set(CPACK_PACKAGE_DESCRIPTION "The library, its headers and the bulkhead command.")
  set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
  set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
  set(CPACK_DEBIAN_PACKAGE_DEPENDS "libcaf-dev, libseccomp-dev, nlohmann-json3-dev")
  set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "libdw1 | libdw1t64, libsqlite3-0")
  string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS
    ", libboost${Boost_VERSION_MAJOR}.${Boost_VERSION_MINOR}-dev")
  if(BULKHEAD_BOOST_PROCESS)
    string(APPEND CPACK_DEBIAN_PACKAGE_DEPENDS
      ", libboost-process${Boost_VERSION_MAJOR}.${Boost_VERSION_MINOR}-dev")
  endif()
  include(CPack)
endif()
