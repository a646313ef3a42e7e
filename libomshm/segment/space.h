/*
 * The memory behind a segment. All of it is allocated before it is used, so there is no SIGBUS.
 *
 * fallocate() is the fast way for much memory. But one that fails frees every page in its range
 * that no one has touched yet, whoever allocated it. So only one process at a time may use it on
 * more than a page, and the others allocate by page faults.
 */
#ifndef OMSHM_SEGMENT_SPACE_H
#define OMSHM_SEGMENT_SPACE_H

#include "segment/view.h"

/* The bytes that have memory. It takes no lock. */
uint64_t omi_space_used(const omshm *om);

/* The size of the file system that it lies in, or UINT64_MAX. */
uint64_t omi_space_total(omshm *om);

/* Fails unless so many more bytes fit into shared memory and into this process's cgroup. */
omi_status omi_space_expect(omshm *om, uint64_t bytes);

/*
 * Gives the pools memory up to these sizes, where those are larger. The
 * caller holds the grow lock or has a draft. The header's sizes do not change.
 */
omi_status omi_space_allocate(omshm *om, const uint64_t sizes[POOL_LIMIT]);

/* Gives back the pool's memory beyond its size, under the grow lock. Keeps errno. */
void omi_space_release(omshm *om, unsigned pool);

/*
 * Gives memory to a few elements of a pool, without a lock. It returns OMSHM_EFEATURE, and no
 * message, if the kernel has no way to do that.
 */
omi_status omi_space_fault_in(omshm *om, unsigned pool, uint64_t from, uint64_t to);

/* Gives a draft's empty object the length of its base, and memory for the header and the tables. */
omi_status omi_space_begin(omshm *om);

/* Gives memory to so many slots, and raises the header's count. It takes no lock. */
omi_status omi_space_back_slots(omshm *om, uint32_t slots);

#endif
