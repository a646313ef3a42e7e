# The extension holds the static library, so the package needs no libomshm.
find_package(Python3 3.10 COMPONENTS Interpreter Development.Module)
if(NOT Python3_FOUND)
  message(FATAL_ERROR "omshm's Python package needs Python 3.10 or later, with its headers. "
                      "On Debian and Ubuntu: apt-get install python3-dev")
endif()

set(package ${PROJECT_BINARY_DIR}/python/omshm)
add_library(omshm_python MODULE
            extension/call.c extension/convert.c extension/methods.c extension/module.c
            extension/walk.c)
target_include_directories(omshm_python SYSTEM PRIVATE ${Python3_INCLUDE_DIRS})
target_compile_definitions(omshm_python PRIVATE Py_LIMITED_API=0x030A0000 PY_SSIZE_T_CLEAN)
target_link_libraries(omshm_python PRIVATE omshm_static)
target_link_options(omshm_python PRIVATE LINKER:--exclude-libs,ALL)
set_target_properties(omshm_python PROPERTIES PREFIX "" OUTPUT_NAME _core SUFFIX .abi3.so
                      LIBRARY_OUTPUT_DIRECTORY ${package} C_VISIBILITY_PRESET hidden)
install(TARGETS omshm_python DESTINATION omshm COMPONENT python EXCLUDE_FROM_ALL)
if(SKBUILD)
  include(../cmake/Copyright.cmake)
  install(FILES ${OMSHM_COPYRIGHT} DESTINATION ${SKBUILD_METADATA_DIR}/licenses COMPONENT python)
endif()

# With these, PYTHONPATH=build/python runs the package from the checkout.
file(GLOB modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/omshm omshm/*.py)
file(MAKE_DIRECTORY ${package})
foreach(module ${modules})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/omshm/${module} ${package}/${module} SYMBOLIC)
endforeach()
