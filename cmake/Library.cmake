# The library's folders, lowest first. A file includes only from its own and from earlier ones.
set(OMSHM_LAYERS base segment engine memory snapshot list records combine queues migrate api)

set(OMSHM_SOURCES)
foreach(layer ${OMSHM_LAYERS})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/libomshm/${layer}/*.c)
  list(APPEND OMSHM_SOURCES ${sources})
endforeach()
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(FILTER OMSHM_SOURCES EXCLUDE REGEX "/avx[0-9]+\\.c$")
endif()

# Call in each folder that compiles those sources.
function(omshm_set_vector_flags)
  # Packing an element's two words into a vector makes each use wait for the stores of both.
  file(GLOB_RECURSE queues ${PROJECT_SOURCE_DIR}/libomshm/queues/*.c)
  set_property(SOURCE ${queues} PROPERTY COMPILE_OPTIONS -fno-tree-slp-vectorize)
  set(avx2 -mavx2 -mbmi -mbmi2 -mprfchw)
  set_property(SOURCE ${PROJECT_SOURCE_DIR}/libomshm/list/quick/avx2.c
               PROPERTY COMPILE_OPTIONS ${avx2})
  set_property(SOURCE ${PROJECT_SOURCE_DIR}/libomshm/list/quick/avx512.c
               PROPERTY COMPILE_OPTIONS ${avx2} -mavx512bw -mavx512vl)
endfunction()
