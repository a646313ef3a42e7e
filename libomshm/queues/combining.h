/* The attempts of a call on a combining queue. */
#ifndef OMSHM_QUEUES_COMBINING_H
#define OMSHM_QUEUES_COMBINING_H

#include "queues/serving.h"

/*
 * Each of these takes one element from or to `elements + *count` and raises *count, or several if
 * it gets the lock, until that is `end`. A pop is DONE without any if it has found the queue empty.
 */
enum outcome omi_combining_push(struct writer *writer, struct root *root, struct call *call,
                                const omshm_element *elements, size_t *count, size_t end);
enum outcome omi_combining_pop(struct writer *writer, struct root *root, struct call *call,
                               omshm_element *elements, size_t *count, size_t end);

/* The rest of was_served(). */
bool omi_combining_withdraw(struct writer *writer, struct call *call, omshm_element *popped);

/*
 * For after the last attempt: withdraws any request that is still out, and says whether it has
 * pushed or popped after all. `popped` is NULL for a push.
 */
static inline bool was_served(struct writer *writer, struct call *call, omshm_element *popped)
{
    return UNLIKELY(call->is_out) && omi_combining_withdraw(writer, call, popped);
}

/* Frees some of a destroyed queue's cells, under its lock. AGAIN while it has more. */
enum outcome omi_combining_clear(struct heap *heap);

#endif
