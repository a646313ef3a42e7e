/*
 * Waiting for another writer. An attempt that is BLOCKED notes what stopped it, and the thread then
 * waits outside its turn, holding nothing. struct wait is all the state that this takes.
 *
 * It sleeps at the holder's *bell*, the wait queue in that slot. The holder looks at its bell after
 * every turn, and wakes one sleeper, and each sleeper wakes the next as it leaves. The holder makes
 * no fence for that look, so the first to join spins a while, and the watcher wakes often.
 */
#ifndef OMSHM_ENGINE_WAIT_H
#define OMSHM_ENGINE_WAIT_H

#include "engine/outcome.h"
#include "engine/wait_queue.h"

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
    struct limit *limit;      /* or NULL; a call sets it, or an attempt for its own series */
    bool has_other_ways;      /* an attempt has said that it may get through while the hold lasts */
    unsigned yields;          /* how often it is still to offer its processor before it sleeps */
    unsigned closings;        /* times that it has closed the gate in vain */
};

static inline void wait_begin(struct wait *wait)
{
    wait->rounds = wait->yields = wait->closings = 0;
    wait->oldest.slot = NULL;
    wait->has_other_ways = false;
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
enum outcome omi_back_off(struct writer *writer, bool may_sleep);

/*
 * Wakes the next sleeper at each bell that this call has waited at. That is for when it has got
 * through or given up: any sooner, and a whole queue would wake only to meet the next holder.
 */
void omi_ring_owed_bells(struct wait *wait);

/* Whether the slot is in the turn that one of its hints names. */
static inline bool is_in_hinted_turn(const struct slot *slot, const word32 *hint)
{
    uint64_t turn = LOAD(&slot->turn);
    return turn % 2 == 1 && (uint32_t)turn == LOAD(hint);
}

/* For one who has waited in vain for a turn whose thread does not run. */
static inline void note_halted(struct slot *slot, uint64_t turn)
{
    STORE(&slot->halted_turn, (uint32_t)turn);
}

/* It only spins. */
bool omi_turn_ends_at_once(const struct slot *slot, uint64_t turn);

/* For the gate's closer, who keeps everyone waiting meanwhile. It gives up unless the slot runs. */
bool omi_turn_ends_soon(struct writer *writer, struct slot *slot, uint64_t turn);

static ALWAYS_INLINE bool bell_is_set(const struct slot *slot)
{
    return may_have_sleepers(&slot->bell);
}

/* The rest of bell_answer(). */
void omi_bell_give_way(struct slot *slot) __attribute__((cold));

/* For the slot's owner, after a turn. */
static ALWAYS_INLINE void bell_answer(struct slot *slot)
{
    if (bell_is_set(slot))
        omi_bell_give_way(slot);
}

#endif
