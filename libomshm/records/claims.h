/* Who has claimed an item, and ending the claims of those that have closed or died. */
#ifndef OMSHM_RECORDS_CLAIMS_H
#define OMSHM_RECORDS_CLAIMS_H

#include "records/layout.h"

/* The pair (how often, tag) of a live item. */
static inline uint64_t claim_of(const struct view *view, uint64_t index)
{
    uint64_t aux = LOAD(body_of(view, index)) & BODY_CLAIMED ? LOAD(&aux_of(view)[index]) : 0;
    if (LIKELY(pair_high(aux) != TIMER_TAG))
        return aux;
    const struct timer *timer = timer_at(view, pair_low(aux));
    return timer != NULL ? LOAD(&timer->claim) : 0;
}

/* For a reader without a lock, after that: whether the claim lies beyond its view. */
static inline bool claim_strays(const struct view *view, uint64_t index)
{
    return (LOAD(body_of(view, index)) & BODY_CLAIMED) &&
           pair_high(LOAD(&aux_of(view)[index])) == TIMER_TAG && timer_of(view, index) == NULL;
}

static inline struct claimant *claimant_of(const struct view *view, uint32_t tag)
{
    return &records_of(view)->claimants[tag % CLAIMANTS];
}

static inline bool tag_is_current(const struct view *view, uint32_t tag)
{
    return tag != 0 && pair_high(LOAD(&claimant_of(view, tag)->state)) == tag;
}

static inline bool is_claimed(const struct view *view, uint64_t index)
{
    return tag_is_current(view, pair_high(claim_of(view, index)));
}

/* The token of the item's claimant, or 0 if there is none that lives. It makes a system call. */
uint64_t omi_live_claimant(const struct view *view, uint64_t index);

/* This attachment's tag, or 0 if it is no claimant. */
uint32_t omi_own_tag(const struct view *view);

/* Makes the attachment a claimant, outside a turn. `limit` may be NULL. */
omi_status omi_claimant_enter(struct writer *writer);

/* Raise the count before a claim and lower it after. It does nothing for a tag that has lapsed. */
void omi_claims_count(const struct view *view, uint32_t tag, int change);

/* The caller holds the item's group. Returns how often it has now been claimed. */
uint32_t omi_claim(const struct view *view, struct list *list, uint64_t index, uint32_t tag);

/* Replaces the claim of an item whose group the caller holds. */
void omi_claim_store(const struct view *view, uint64_t index, uint64_t claim);

/* ---- Waiting to claim one item. Those of several items may share a queue. ---- */

static inline struct claim_queue *claim_queue_of(const struct view *view, uint64_t index)
{
    return &records_of(view)->claim_queues[index % CLAIM_QUEUES];
}

/* The caller holds the item's group for these two. The first returns a ticket, and is a fence. */
uint32_t omi_claim_queue_join(const struct view *view, uint64_t index);
void omi_wake_claimers(const struct view *view, uint64_t index, bool all) __attribute__((cold));

static inline void wake_claimers(const struct view *view, uint64_t index, bool all)
{
    if (may_have_sleepers(&claim_queue_of(view, index)->queue))
        omi_wake_claimers(view, index, all);
}

/* ---- Deaths ---- */

/*
 * No one is told of a claimant's death. So while there are claims, two sleeping consumers look for
 * one so often.
 */
#define CLAIM_WATCH_NS (40 * NS_PER_MS)

#define ANY_CLAIMANT UINT64_MAX

/* The claims of the attachment with this token. It takes no lock. */
uint64_t omi_claims_of(const struct view *view, uint64_t token);

/* Whether it is time to ask after the claimants. The more there are, the less often it is. */
bool omi_claimants_need_probing(const struct view *view);

/* Ends the claims of the dead, outside a turn. `closely` may also look in /proc. */
enum outcome omi_claimants_probe(struct writer *writer, bool closely, bool may_sleep);

/* The same if it is time. It waits for no one. */
void omi_end_dead_claims(struct writer *writer);

/* Call before an attachment closes, so that the next take notices. It takes no lock. */
void omi_claimant_leave(const omshm *om);

#endif
