/* The caller's omshm_options: what is allowed, and the defaults. */
#ifndef OMSHM_SEGMENT_OPTIONS_H
#define OMSHM_SEGMENT_OPTIONS_H

#include "base/status.h"

#define DEFAULT_CAPACITY UINT64_C(65536)

/* A feature has one bit in the flags, the options, the statistics, a segment and a snapshot. */
#define ALL_FEATURES (OMSHM_RECORDS | OMSHM_QUEUES | OMSHM_COMBINER)

/* Copies and validates the caller's options, which may be NULL. */
omi_status omi_options_read(const omshm_options *given, omshm_options *options);

/* Fills in the defaults. */
void omi_options_complete(omshm_options *options);

#endif
