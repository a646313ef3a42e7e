/*
 * Making the pools larger. The memory comes first, then the size in the header, and then the count
 * of growths, by which every view knows that it is stale. A pool's new elements become *usable*
 * only after that, so none of them ever lies beyond a view that is current.
 */
#ifndef OMSHM_ENGINE_GROW_H
#define OMSHM_ENGINE_GROW_H

#include "engine/lock.h"

/* It is held to free memory, and to take much of it at once. */
static inline enum outcome lock_growth(struct writer *writer)
{
    return lock_take(writer, HOLD_GROW, &writer->header->grow_lock, "the grow lock");
}

/*
 * Grows one pool by a step, to a multiple of 64. Steps need no lock and may overlap, so a stopped
 * process holds up none. It is called outside a turn.
 */
enum outcome omi_grow_by_step(struct writer *writer, unsigned pool, uint64_t size, bool may_sleep);

/* Grows all pools at once to these sizes, where those are larger. A failure takes no memory. */
enum outcome omi_grow_at_once(struct writer *writer, uint64_t sizes[POOL_LIMIT], bool may_sleep);

/* Sees to it that the regions which are on demand have memory, and get more with their pools. */
enum outcome omi_grow_on_demand(struct writer *writer);

/* Gives back the memory of such a growth that has not been published, under the grow lock. */
void omi_growth_undo(omshm *om);

/* Gives back whatever memory the pool has beyond its size, under the grow lock. */
void omi_release_beyond(omshm *om, unsigned pool);

#endif
