/* A segment's NUMA policy. Where the kernel does not let a process set one, it does without. */
#ifndef OMSHM_SEGMENT_NUMA_H
#define OMSHM_SEGMENT_NUMA_H

#include "segment/layout.h"
#include "segment/object.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Refuses a node that this process cannot use, and sets the policy of a new object. */
omi_status omi_numa_begin(struct object *object, const struct identity *identity, uint64_t bytes);

/* Sets the policy of bytes [from, to) of the object. Call it before they are allocated. */
omi_status omi_numa_apply(struct object *object, const struct identity *identity, uint64_t from,
                          uint64_t to);

/* Whether the pages that this thread allocates for the segment take turns among the nodes. */
bool omi_numa_interleaves(const struct identity *identity);

#endif
