install(FILES man/omshm-admin.1 man/omshm-bench.1 man/omshm-kcore.1 man/omshm-producer.1
              man/omshm-consumer.1 man/omshm-toposort.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
set(headers omshm.h omshm/lists.h omshm/records.h omshm/queue.h omshm/combine.h)
list(TRANSFORM headers PREPEND ${PROJECT_SOURCE_DIR}/libomshm/include/)
set(pages ${CMAKE_CURRENT_BINARY_DIR}/man3)
add_custom_command(OUTPUT ${pages}/omshm_open.3 DEPENDS ${headers} man/from-header.awk
                   COMMAND ${CMAKE_COMMAND} -E make_directory ${pages}
                   COMMAND awk -v folder=${pages} -f ${CMAKE_CURRENT_SOURCE_DIR}/man/from-header.awk
                           ${headers} VERBATIM)
add_custom_target(man_pages ALL DEPENDS ${pages}/omshm_open.3)
install(DIRECTORY ${pages} DESTINATION ${CMAKE_INSTALL_MANDIR})
install(FILES man/omshm.3 DESTINATION ${CMAKE_INSTALL_MANDIR}/man3)
install(FILES man/omshmd.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
foreach(program omshm-admin omshm-bench omshm-kcore omshm-toposort omshmd)
  install(FILES completion.bash RENAME ${program}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endforeach()
install(FILES omshmd.service DESTINATION lib/systemd/system)
install(FILES omshm.sysusers RENAME omshm.conf DESTINATION lib/sysusers.d)
include(../cmake/Copyright.cmake)
install(FILES ../README.md ../CHANGELOG.md ../LICENSE ${OMSHM_COPYRIGHT} DESTINATION ${CMAKE_INSTALL_DOCDIR})
install(DIRECTORY ../docs DESTINATION ${CMAKE_INSTALL_DOCDIR})

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The omshm maintainers" CACHE STRING "The .deb's Maintainer field")
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS_PRIVATE_DIRS ${CMAKE_LIBRARY_OUTPUT_DIRECTORY})
# pkg-config wants a library's private dependencies even for linking it dynamically.
set(CPACK_DEBIAN_PACKAGE_DEPENDS "liburcu-dev, init-system-helpers (>= 1.18)")
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/postinst
    ${CMAKE_CURRENT_SOURCE_DIR}/prerm ${CMAKE_CURRENT_SOURCE_DIR}/postrm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
