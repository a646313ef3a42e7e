/* Running an attempt until it succeeds, each time in a turn of its own. */
#ifndef OMSHM_ENGINE_TURN_H
#define OMSHM_ENGINE_TURN_H

#include "engine/bell.h"
#include "engine/lock.h"

typedef enum outcome attempt_function(struct writer *writer, void *argument);

/* Frees the writer's locks too. */
static inline void turn_end(struct writer *writer)
{
    omi_lock_release(writer, writer->holding);
    RAISE(&writer->slot->turn, 1);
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

#endif
