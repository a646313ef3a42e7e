omshm_set_vector_flags()

# What compiling the library takes. The tests build variants of it with this too.
add_library(omshm_internal INTERFACE)
target_include_directories(omshm_internal INTERFACE . include)
# xxHash is compiled in from its header, so nothing links with it.
target_include_directories(omshm_internal SYSTEM INTERFACE ${OMSHM_XXHASH_INCLUDE_DIRS})
target_link_libraries(omshm_internal INTERFACE PkgConfig::OMSHM_URCU Threads::Threads)
if(CMAKE_C_COMPILER_ID STREQUAL GNU AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  # gcc would clear a call's struct with `rep stos`, which takes as long as a whole push.
  target_compile_options(omshm_internal INTERFACE
                         -mmemset-strategy=vector_loop:256:noalign,libcall:-1:noalign)
endif()
if(OMSHM_SANITIZE MATCHES thread)
  # TSan does not understand the racing vector loads.
  target_compile_definitions(omshm_internal INTERFACE OMSHM_PORTABLE)
endif()
if(NOT OMSHM_SANITIZE)
  # Inlines liburcu's read side, which TSan cannot follow and whose alignment UBSan objects to.
  target_compile_definitions(omshm_internal INTERFACE _LGPL_SOURCE)
endif()

add_library(omshm SHARED ${OMSHM_SOURCES})
add_library(omshm_static STATIC ${OMSHM_SOURCES})
foreach(library omshm omshm_static)
  add_library(omshm::${library} ALIAS ${library})
  target_include_directories(${library} INTERFACE
                             $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
                             $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  target_link_libraries(${library} PRIVATE
                        $<BUILD_INTERFACE:omshm_internal> PkgConfig::OMSHM_URCU Threads::Threads)
  set_target_properties(${library} PROPERTIES
                        POSITION_INDEPENDENT_CODE ON C_VISIBILITY_PRESET hidden)
endforeach()
target_compile_definitions(omshm PRIVATE OMSHM_SHARED_LIBRARY)
# The static library never uses hwloc, which needs a libudev that Debian has only as a shared one.
if(OMSHM_HWLOC)
  target_compile_definitions(omshm PRIVATE OMSHM_HWLOC)
  target_link_libraries(omshm PRIVATE PkgConfig::OMSHM_HWLOC)
endif()
set_target_properties(omshm_static PROPERTIES OUTPUT_NAME omshm EXPORT_COMPILE_COMMANDS OFF)
if(OMSHM_SANITIZE) # only the fuzzers use it then
  set_target_properties(omshm_static PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
set_target_properties(omshm PROPERTIES
                      VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR}
                      LINK_DEPENDS ${CMAKE_CURRENT_SOURCE_DIR}/omshm.map)
# nodelete: the fork and thread-exit handlers must outlast dlclose().
target_link_options(omshm PRIVATE
                    LINKER:--version-script=${CMAKE_CURRENT_SOURCE_DIR}/omshm.map LINKER:-z,nodelete)

include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/omshm)
file(RELATIVE_PATH pc_to_prefix ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
string(REGEX REPLACE "/$" "" pc_to_prefix ${pc_to_prefix})
file(RELATIVE_PATH prefix_to_lib ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_LIBDIR})
file(RELATIVE_PATH prefix_to_include ${CMAKE_INSTALL_PREFIX} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(../cmake/omshm.pc.in omshm.pc @ONLY)
configure_file(../cmake/omshm-config.cmake.in omshm-config.cmake @ONLY)
write_basic_package_version_file(omshm-config-version.cmake COMPATIBILITY SameMajorVersion)

install(TARGETS omshm EXPORT omshm-shared)
install(TARGETS omshm_static EXPORT omshm-static)
install(EXPORT omshm-shared NAMESPACE omshm:: DESTINATION ${package_dir})
install(EXPORT omshm-static NAMESPACE omshm:: DESTINATION ${package_dir})
install(DIRECTORY include/ TYPE INCLUDE)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/omshm.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/omshm-config.cmake
              ${CMAKE_CURRENT_BINARY_DIR}/omshm-config-version.cmake DESTINATION ${package_dir})
