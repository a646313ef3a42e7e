/*
 * Each slot has a bell, on which others sleep until its present turn ends.
 *
 * The slot's owner looks at the bell after every turn, with a plain load, and wakes one sleeper.
 * Each sleeper wakes the next as it leaves. Nothing depends on a ring: the owner may be dead, or
 * legacy, or may look a moment too early. So every sleep has a limit, which is short for the one
 * who set the bell, the *watcher*, and long for the others.
 */
#ifndef OMSHM_ENGINE_BELL_H
#define OMSHM_ENGINE_BELL_H

#include "segment/layout.h"

/* Returns whether the caller is now the watcher. */
static inline bool bell_set(struct slot *slot)
{
    return EXCHANGE(&slot->bell, 1) == 0;
}

static ALWAYS_INLINE bool bell_is_set(const struct slot *slot)
{
    return UNLIKELY(LOAD(&slot->bell) != 0);
}

/* Clears the bell and wakes one sleeper. False if there was none. */
bool omi_bell_ring(struct slot *slot);

/* Clears the bell and wakes all who sleep at it. */
void omi_bell_ring_for_all(struct slot *slot) __attribute__((cold));

/* The rest of bell_answer(). */
void omi_bell_give_way(struct slot *slot) __attribute__((cold));

/* For the slot's owner, after a turn. */
static ALWAYS_INLINE void bell_answer(struct slot *slot)
{
    if (bell_is_set(slot))
        omi_bell_give_way(slot);
}

#endif
