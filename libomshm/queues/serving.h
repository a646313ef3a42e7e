/*
 * What the holder of a combining queue's lane does: its own pushes and pops, and those of the
 * callers who wait. Another's request commits with the compare-and-swap that answers it, so its
 * owner can withdraw it until then.
 */
#ifndef OMSHM_QUEUES_SERVING_H
#define OMSHM_QUEUES_SERVING_H

#include "combine/round.h"
#include "queues/batch.h"
#include "queues/bonds.h"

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

/* These two are the writer's own, on a settled lane. The second needs an element there. */
enum outcome omi_binary_push(struct heap *heap, omshm_element element);
enum outcome omi_binary_pop(struct heap *heap, omshm_element *element);

/* Makes one round of the waiting callers. What it cannot do is left to the next holder. */
void omi_serve_queue(struct heap *heap, const struct root *root);

/* The number of elements, with a request that has been answered. It takes no lock. */
uint64_t omi_binary_count(const struct view *view, const struct lane *lane);

/* Ends the commit that the dead holder of such a lane had begun. Call before omi_heap_repair(). */
void omi_serving_repair(const struct writer *heir);

#endif
