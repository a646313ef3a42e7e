/* Reading the live items that follow or precede a place, as of one instant and without a lock. */
#ifndef OMSHM_LIST_WALK_H
#define OMSHM_LIST_WALK_H

#include "segment/view.h"

#define STRETCH_LIMIT 64U

struct stretch {
    /* Asked: */
    omshm_item start;
    uint64_t start_position; /* if not 0, give up unless the start still has this position word */
    uint64_t era;            /* ... and this is still the era; set to the stretch's own */
    bool forward;
    unsigned wanted; /* 1 to STRETCH_LIMIT; lowered among busy writers or many ghosts */

    /* Found: */
    unsigned count; /* under `wanted` only at the end of the list, or on giving up */
    omshm_entry entries[STRETCH_LIMIT];
    uint64_t positions[STRETCH_LIMIT];
};

static inline void stretch_aim(struct stretch *stretch, omshm_item start, uint64_t position,
                               bool forward, size_t wanted)
{
    stretch->start = start;
    stretch->start_position = position;
    stretch->forward = forward;
    stretch->wanted = (unsigned)min64(wanted, STRETCH_LIMIT);
    stretch->count = 0;
}

/* The start is an item, or the end of the list that the walk leads away from. */
omi_status omi_walk(omshm *om, struct stretch *stretch);

#endif
