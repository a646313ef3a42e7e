/*
 * The life of a queue's handle: its run of lanes and its name, from its creation (open.c) to its
 * destruction (destroy.c).
 */
#ifndef OMSHM_QUEUES_HANDLES_H
#define OMSHM_QUEUES_HANDLES_H

#include "queues/bonds.h"

extern const struct pool_plan omi_lane_pool;

static inline enum outcome lock_queues(struct writer *writer)
{
    return lock_stripe(writer, &name_directory, 0);
}

/* The name of a head within the view. Without a lock, it is true only if the handle stays live. */
static inline struct blob name_of_head(const struct view *view, uint64_t index)
{
    return blob_open(view, pair_low(LOAD(&entry_of(view, &name_directory, index)->body)));
}

/* Finds the live handle with this name, or returns NOT_FOUND. It takes no lock. */
enum outcome omi_queue_named(const struct view *view, omshm_bytes name, omshm_queue *queue,
                             struct root *root);

/*
 * The generation of the next handle of a free head that has not retired. Generations start apart
 * from the items', so that an item's handle is stale as a queue's.
 */
static inline uint32_t next_queue_generation(const struct view *view, uint32_t index)
{
    return next_generation(view, POOL_LANES, index, LOAD(&heads_of(view)[index].bond),
                           view->first_generation + SKIP_LIMIT);
}

/* Makes `born` a root, under the queues' lock. False on damage. */
bool omi_queues_announce(const struct view *view);

/* Dooms the members of `dying` if that has been destroyed, under the queues' lock. */
enum outcome omi_queues_doom(struct writer *writer, omshm_queue *last_member);

/* The `sweep`, `shed` and `maintain` of struct structure. */
bool omi_queues_sweep(struct writer *writer, uint64_t cells, bool may_wait);
bool omi_queues_shed(struct writer *writer);
omi_status omi_queues_maintain(struct writer *writer, unsigned grow_at_percent);

#endif
