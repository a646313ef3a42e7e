/* A segment's NUMA policy, through hwloc. No topology is loaded for the default policy. */
#ifndef OMSHM_SEGMENT_NUMA_H
#define OMSHM_SEGMENT_NUMA_H

#include "segment/layout.h"
#include "segment/object.h"

/* Sets the policy of bytes [from, to) of the object. Call it before they are allocated. */
omi_status omi_numa_apply(struct object *object, const struct identity *identity, uint64_t from,
                          uint64_t to);

#endif
