add_library(omshm_common STATIC
            common/cli.c common/columns.c common/decoder.c common/fields.c common/input.c
            common/names.c common/number.c common/progress.c common/replace.c common/rows.c
            common/say.c common/workers.c common/shapes.c common/sheet.c common/notation.c
            common/summary.c)
target_include_directories(omshm_common PUBLIC common)
target_link_libraries(omshm_common PUBLIC omshm::omshm Threads::Threads)

add_executable(omshm-admin
               admin/main.c admin/attach.c admin/inspect.c admin/report.c admin/segments.c
               admin/settings.c admin/items.c admin/loading.c admin/memory.c admin/snapshots.c admin/table.c admin/text.c
               admin/values.c admin/watch.c admin/escapes.c admin/jobs.c admin/operands.c
               admin/output.c admin/record_dump.c admin/record_load.c admin/records.c
               admin/signals.c admin/queues.c admin/elements.c admin/lists.c admin/positions.c
               admin/clock.c admin/schedule.c admin/work.c)
target_link_libraries(omshm-admin PRIVATE omshm_common PkgConfig::OMSHM_JANSSON)

install(TARGETS omshm-admin)

if(NOT OMSHM_HWLOC)
  return()
endif()
add_executable(omshm-bench
               bench/main.c bench/calls.c bench/machine.c bench/table.c bench/team.c bench/trial.c
               bench/crowd.c bench/hotspot.c bench/labels.c bench/latency.c bench/lmdb.c bench/paper.c
               bench/peer.c bench/recovery.c bench/scaling.c bench/snapshot.c bench/space.c
               bench/traces.c bench/records.c bench/claims.c bench/shift.c bench/lru.c
               bench/lmdb_store.c bench/binary_heap.c bench/hold.c bench/ranks.c bench/merges.c
               bench/mst.c bench/guards.c bench/relay.c bench/connected.c bench/heaps.c bench/batches.c
               bench/patterns.c bench/trees.c bench/locks.c bench/everyday.c bench/everyday_calls.c
               bench/channel.c bench/handover.c bench/burst.c bench/pause.c bench/redis.c
               bench/sorted.c bench/server.c bench/beanstalk.c bench/timers.c bench/expiry.c)
target_link_libraries(omshm-bench PRIVATE
                      omshm_graph PkgConfig::OMSHM_JANSSON PkgConfig::OMSHM_HWLOC Threads::Threads m rt
                      ${CMAKE_DL_LIBS})
option(OMSHM_LMDB "Let omshm-bench compare with LMDB, if that is installed" ON)
pkg_check_modules(LMDB QUIET IMPORTED_TARGET lmdb)
if(OMSHM_LMDB AND LMDB_FOUND)
  target_link_libraries(omshm-bench PRIVATE PkgConfig::LMDB)
  target_compile_definitions(omshm-bench PRIVATE HAVE_LMDB)
endif()
option(OMSHM_REDIS "Let omshm-bench compare with Redis, if hiredis is installed" ON)
pkg_check_modules(HIREDIS QUIET IMPORTED_TARGET hiredis)
if(OMSHM_REDIS AND HIREDIS_FOUND)
  target_link_libraries(omshm-bench PRIVATE PkgConfig::HIREDIS)
  target_compile_definitions(omshm-bench PRIVATE HAVE_HIREDIS)
endif()
if(CMAKE_CXX_COMPILER_LOADED)
  include(CheckIncludeFileCXX)
  check_include_file_cxx(ext/pb_ds/assoc_container.hpp OMSHM_ORDER_TREE)
endif()
if(OMSHM_ORDER_TREE)
  target_sources(omshm-bench PRIVATE bench/order_tree.cpp)
  target_compile_definitions(omshm-bench PRIVATE HAVE_ORDER_TREE)
endif()
install(TARGETS omshm-bench)
