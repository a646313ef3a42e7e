/* A draft is a new segment that no one can see until it is whole. */
#ifndef OMSHM_ENGINE_DRAFT_H
#define OMSHM_ENGINE_DRAFT_H

#include "segment/attachment.h"

/* What to make if a segment has to be created, and what to accept in one that exists. */
struct blueprint {
    const struct structure *const *known; /* up to a NULL */
    uint64_t features;                    /* of a new segment; an old one must have them */
    omshm_options options;                /* with the defaults filled in */
};

/* What a draft must have room for beyond its capacity. */
struct draft_needs {
    uint64_t retired; /* indices to make up for */
    uint64_t cells, lanes;
};

/*
 * Makes empty structures in a nameless object, and maps it. `draft` has only its flags, its
 * object's name and its structures.
 */
omi_status omi_draft_make(omshm *draft, const omshm_options *options, struct draft_needs needs);

/* Unmaps and closes a draft, published or not. */
void omi_draft_close(omshm *draft);

/* Creates an empty segment, or returns OMSHM_EEXIST. */
omi_status omi_create(const char *name, unsigned flags, const struct blueprint *blueprint);

#endif
