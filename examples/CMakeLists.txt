add_library(omshm_graph STATIC
            graph/adjacency.c graph/connectivity.c graph/crew.c graph/edges.c graph/forest.c graph/tours.c
            formats/counted.c formats/dialect.c formats/doubts.c formats/edge_list.c formats/header.c
            formats/metis.c formats/named.c formats/margins.c formats/reading.c formats/edge_rows.c
            formats/vocabulary.c formats/weights.c formats/words.c)
target_include_directories(omshm_graph PUBLIC graph formats)
target_link_libraries(omshm_graph PUBLIC omshm_common)

foreach(example producer consumer toposort kcore)
  add_executable(omshm-${example} ${example}.c)
  install(TARGETS omshm-${example})
endforeach()
target_link_libraries(omshm-producer PRIVATE omshm::omshm)
target_link_libraries(omshm-consumer PRIVATE omshm::omshm)
target_link_libraries(omshm-toposort PRIVATE omshm_graph)
target_link_libraries(omshm-kcore PRIVATE omshm_graph)
target_sources(omshm-kcore PRIVATE cores.c peeling.c)

# These are not installed.
foreach(example submit worker poller board cache mst connected)
  add_executable(omshm-${example} ${example}.c)
endforeach()
target_link_libraries(omshm-submit PRIVATE omshm::omshm)
target_link_libraries(omshm-worker PRIVATE omshm::omshm)
target_link_libraries(omshm-poller PRIVATE omshm::omshm)
target_link_libraries(omshm-board PRIVATE omshm::omshm)
target_link_libraries(omshm-cache PRIVATE omshm_common)
target_link_libraries(omshm-mst PRIVATE omshm_graph)
target_link_libraries(omshm-connected PRIVATE omshm_graph)
add_executable(omshm-races races/main.c races/log.c races/strands.c)
target_link_libraries(omshm-races PRIVATE omshm_graph)
add_executable(omshm-mergesort races/mergesort.c)
target_link_libraries(omshm-mergesort PRIVATE omshm_common)

add_custom_target(demo_programs) # those that demo.sh runs
add_dependencies(demo_programs omshm-admin omshm-producer omshm-consumer omshm-submit omshm-worker)
