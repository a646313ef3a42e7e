/* Reusing the indices of deleted items: from limbo to a cache, and on to the pool. */
#ifndef OMSHM_LIST_RECLAIM_H
#define OMSHM_LIST_RECLAIM_H

#include "engine/writer.h"

/* Passes on what deletes have gathered in the writer's slot. Gives up rather than wait. */
void omi_tidy(struct writer *writer);

/* The same after a read section, which may have made ghosts pile up with writers now idle. */
void omi_tidy_after_section(struct writer *writer, uint64_t epoch);

/* Frees the reclaimable ghosts of all slots, if one has so many. Gives up rather than wait. */
void omi_clear_limbos(struct writer *writer, uint32_t least_ghosts);

/* What to collect from all the slots. Reclaimable ghosts always are. */
struct reclaim {
    uint32_t least_ghosts; /* slots with fewer are not worth closing the gate for */
    bool caches;
};

/* An attempt to close the gate and collect. */
enum outcome omi_collect(struct writer *writer, const struct reclaim *reclaim);

/* omi_collect() as an attempt_function, or NO_INDEX if no slot seems to have anything. */
enum outcome omi_try_reclaim(struct writer *writer, void *reclaim);

#endif
