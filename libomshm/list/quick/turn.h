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
 * A turn begins before the call finds its group, which keeps the memory of that (segment/chunks.h).
 * It ends with quick_unlock(), give_up() or give_up_early(). The last two find what they need in
 * memory, since each register that a call has to save slows it down.
 */
static ALWAYS_INLINE void quick_begin(struct slot *slot)
{
    INCREMENT(&slot->turn);
}

static ALWAYS_INLINE bool quick_lock(const struct writer *writer, struct slot *slot,
                                     struct group *group, uint32_t number)
{
    STORE(&slot->held[HOLD_FIRST], number);
    return try_group(writer, group);
}

/* The caller answers the bell. */
static ALWAYS_INLINE void quick_unlock(struct slot *slot, struct group *group)
{
    free_group(group);
    INCREMENT(&slot->turn);
}

/* Ends a turn that holds no lock. Returns the attachment. */
static NOINLINE omshm *give_up_early(void)
{
    const struct writer *writer = omi_thread_writers;
    INCREMENT(&writer->slot->turn);
    bell_answer(writer->slot);
    return attachment_of(writer);
}

/* The same after quick_lock(), with or without the lock. */
static NOINLINE omshm *give_up(void)
{
    const struct writer *writer = omi_thread_writers;
    struct group *group = &groups_of(writer->view)[LOAD(&writer->slot->held[HOLD_FIRST])];
    if (lock_owner(LOAD(&group->lock)) == writer->owner)
        free_group(group);
    return give_up_early();
}

static NOINLINE omi_status finish_slowly(void)
{
    struct writer *writer = omi_thread_writers;
    bell_answer(writer->slot);
    if ((writer->updates & writer->tick_mask) == 0)
        omi_tick(writer);
    return OMSHM_OK;
}

/* Comes after quick_unlock(), and ends the call. */
static ALWAYS_INLINE omi_status quick_finish(struct writer *writer, const struct slot *slot)
{
    return tick_is_due(writer) || bell_is_set(slot) ? finish_slowly() : OMSHM_OK;
}

/* Whether a writer who has taken a lock may go on as lock_take() would, and tell no one. */
static ALWAYS_INLINE bool may_go_on(const struct view *view, const struct header *header)
{
    return LIKELY(gate_is_open(header)) && LIKELY(!view_is_stale(view, header)) &&
           !is_polled(&own_list(view)->changes);
}

#endif
