/*
 * What the holder of a combining queue's lane does: its own pushes and pops, and those of the
 * callers who wait. Another's request commits with the compare-and-swap that answers it, so its
 * owner can withdraw it until then.
 */
#ifndef OMSHM_QUEUES_COMBINING_SERVING_H
#define OMSHM_QUEUES_COMBINING_SERVING_H

#include "combine/station.h"
#include "queues/bonds.h"
#include "queues/combining/batch.h"

enum { KIND_PUSH, KIND_POP };

/* The payload of a request. */
struct queue_payload {
    omshm_element element;
    uint64_t is_found; /* by a pop */
};

static inline struct queue_payload *payload_of(const struct view *view, uint32_t owner)
{
    return (void *)request_of(view, owner)->payload;
}

/* The writer's own, on a settled lane. */
enum outcome omi_binary_push(struct heap *heap, omshm_element element);

/* The number of elements, with a request that has been answered. It takes no lock. */
uint64_t omi_binary_count(const struct view *view, const struct lane *lane);

/* The structure's `decide`: it ends the commit that the dead holder of such a lane had begun. */
void omi_serving_repair(const struct writer *heir);

/* ---- The attempts of a call ---- */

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
