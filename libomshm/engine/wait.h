/*
 * Waiting for another writer. An attempt that is BLOCKED notes what stopped it, and the thread then
 * waits outside its turn, holding nothing. struct wait is all the state that this takes.
 */
#ifndef OMSHM_ENGINE_WAIT_H
#define OMSHM_ENGINE_WAIT_H

#include "engine/limit.h"
#include "engine/outcome.h"

#define ROUNDS_FOR_ONE_HOLD 3U /* of spinning; a holder that outlasts them is hardly running */

/* One hold of a lock, or one turn of another slot. */
struct obstacle {
    const char *name;   /* completes "process 7 has held ..." */
    const word32 *lock; /* in the writer's view; NULL for a turn */
    uint32_t owner;     /* the slot, as a lock word names it */
    uint64_t mark;      /* the lock's word or the turn's number */
    uint64_t era;       /* within which a lock's word does not repeat */
};

/* A turn of another slot that the caller has had to sleep for. */
struct stall {
    struct slot *slot; /* or NULL */
    uint64_t turn;
    const char *name; /* of the obstacle */
    uint64_t since;
};

struct wait {
    struct obstacle obstacle; /* the latest; it outlasts the call */
    bool persists;            /* it is the same as the one before */
    unsigned rounds;          /* how often this call has spun */
    struct stall oldest;      /* of this call's stalls that have not ended */
    struct slot *owed[2];     /* whose bells it has still to ring, the latest first; or NULL */
    struct limit *limit;      /* the call's, if an attempt has set it; or NULL */
    bool has_other_ways;      /* an attempt has said that it may get through while the hold lasts */
    unsigned yields;          /* how often it is still to offer its processor before it sleeps */
};

static inline void wait_begin(struct wait *wait)
{
    wait->rounds = wait->yields = 0;
    wait->oldest.slot = NULL;
    wait->limit = NULL;
    wait->has_other_ways = false;
}

/* Whether the latest obstacle is more than a brush with a running writer. */
static inline bool wait_is_long(const struct wait *wait)
{
    return wait->persists || wait->rounds >= ROUNDS_FOR_ONE_HOLD;
}

/* Returns BLOCKED, for the attempt to pass on. */
static inline enum outcome wait_note(struct wait *wait, struct obstacle obstacle)
{
    const struct obstacle *last = &wait->obstacle;
    wait->persists =
        last->lock == obstacle.lock && last->owner == obstacle.owner && last->mark == obstacle.mark;
    wait->obstacle = obstacle;
    return BLOCKED;
}

/*
 * Spins or sleeps, and repairs after a holder that has died. DONE means that it is time for the
 * next attempt. Unless `may_sleep`, BLOCKED means that spinning has not helped.
 */
enum outcome omi_back_off(omshm *om, const struct slot *own, struct wait *wait, bool may_sleep);

/*
 * Wakes the next sleeper at each bell that this call has waited at. That is for when it has got
 * through or given up: any sooner, and a whole queue would wake only to meet the next holder.
 */
void omi_ring_owed_bells(struct wait *wait);

/* A slot whose present turn someone has found to last long, or NULL. *turn is that turn. */
const struct slot *omi_straggler(const omshm *om, uint64_t *turn);

/* These two are for the gate's closer. The first only spins. The second sleeps a few ms at most. */
bool omi_turn_ends_at_once(const struct slot *slot, uint64_t turn);
bool omi_turn_ends_soon(omshm *om, struct slot *slot, uint64_t turn);

#endif
