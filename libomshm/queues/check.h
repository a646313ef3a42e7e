/* The queues' part of omshm_check(). engine/audit.h has the rules that it follows. */
#ifndef OMSHM_QUEUES_CHECK_H
#define OMSHM_QUEUES_CHECK_H

#include "engine/structure.h"

omi_status omi_queues_check(const struct view *view, struct tally used[POOL_LIMIT]);

/* The `stat` of struct structure, with which the check compares what it finds. */
void omi_queues_stat(const struct view *view, omshm_stats *stats);

#endif
