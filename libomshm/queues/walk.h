/*
 * Visiting all that a lane holds, in any state that a death may leave it in, for a check or a
 * snapshot. The walk trusts nothing, verifies I16 on its way, and allocates nothing.
 */
#ifndef OMSHM_QUEUES_WALK_H
#define OMSHM_QUEUES_WALK_H

#include "queues/blocks.h"

struct lane_walk {
    struct arena arena;

    /* These return false to end the walk. The first may be NULL. */
    bool (*block)(struct lane_walk *walk, uint32_t block, unsigned cells);
    bool (*element)(struct lane_walk *walk, omshm_element element);

    /* The walk's own: */
    uint64_t loose;
    uint32_t hook;
    unsigned zeros; /* taken elements that it has yet to pass */
    uint64_t count;
};

/* These are false on damage. The second is for a block on the garbage stack, with its trees. */
bool omi_walk_lane(struct lane_walk *walk, const struct lane *lane);
bool omi_walk_garbage(struct lane_walk *walk, uint32_t block);

#endif
