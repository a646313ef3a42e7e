/*
 * How an attempt ended. The compilers warn where one is mixed with an omi_status, so convert with
 * as_outcome() and as_status(). They do not warn of a plain int, which the public calls return.
 */
#ifndef OMSHM_ENGINE_OUTCOME_H
#define OMSHM_ENGINE_OUTCOME_H

#include "base/status.h"

#include <stdbool.h>

enum outcome {
    LOWEST_FAILURE = -128, /* a failure has the number of its status */
    DONE = 0,
    AGAIN,      /* something changed; try again at once */
    BLOCKED,    /* another writer is in the way; the writer's wait says which */
    STALE_VIEW, /* the segment has grown */
    NEEDS,   /* its slot lacks elements of a pool or credit for them; the writer's need says what */
    NO_ROOM, /* a limit or a pool has too little */
    NOT_FOUND /* a search has ended without a result */
};

static inline bool is_failure(enum outcome outcome)
{
    return outcome < DONE;
}

/* Whether the work is over: done, or failed. */
static inline bool is_final(enum outcome outcome)
{
    return outcome <= DONE;
}

static inline enum outcome as_outcome(omi_status status)
{
    return (enum outcome)status;
}

/* For a final outcome only. */
static inline omi_status as_status(enum outcome outcome)
{
    return (omi_status)outcome;
}

#endif
