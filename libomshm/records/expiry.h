/*
 * Finding and freeing the items that have expired.
 *
 * The *calendar* is a tree over the items' indices. Each of its words has a *bound*: no unclaimed
 * item below it expires sooner. An item never changes its index, so no move or delete touches the
 * calendar, and nothing stale can pile up in it. Whoever gives an item an expiry lowers the bounds
 * above it first. A *sweep* visits a leaf whose bound has passed, frees what has expired there, and
 * raises the bound. A death can therefore only leave a bound too low.
 *
 * A leaf's lock is held from the lowering until the commit, and for the raising. The upper words
 * are lowered without a lock, and one sweeper at a time raises them.
 */
#ifndef OMSHM_RECORDS_EXPIRY_H
#define OMSHM_RECORDS_EXPIRY_H

#include "records/layout.h"

static ALWAYS_INLINE uint64_t indices_below(unsigned level)
{
    return CHUNK << level * CALENDAR_FAN_OUT_BITS;
}

/* The word above an index. Level 0 has the leaves, and CALENDAR_LEVELS the root. */
static ALWAYS_INLINE word64 *calendar_word(const struct view *view, unsigned level, uint64_t index)
{
    return level == CALENDAR_LEVELS
               ? &records_of(view)->calendar_root
               : (word64 *)view->regions[REGION_CALENDAR + level] + index / indices_below(level);
}

static ALWAYS_INLINE uint64_t bound_in(uint64_t word)
{
    return ~word & INT64_MAX;
}

/* Lowers the bounds for an item whose group the caller holds, unless `expires` is 0. */
enum outcome omi_expiry_note(struct writer *writer, uint32_t index, uint64_t expires);

/* The same without the lock, for a draft. */
void omi_expiry_lower(const struct view *view, uint32_t index, uint64_t expires);

/* Deletes an item that has expired, whose group the caller holds. */
enum outcome omi_remove_expired(struct writer *writer, const struct place *place);

/* lock_item(), but it deletes an item that has expired, which is then stale. */
enum outcome omi_lock_unexpired(struct writer *writer, omshm_item item, struct place *place);

/* ---- Sweeping, outside a turn ---- */

/* A small step, which waits for no one. True if it has freed any. */
bool omi_expire_in_passing(struct writer *writer);

/* Frees all that no stopped process is in the way of. */
void omi_expire_as_keeper(struct writer *writer);

/* The list's hook `make_room`. */
bool omi_free_expired_in(struct writer *writer, struct list_id list);

/* Whether the bounds above an item that expires at this time are true (I26). */
bool omi_expiry_is_noted(const struct view *view, uint32_t index, uint64_t expires);

#endif
