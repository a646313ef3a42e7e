/* The records' part of omshm_check(). The list has been found sound. */
#ifndef OMSHM_RECORDS_CHECK_H
#define OMSHM_RECORDS_CHECK_H

#include "engine/structure.h"

omi_status omi_records_check(const struct view *view, struct tally used[POOL_LIMIT]);

#endif
