/*
 * Reusing the indices of deleted items: from limbo to a cache, and on to the pool.
 *
 * There is one way to do it. A writer's own limbo stays short, because it goes to the depot when it
 * is not. The writer frees the ripe ghosts in it, a few in each turn, and then fetches more, a few
 * hundred at a time. It never sleeps, and holds up only those who need a ghost's group. The callers
 * differ in how much they free, and in whether they look beyond the depot.
 */
#ifndef OMSHM_LIST_RECLAIM_H
#define OMSHM_LIST_RECLAIM_H

#include "engine/writer.h"

#define RECLAIM_STEP 1024U /* ghosts that an update frees at most */
#define RECLAIM_ALL UINT64_MAX

/* Frees up to `budget` ripe ghosts of any slots. */
void omi_reclaim(struct writer *writer, uint64_t budget);

/* Whether omi_reclaim() may find ripe ghosts behind others in the depot. */
bool omi_has_buried_ghosts(const struct writer *writer, uint64_t horizon);

/* Whether omi_tidy() has any ghosts to look at. */
bool omi_has_ghosts_at_hand(const struct writer *writer);

/*
 * One step for an update, and one of a tree's sweep. While more ghosts are to be had, the writer's
 * next updates come back.
 */
void omi_tidy(struct writer *writer);

#define TIDY_EVERY 1024U /* so that any kind of update comes to free what others have left */

/* For the end of an update. */
static inline void tidy_if_due(struct writer *writer)
{
    if (writer->needs_tidying || ++writer->updates % TIDY_EVERY == 0)
        omi_tidy(writer);
}

/* These end the writer's section and take one step. The second also frees all that it has kept. */
void omi_end_section_and_tidy(struct writer *writer);
void omi_end_section_and_reclaim(struct writer *writer);

#endif
