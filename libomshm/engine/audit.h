/*
 * Checking a segment, and what the structures' checks share. A check trusts nothing that it reads,
 * and allocates nothing: to see that chains hold each index exactly once, it compares sums of
 * scrambled indices.
 */
#ifndef OMSHM_ENGINE_AUDIT_H
#define OMSHM_ENGINE_AUDIT_H

#include "base/error.h"
#include "engine/lock.h"
#include "engine/structure.h"

/* As omshm_check(): the engine's header and slots, and then each structure. */
omi_status omi_audit(omshm *om);

#define FAULT(om, invariant, format, ...) \
    FAIL(OMSHM_ECORRUPT, name_of(om), format " (" invariant ")", __VA_ARGS__)

static inline void tally_add(struct tally *tally, uint64_t number)
{
    tally->count++;
    tally->sum += scramble(number);
}

static inline bool tally_equal(struct tally a, struct tally b)
{
    return a.count == b.count && a.sum == b.sum;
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

/* The fault of a slot that has been written to by no owner. */
omi_status omi_fail_unattended(const omshm *om, uint32_t slot) __attribute__((cold));

#endif
