add_executable(omshmd main.c archive.c keeper.c metrics.c placement.c restore.c supervisor.c)
target_link_libraries(omshmd PRIVATE omshm_common)
target_include_directories(omshmd SYSTEM PRIVATE ${OMSHM_XXHASH_INCLUDE_DIRS})
install(TARGETS omshmd)
