/* Running an attempt until it succeeds, each time in a turn of its own. */
#ifndef OMSHM_ENGINE_TURN_H
#define OMSHM_ENGINE_TURN_H

#include "engine/lock.h"

typedef enum outcome attempt_function(struct writer *writer, void *argument);

/* Frees the writer's locks too. */
static inline void turn_end(struct writer *writer)
{
    omi_lock_release(writer, writer->holding);
    RAISE(&writer->slot->turn, 1);
}

/*
 * Repeats the attempt while it returns AGAIN, BLOCKED or STALE_VIEW. Returns BLOCKED once one hold
 * of a lock has outlasted `patience_ns`, or for a patience of 0, instead of sleeping at all.
 */
enum outcome omi_attempt_within(struct writer *writer, attempt_function *attempt, void *argument,
                                uint64_t patience_ns);

static inline enum outcome attempt_until_done(struct writer *writer, attempt_function *attempt,
                                              void *argument)
{
    return omi_attempt_within(writer, attempt, argument, NEVER);
}

/* For work that can be left undone. */
static inline enum outcome attempt_briefly(struct writer *writer, attempt_function *attempt,
                                           void *argument)
{
    return omi_attempt_within(writer, attempt, argument, 0);
}

#endif
