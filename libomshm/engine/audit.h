/*
 * Checking a segment, and what the structures' checks share. A check trusts nothing that it reads,
 * and allocates nothing: to see that chains hold each index exactly once, it compares sums of
 * scrambled indices.
 */
#ifndef OMSHM_ENGINE_AUDIT_H
#define OMSHM_ENGINE_AUDIT_H

#include "base/error.h"
#include "engine/lock.h"
#include "engine/pool.h"

/* As omshm_check(): the engine's header and slots, and then each structure. */
omi_status omi_audit(omshm *om);

#define FAULT(om, invariant, format, ...) \
    FAIL(OMSHM_ECORRUPT, name_of(om), format " (" invariant ")", __VA_ARGS__)

/* A set of numbers, well enough to tell it from another. */
struct tally {
    uint64_t count, sum;
};

static inline void tally_add(struct tally *tally, uint64_t number)
{
    tally->count++;
    tally->sum += scramble(number);
}

static inline bool tally_equal(struct tally a, struct tally b)
{
    return a.count == b.count && a.sum == b.sum;
}

/* One past the indices handed out. Cut to the view, as writers may overtake a read-only check. */
static inline uint64_t index_end(const struct view *view)
{
    return min64(LOAD(&view->om->header->fresh_index), view->index_count);
}

/* The rest of lock_is_sound(), for a lock that was held as `word`. */
bool omi_hold_is_sound(const omshm *om, const word32 *lock, uint32_t word);

/* False if the lock is held by no one who is in an update. */
static inline bool lock_is_sound(const omshm *om, const word32 *lock)
{
    uint32_t word = LOAD(lock);
    return lock_owner(word) == 0 || omi_hold_is_sound(om, lock, word);
}

/* The same as a status, for a lock in the header. */
omi_status omi_audit_header_lock(const omshm *om, const word32 *lock);

/* Adds the indices in the pool and in the slots' caches to `tally`. */
omi_status omi_audit_free_indices(const struct view *view, struct pool pool, struct tally *tally);

/* The fault of a slot that has been written to by no owner. */
omi_status omi_fail_unattended(const omshm *om, uint32_t slot) __attribute__((cold));

#endif
