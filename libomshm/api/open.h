/* What opening and restoring share: the structures that a segment can hold, and its options. */
#ifndef OMSHM_API_OPEN_H
#define OMSHM_API_OPEN_H

#include "base/status.h"
#include "engine/draft.h"
#include "engine/structure.h"

/*
 * NULL ends it. The order is that of a snapshot's parts and of the checks, so a new structure goes
 * after the others, but before the cells that they use.
 */
extern const struct structure *const omi_structures[];

/* ---- Options ---- */

/* A feature has one bit in the flags, the options, the statistics, a segment and a snapshot. */
#define ALL_FEATURES (OMSHM_RECORDS | OMSHM_QUEUES | OMSHM_COMBINER)

/* Copies and validates the caller's options, which may be NULL. */
omi_status omi_options_read(const omshm_options *given, omshm_options *options);

/* Fills in the defaults. */
void omi_options_complete(omshm_options *options);

/* Either may be 0. */
omi_status omi_limits_verify(uint64_t max_capacity, uint64_t max_bytes);

#endif
