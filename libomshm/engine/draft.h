/* A draft is a new segment that no one can see until it is whole. */
#ifndef OMSHM_ENGINE_DRAFT_H
#define OMSHM_ENGINE_DRAFT_H

#include "segment/attachment.h"

#define DEFAULT_CAPACITY UINT64_C(65536)

/* What to make if a segment has to be created, and what to accept in one that exists. */
struct blueprint {
    const struct structure *const *known; /* up to a NULL */
    uint64_t features;                    /* that an existing segment must have too */
    uint64_t shape;

    omshm_options options; /* with the defaults filled in */
    uint64_t reserved;     /* their capacity, unless that is the default */

    /* Puts a segment of today's format in the place of this open one of an older; or NULL. */
    omi_status (*convert)(struct object *object, const struct blueprint *blueprint);
};

/*
 * Makes empty structures in a nameless object, and maps it. `draft` has only its flags, its
 * object's name and its structures. Each pool has room for so many `elements`, and the
 * first for the `reserved` capacity too.
 */
omi_status omi_draft_make(omshm *draft, const omshm_options *options, uint64_t shape,
                          const uint64_t elements[POOL_LIMIT], uint64_t reserved);

/* Unmaps and closes a draft, published or not. */
void omi_draft_close(omshm *draft);

/* Creates an empty segment, or returns OMSHM_EEXIST. */
omi_status omi_create(const char *name, unsigned flags, const struct blueprint *blueprint);

#endif
