/*
 * Waiting for another writer. An attempt that is BLOCKED notes what stopped it, and the thread then
 * waits outside its turn, holding nothing. struct wait is all the state that this takes.
 */
#ifndef OMSHM_ENGINE_WAIT_H
#define OMSHM_ENGINE_WAIT_H

#include "engine/outcome.h"
#include "segment/attachment.h"

/* One hold of a lock, or one turn that the gate's closer waits for. */
struct obstacle {
    const char *name; /* completes "process 7 has held ..." */
    bool is_turn;
    uint32_t owner; /* the slot, as a lock word names it */
    uint64_t which; /* tells the lock from the writer's others */
    uint64_t mark;  /* the lock's word or the turn's number */
    uint64_t era;   /* within which a lock's word does not repeat */
};

struct wait {
    struct obstacle obstacle; /* the latest; it outlasts the call, for omi_gate_close() */
    unsigned rounds;          /* how often this call has backed off, up to a limit */

    /* These start afresh with each new obstacle. */
    bool persists; /* it has stopped two attempts in a row */
    bool holder_seemed_idle;
    uint64_t since;    /* when its holder was first found alive, or 0 */
    uint64_t sleep_ns; /* of the latest sleep, or 0 */
};

static inline void wait_begin(struct wait *wait)
{
    wait->rounds = 0;
}

/* Returns BLOCKED, for the attempt to pass on. */
static inline enum outcome wait_note(struct wait *wait, struct obstacle obstacle)
{
    const struct obstacle *last = &wait->obstacle;
    wait->persists = wait->rounds != 0 && last->is_turn == obstacle.is_turn &&
                     last->owner == obstacle.owner && last->which == obstacle.which &&
                     last->mark == obstacle.mark;
    if (!wait->persists)
        *wait = (struct wait){.obstacle = obstacle, .rounds = wait->rounds};
    wait->holder_seemed_idle &= last->era == obstacle.era;
    wait->obstacle = obstacle;
    return BLOCKED;
}

/*
 * Spins, yields or sleeps, and repairs after a holder that has died. DONE means that it is time for
 * the next attempt. BLOCKED means that the obstacle has outlasted `patience_ns`, or for a patience
 * of 0, that it would have had to sleep.
 */
enum outcome omi_back_off(omshm *om, struct wait *wait, uint64_t patience_ns);

/* Waits a few milliseconds at most for the slot to leave this turn. For the gate's closer. */
bool omi_turn_ends_soon(omshm *om, const struct slot *slot, uint64_t turn);

#endif
