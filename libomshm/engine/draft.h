/* Options, and making a new segment that no one can see until it is whole. */
#ifndef OMSHM_ENGINE_DRAFT_H
#define OMSHM_ENGINE_DRAFT_H

#include "segment/attachment.h"

#define DEFAULT_CAPACITY UINT64_C(65536)

/* Copies and validates the caller's options, which may be NULL. */
omi_status omi_options_read(const omshm_options *given, omshm_options *options);

/* Fills in the defaults. */
void omi_options_complete(omshm_options *options);

/*
 * Makes an empty list in a nameless object, with room to make up for `retired` indices, and maps
 * it. `draft` has only its flags and its object's name.
 */
omi_status omi_draft_make(omshm *draft, const omshm_options *options, uint64_t retired);

/* Unmaps and closes a draft, published or not. */
void omi_draft_close(omshm *draft);

/* Creates an empty segment, or returns OMSHM_EEXIST. */
omi_status omi_create(const char *name, unsigned flags, const omshm_options *options);

#endif
