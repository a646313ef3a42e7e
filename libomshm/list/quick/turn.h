/* The turn of a quick update, which never waits for a lock. */
#ifndef OMSHM_LIST_QUICK_TURN_H
#define OMSHM_LIST_QUICK_TURN_H

#include "engine/registry.h"
#include "engine/turn.h"
#include "engine/wait.h"
#include "list/arrays.h"
#include "list/reclaim/ghosts.h"

/* A hold that would end an era is left to the general code. */
static ALWAYS_INLINE bool is_free(uint32_t lock)
{
    return LIKELY(lock_owner(lock) == 0) && LIKELY(!lock_ends_era(lock));
}

/* The slot has noted the group. */
static ALWAYS_INLINE bool try_group(const struct writer *writer, struct group *group)
{
    uint32_t lock = LOAD(&group->lock);
    return is_free(lock) && LIKELY(lock_try(writer, &group->lock, lock));
}

static ALWAYS_INLINE void free_group(struct group *group)
{
    STORE(&group->lock, lock_next(LOAD(&group->lock)));
}

/*
 * Begins a turn and tries for one group's lock. Unless quick_unlock() follows, give_up() must. Both
 * find what they need in memory, since each register that a call has to save slows it down.
 */
static ALWAYS_INLINE bool quick_lock(const struct writer *writer, struct slot *slot,
                                     struct group *group, uint32_t number)
{
    INCREMENT(&slot->turn);
    STORE(&slot->held[HOLD_FIRST], number);
    return try_group(writer, group);
}

/* The caller answers the bell. */
static ALWAYS_INLINE void quick_unlock(struct slot *slot, struct group *group)
{
    free_group(group);
    INCREMENT(&slot->turn);
}

/* Ends the turn that quick_lock() began, with or without the lock. Returns the attachment. */
static NOINLINE omshm *give_up(void)
{
    const struct writer *writer = omi_thread_writers;
    struct group *group = &groups_of(writer->view)[LOAD(&writer->slot->held[HOLD_FIRST])];
    if (lock_owner(LOAD(&group->lock)) == writer->owner)
        quick_unlock(writer->slot, group);
    else
        INCREMENT(&writer->slot->turn);
    bell_answer(writer->slot);
    return attachment_of(writer);
}

static NOINLINE omi_status give_way(struct slot *slot)
{
    omi_bell_give_way(slot);
    return OMSHM_OK;
}

/* Whether the writer, who has just taken a lock, may go on as lock_take() would let it. */
static ALWAYS_INLINE bool may_go_on(const struct view *view, const struct header *header)
{
    return LIKELY(gate_is_open(header)) && LIKELY(!view_is_stale(view, header));
}

#endif
