/*
 * The memory behind a segment. All of it is allocated before it is used, so there is no SIGBUS.
 *
 * fallocate() is the fast way for much memory. But one that fails frees every page in its range
 * that no one has touched yet, whoever allocated it. So only one process at a time may use it on
 * more than a page, and the others allocate by page faults.
 *
 * Each 2 MiB of a region that have memory throughout become a huge page. A large region takes that
 * as soon as it needs the first byte of it, which spares the small pages and copying them.
 */
#ifndef OMSHM_SEGMENT_SPACE_H
#define OMSHM_SEGMENT_SPACE_H

#include "segment/view.h"

/* The bytes that have memory. It takes no lock. */
uint64_t omi_space_used(omshm *om);

/* The size of the file system that it lies in, or UINT64_MAX. */
uint64_t omi_space_total(omshm *om);

/* Fails unless so many more bytes fit into shared memory and into this process's cgroup. */
omi_status omi_space_expect(omshm *om, uint64_t bytes);

/*
 * Gives the pools memory up to these sizes, where those are larger. The caller holds the grow lock
 * or has a draft. The header's sizes do not change.
 */
omi_status omi_space_allocate(omshm *om, const uint64_t sizes[POOL_LIMIT]);

/* Gives memory to the regions that are on demand. No step that leaves them out may be under way. */
omi_status omi_space_meet_demand(omshm *om);

/* Gives back the pool's memory beyond its size, under the grow lock. Keeps errno. */
void omi_space_release(omshm *om, unsigned pool);

/*
 * Gives memory to a step's worth of a pool's elements, which the view has addresses for. It takes
 * no lock. *room is 0 at first, and spares a series of these some looks at what is free.
 */
omi_status omi_space_commit(const struct view *view, unsigned pool, struct span elements,
                            uint64_t *room);

/* Gives back the pages that only these absent elements lie in, under the grow lock. */
void omi_space_punch(omshm *om, unsigned pool, struct span elements);

/* Loads a word of a region that may be a hole, through the kernel. That is not atomic. */
uint32_t omi_space_peek(omshm *om, unsigned region, uint64_t offset);

/* Gives a draft's empty object the length of its base, and memory for the header and the tables. */
omi_status omi_space_begin(omshm *om);

/* Gives memory to so many slots, and raises the header's count. It takes no lock. */
omi_status omi_space_back_slots(omshm *om, uint32_t slots);

#endif
