/*
 * Reading without a lock where memory may go back to the system (segment/chunks.h).
 *
 * Such a read is a *visit*, and the memory of a withdrawn chunk stays until every turn and visit
 * that was under way has ended. A thread shows its visits in its slot, and takes one for that if it
 * is to be had at once. Other threads, as all of a read-only attachment, visit under their
 * attachment's *lease*. That is a lock on the object, whose offset says how many withdrawals it has
 * seen. While a process has leases, a thread of the library renews them after each of liburcu's
 * grace periods, and drops those that are unused. So only a stopped process delays anything.
 *
 * Neither a visit nor a turn begins with a fence. Instead a grace period begins with a pause, which
 * is far longer than a store stays unseen. tests/memory/trim.pml models this.
 */
#ifndef OMSHM_ENGINE_VISIT_H
#define OMSHM_ENGINE_VISIT_H

#include "engine/writer.h"

struct visit {
    const struct view *view;
    word64 *count; /* to raise at its end */
};

/* The rest of visit_begin(). */
word64 *omi_visit_unusually(omshm *om);

/* Visits nest. Each is a section of liburcu too, so it may go on to newer views. */
static ALWAYS_INLINE struct visit visit_begin(omshm *om)
{
    rcu_enter();
    const struct writer *writer = omi_thread_writers;
    word64 *count = LIKELY(attachment_of(writer) == om) ? &writer->slot->visits : NULL;
    if (LIKELY(count != NULL) && LIKELY(load_own(count) % 2 == 0))
        COUNT_UP(count);
    else
        count = omi_visit_unusually(om);
    return (struct visit){view_newest(om), count};
}

static ALWAYS_INLINE void visit_end(struct visit visit)
{
    COUNT_UP(visit.count);
    rcu_leave();
}

/* For an attachment that has left the process's list, and whose mappings are fenced off. */
void omi_leases_close(omshm *om);

/* In a forked child, which has none of its parent's leases. It holds the process mutex. */
void omi_leases_after_fork(void);

/* What keeps the memory of the withdrawn chunks from going back. */
struct laggard {
    uint64_t until;    /* the pause; or 0 */
    struct slot *slot; /* or NULL, for a lease */
};

/* Takes the grace period as far as it can. True once it is over. The caller holds the grow lock. */
bool omi_grace_is_over(struct writer *writer, struct laggard *laggard);

#endif
