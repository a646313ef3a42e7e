/* Reading the live items that follow or precede a place, as of one instant and without a lock. */
#ifndef OMSHM_LIST_WALK_H
#define OMSHM_LIST_WALK_H

#include "list/handle.h"
#include "segment/view.h"

#include <stdlib.h>

#define STRETCH_LIMIT 64U

struct stretch {
    /* Asked: */
    struct list_id list; /* that an end means */
    omshm_item start;
    bool is_from_marker;
    uint64_t start_position; /* if not 0, give up unless the start still has this position word */
    uint64_t era;            /* ... and this is still the era; set to the stretch's own */
    bool forward;
    unsigned wanted; /* 1 to STRETCH_LIMIT; lowered among busy writers or many ghosts */

    /* Found: */
    unsigned count; /* under `wanted` only at the end of the list, or on giving up */
    omshm_entry entries[STRETCH_LIMIT];
    uint64_t positions[STRETCH_LIMIT];
};

static inline void stretch_aim(struct stretch *stretch, struct list_id list, omshm_item start,
                               bool forward, size_t wanted)
{
    stretch->start = start;
    stretch->list = list;
    stretch->is_from_marker = false;
    stretch->start_position = 0;
    stretch->forward = forward;
    stretch->wanted = (unsigned)min64(wanted, STRETCH_LIMIT);
    stretch->count = 0;
}

/* The start is an item, or the end of the list that the walk leads away from. */
omi_status omi_walk(omshm *om, struct stretch *stretch);

/* ---- Passes ----
 *
 * One try at reading along the list without a lock.
 *
 * A pass collects items group by group and notes each group's lock word and link. It then checks
 * that the start, the links and the lock words are unchanged. If no group was locked, nothing
 * changed at all. A ghost with a shortcut ends its step, and the next starts at the other end.
 *
 * A locked group may belong to a stopped writer, so the pass cannot wait for it. It collects again
 * instead. One hold of a lock moves an item into a place or out of it, but never both, so no item
 * can have hidden both times, and two equal collections show the instant between them.
 */

#define SHORT_TRAIL 16U

struct step {
    uint32_t group;
    uint32_t lock;
    uint32_t onward;        /* the group that the link led on to */
    uint32_t from, until;   /* the labels that it collected between */
    struct seen_item start; /* the item that it began at, or 0 */
};

struct pass {
    /* Asked, besides what `stretch` asks: */

    const struct view *view;
    struct stretch *stretch;
    uint64_t era;      /* loaded before the start was */
    uint64_t position; /* of the start, unless that is an end */
    uint64_t patience; /* ghosts in a row at which it stops short of its first item */

    /* Found: */
    bool met_lock;
    bool strayed; /* met something beyond the view or not linked */
    bool stopped_short;
    uint64_t ghosts; /* since the last live item */
    omshm_item first_ghost,
        last_ghost; /* of those before its first item; set only if there are any */

    const struct list *list;
    uint32_t front, back; /* the groups at the ends; the second only for a pass from the tail */
    bool relies_on_front;
    uint64_t edition; /* of the shortcuts, once it has met a ghost */

    bool knows_edition;
    size_t length, room;
    struct step *trail; /* long only among ghosts that no shortcut may cross */
    struct step short_trail[SHORT_TRAIL];
};

static inline void pass_init(struct pass *pass, struct stretch *stretch)
{

    pass->stretch = stretch;

    pass->trail = pass->short_trail;
    pass->room = SHORT_TRAIL;
}

static inline void pass_free(struct pass *pass)
{
    if (UNLIKELY(pass->trail != pass->short_trail))
        free(pass->trail);
}

/* Collects into the stretch. It lowers `wanted` rather than cross many ghosts after an item. */
omi_status omi_pass_collect(struct pass *pass);

/* Whether all that the pass has noted is still so. */
bool omi_pass_is_unchanged(const struct pass *pass);

#endif
