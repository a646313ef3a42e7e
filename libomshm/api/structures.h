/* The structures that a segment holds. This table is where a new one is entered. */
#ifndef OMSHM_API_STRUCTURES_H
#define OMSHM_API_STRUCTURES_H

#include "engine/structure.h"

/* In the order of their parts of a snapshot. NULL ends it. */
extern const struct structure *const omi_structures[];

#endif
