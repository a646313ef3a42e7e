/* A draft is a new segment that no one can see until it is whole. */
#ifndef OMSHM_ENGINE_DRAFT_H
#define OMSHM_ENGINE_DRAFT_H

#include "segment/attachment.h"

/*
 * Makes empty structures in a nameless object, with room to make up for `retired` indices, and maps
 * it. `draft` comes from omi_attachment_init().
 */
omi_status omi_draft_make(omshm *draft, const omshm_options *options, uint64_t retired);

/* Unmaps and closes a draft, published or not. */
void omi_draft_close(omshm *draft);

/* Creates an empty segment, or returns OMSHM_EEXIST. */
omi_status omi_create(const char *name, unsigned flags, const omshm_options *options,
                      const struct structure *const *structures);

#endif
