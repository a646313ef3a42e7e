/* Running an update: its attempts, each in a turn of its own, and what comes between them. */
#ifndef OMSHM_ENGINE_TURN_H
#define OMSHM_ENGINE_TURN_H

#include "engine/lock.h"
#include "engine/registry.h"
#include "engine/wait.h"

typedef enum outcome attempt_function(struct writer *writer, void *argument);

/* Frees the writer's locks too. */
static ALWAYS_INLINE void turn_end(struct writer *writer)
{
    lock_release(writer, UINT32_MAX);
    INCREMENT(&writer->slot->turn);
    bell_answer(writer->slot);
}

/*
 * Repeats the attempt while it returns AGAIN, BLOCKED or STALE_VIEW. Unless `may_sleep`, it returns
 * BLOCKED once spinning has not helped.
 */
enum outcome omi_attempt(struct writer *writer, attempt_function *attempt, void *argument,
                         bool may_sleep);

static inline enum outcome attempt_until_done(struct writer *writer, attempt_function *attempt,
                                              void *argument)
{
    return omi_attempt(writer, attempt, argument, true);
}

/* For work that can be left undone. */
static inline enum outcome attempt_briefly(struct writer *writer, attempt_function *attempt,
                                           void *argument)
{
    return omi_attempt(writer, attempt, argument, false);
}

/* The rest of the next two, after an attempt that has ended so. */
enum outcome omi_repeat(struct writer *writer, attempt_function *attempt, void *argument,
                        bool may_sleep, enum outcome outcome);
omi_status omi_supply_and_repeat(struct writer *writer, attempt_function *attempt, void *argument);

/* omi_attempt() for the usual calls, whose first attempt nearly always ends them. */
static ALWAYS_INLINE enum outcome attempt_quickly(struct writer *writer, attempt_function *attempt,
                                                  void *argument, bool may_sleep)
{
    if (UNLIKELY(writer->slot == &omi_no_slot) ||
        UNLIKELY(writer->view != view_newest(attachment_of(writer))))
        return omi_attempt(writer, attempt, argument, may_sleep);
    wait_begin(&writer->wait);
    INCREMENT(&writer->slot->turn);
    enum outcome outcome = attempt(writer, argument);
    turn_end(writer);
    return LIKELY(is_final(outcome)) ? outcome
                                     : omi_repeat(writer, attempt, argument, may_sleep, outcome);
}

/* The same, and it supplies whatever the attempt NEEDS. */
static ALWAYS_INLINE omi_status complete(struct writer *writer, attempt_function *attempt,
                                         void *argument)
{
    enum outcome outcome = attempt_quickly(writer, attempt, argument, true);
    return UNLIKELY(outcome == NEEDS) ? omi_supply_and_repeat(writer, attempt, argument)
                                      : as_status(outcome);
}

/* Has each structure do one step of the work that updates have left. */
void omi_tidy(struct writer *writer);

/*
 * Does the work that is due by the count of updates, or by the clock. A busy writer looks at that
 * once in so many updates, and any other in each.
 */
void omi_tick(struct writer *writer);

static ALWAYS_INLINE bool tick_is_due(struct writer *writer)
{
    return UNLIKELY((++writer->updates & writer->tick_mask) == 0);
}

/* For the end of an update. */
static ALWAYS_INLINE void tidy_if_due(struct writer *writer)
{
    if (tick_is_due(writer))
        omi_tick(writer);
    if (UNLIKELY(writer->needs_tidying))
        omi_tidy(writer);
}

/*
 * For a call that has found nothing to take, after which the updates may come far more rarely. It
 * may change the writer's view.
 */
void omi_idle(struct writer *writer);

/* A whole call: it enters this thread's writer, completes the update, tidies and leaves. */
static ALWAYS_INLINE omi_status update(omshm *om, attempt_function *attempt, void *argument)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (UNLIKELY(status != OMSHM_OK))
        return status;
    if (LIKELY((status = complete(writer, attempt, argument)) == OMSHM_OK))
        tidy_if_due(writer);
    return writer_leave(writer, status);
}

/* omi_nap() between two attempts. A borrowed slot goes back, and the next attempt takes another. */
omi_status omi_sleep(struct writer *writer, struct wait_queue *queue, struct nap *nap);

#endif
