/*
 * Reusing the indices of deleted items: from limbo to a cache, and on to the pool.
 *
 * There is one way to do it. A writer frees the ripe ghosts of its own limbo, a few in each turn.
 * Then it takes over the ripe limbo of another slot, whole, and does the same. It never sleeps, and
 * holds up only those who need a ghost's group, or for a moment the other slot's owner. The callers
 * differ only in how much they free, and in how long a limbo must be to be worth taking over.
 */
#ifndef OMSHM_LIST_RECLAIM_H
#define OMSHM_LIST_RECLAIM_H

#include "engine/writer.h"

#define RECLAIM_STEP 1024U /* ghosts that an update frees at most */
#define RECLAIM_ALL UINT64_MAX

/* Frees up to `budget` ripe ghosts of any slots. */
void omi_reclaim(struct writer *writer, uint64_t budget);

/* One step for an update, after which writer->needs_tidying says whether more is to be had. */
void omi_tidy(struct writer *writer);

/* Whether a long limbo is known of. */
bool omi_has_backlog(const struct writer *writer);

/* These end the writer's section, and then take one step, or free what it has kept. */
void omi_end_section_and_tidy(struct writer *writer);
void omi_end_section_and_reclaim(struct writer *writer);

#endif
