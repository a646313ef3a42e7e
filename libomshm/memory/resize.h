/*
 * Changing how many elements of a pool are present, which is its *size* here.
 *
 * A pool that runs out grows by a step. It first brings absent chunks back, the lowest first, under
 * the grow lock. If it has none, or a stopped process has that lock, it adds fresh elements.
 * That waits only while the pool is frozen (engine/grow.h).
 */
#ifndef OMSHM_MEMORY_RESIZE_H
#define OMSHM_MEMORY_RESIZE_H

#include "memory/pool.h"

/* Whether the system has just refused this attachment a step, and would again. */
static inline bool is_short_of_memory(const omshm *om)
{
    return om->is_short_until != 0 && omi_coarse_ns() < om->is_short_until;
}

/* ---- Growing, outside a turn ---- */

/* Brings the pool to this size, a multiple of 64, which is at most a few steps away. */
enum outcome omi_pool_extend(struct writer *writer, const struct pool_plan *plan, uint64_t size,
                             bool may_sleep);

/* Adds a step to a pool that has been seen at `size`: up to `most`, but at least so many elements.
 */
enum outcome omi_pool_grow_from(struct writer *writer, const struct pool_plan *plan, uint64_t size,
                                uint64_t elements, uint64_t most, bool may_sleep);

static inline enum outcome pool_grow(struct writer *writer, const struct pool_plan *plan,
                                     uint64_t elements, uint64_t most, bool may_sleep)
{
    return omi_pool_grow_from(writer, plan, present_count(attachment_of(writer), plan->number),
                              elements, most, may_sleep);
}

/* The free elements that a keeper has ready for the writers. */
uint64_t omi_pool_lead(const omshm *om, const struct pool_plan *plan);

/* Adds steps until the pool has those, or the size `most`. */
omi_status omi_pool_grow_ahead(struct writer *writer, const struct pool_plan *plan, uint64_t most);

/* Gives all pools the memory for so many items at once, and keeps it from going back. */
omi_status omi_pools_reserve(struct writer *writer, uint64_t items, uint64_t retired);

/* ---- Shrinking ---- */

/* The size below which the pool is not to shrink, as things are. */
uint64_t omi_pool_wanted(const omshm *om, const struct pool_plan *plan);

/*
 * Withdraws some free chunks, the highest first. *passed is how many of the pool's last elements it
 * has looked at so far. It returns NOT_FOUND when it has finished, and NO_ROOM during a copy.
 */
enum outcome omi_pool_withdraw(struct writer *writer, const struct pool_plan *plan,
                               uint64_t *passed, bool may_sleep);

/* The plan of a pool that gives memory back, or NULL. */
const struct pool_plan *omi_plan_of_pool(const omshm *om, unsigned pool);

#endif
