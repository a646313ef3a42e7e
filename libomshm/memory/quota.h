/*
 * Limits. A pool's *quota* counts the elements that are charged to it, and has nothing to do with
 * where free elements lie. So caches and deleted items that wait for readers take none of it.
 *
 * The limit is shared out among the slots as *allowances*. A slot's *credit* is its allowance less
 * what it has taken, plus what it has given. An update needs the credit for what it takes, and
 * raises those counters with its commit, so the count stays exact through any death.
 *
 * When the limit has all been granted, a writer revokes the credit of others. It *freezes* a slot's
 * allowance, and then looks at its turn. The owner begins its turn, and then looks at its credit.
 * So either the owner finds no credit, or the revoker finds it in a turn and leaves it alone.
 * tests/memory/quota.pml models this.
 */
#ifndef OMSHM_MEMORY_QUOTA_H
#define OMSHM_MEMORY_QUOTA_H

#include "engine/writer.h"

/* A slot's owner looks at this after it has taken a lock or passed the gate. */
static ALWAYS_INLINE int64_t credit_of(const struct cache *cache)
{
    uint64_t allowance = FENCED_LOAD(&cache->allowance);
    return (int64_t)(allowance + load_own(&cache->given) - load_own(&cache->taken));
}

static inline uint64_t quota_limit(const omshm *om, unsigned pool)
{
    return LOAD(&om->header->pools[pool].limit);
}

/* What was charged at some instant of the call, or less. It takes no lock. */
uint64_t omi_quota_used(const struct view *view, unsigned pool);

/* Whether so much more was beyond the limit at some instant of the call. It takes no lock. */
bool omi_quota_lacks(const struct view *view, unsigned pool, uint64_t amount);

/* After a vain sweep: whether others have made the room that an acquisition did not find. */
static inline bool has_got_room(const struct writer *writer, unsigned pool, uint64_t amount,
                                enum outcome outcome)
{
    return outcome == NO_ROOM && attachment_of(writer) != NULL &&
           !omi_quota_lacks(writer->view, pool, amount);
}

/* How much of the amount is neither in the writer's slot nor ungranted, roughly. */
uint64_t omi_quota_shortfall(const struct writer *writer, unsigned pool, uint64_t amount);

enum patience {
    TAKES_WHAT_IS_AT_HAND, /* it revokes nothing */
    WAITS_FOR_NO_TURN,     /* it leaves the credit of a slot that is in a turn */
    WAITS_FOR_THE_RUNNING, /* it leaves only that of a slot whose thread does not run */
    OVERDRAWS              /* it goes beyond the limit, and all others then have to ask */
};

/*
 * Gets the writer's slot so much credit, outside a turn. It returns NO_ROOM if the quota lacks it,
 * BLOCKED if other slots may have it and the patience has run out, or else DONE or a failure.
 */
enum outcome omi_quota_acquire(struct writer *writer, unsigned pool, uint64_t amount,
                               enum patience patience);

/*
 * These two bring the writer's credit towards so much, if that is easy. It holds the pool's lock.
 */
void omi_quota_top_up(struct writer *writer, unsigned pool, uint64_t credit);
void omi_quota_cut_down(struct writer *writer, unsigned pool, uint64_t credit);

/*
 * Raises the limit to so much, or to *most, outside a turn. If it was lower, the slot's counter
 * goes up by 1.
 */
omi_status omi_quota_raise(struct writer *writer, unsigned pool, uint64_t limit, const word64 *most,
                           unsigned counter);

/* Makes every slot ask before it spends. The caller holds the pool's lock, or has closed the gate.
 */
void omi_quota_freeze(const omshm *om, unsigned pool);

/* Call after spending what OVERDRAWS has got, so that this slot has to ask too. */
void omi_quota_end_overdraft(struct writer *writer, unsigned pool);

/* These give a draft's slot 0 credit whatever the limit, and the second spends it. */
void omi_quota_allow(const struct view *view, unsigned pool, uint64_t amount);
void omi_quota_charge(const struct view *view, unsigned pool, uint64_t amount);

/* omi_quota_acquire() for one pool, with whatever else makes room there. */
typedef enum outcome acquirer(struct writer *writer, uint64_t amount, enum patience patience);

/* Sleeps until that has got the credit, or the limit ends the wait with OMSHM_EFULL. */
omi_status omi_quota_await(struct writer *writer, unsigned pool, uint64_t amount, acquirer *acquire,
                           struct limit *limit);

/* Verifies that exactly so much is charged, and that the allowances cover it (I8). */
omi_status omi_quota_check(const struct view *view, unsigned pool, uint64_t charged,
                           const char *name);

#endif
