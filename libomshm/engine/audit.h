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

/* The parts of omshm_check(). The first sees that each lock has a holder, while writers work. */
omi_status omi_audit_locks(omshm *om);

/* A quiescent_function for the header, the slots and the structures that do not grow. */
omi_status omi_audit_base(const struct view *view, void *unused);

/* The other structures, in a view that does not change. */
omi_status omi_audit_pools(const struct view *view);

/* Those two on the segment itself, which keeps its writers waiting throughout. */
omi_status omi_audit_in_place(omshm *om);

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

/* The fault of a slot that has been written to by no owner. */
omi_status omi_fail_unattended(const omshm *om, uint32_t slot) __attribute__((cold));

#endif
