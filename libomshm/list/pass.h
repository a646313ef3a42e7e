/*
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
#ifndef OMSHM_LIST_PASS_H
#define OMSHM_LIST_PASS_H

#include "list/handle.h"
#include "list/walk.h"

#include <stdlib.h>

#define SHORT_TRAIL 16U

struct step {
    uint32_t group;
    uint32_t lock;
    uint32_t onward;       /* the group that the link led on to */
    uint32_t from, until;  /* the labels that it collected between */
    struct sighting start; /* the item that it began at, or 0 */
};

struct pass {
    /* Asked, besides what `stretch` asks: */
    struct header *header;
    const struct view *view;
    struct stretch *stretch;
    uint64_t era;      /* loaded before the start was */
    uint64_t position; /* of the start, unless that is an end */
    uint64_t patience; /* ghosts in a row at which it stops short of its first item */
    bool wants_stamps;

    /* Found: */
    bool met_lock;
    bool strayed; /* met something beyond the view or outside the ring */
    bool stopped_short;
    uint64_t ghosts; /* since the last live item */
    omshm_item first_ghost,
        last_ghost;        /* of those before its first item; set only if there are any */
    uint64_t newest_stamp; /* only ever raised */

    uint32_t front, back; /* the groups at the ends; the second only for a pass from the tail */
    bool relies_on_front;
    uint64_t edition; /* of the shortcuts, once it has met a ghost */
    uint64_t guard;   /* of the shortcuts that it has taken, or 0 */
    bool knows_edition;
    size_t length, room;
    struct step *trail; /* long only among ghosts that no shortcut may cross */
    struct step short_trail[SHORT_TRAIL];
};

static inline void pass_init(struct pass *pass, const omshm *om, struct stretch *stretch)
{
    pass->header = om->header;
    pass->stretch = stretch;
    pass->wants_stamps = false;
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

/* For an unchanged pass that met a lock: whether what it found holds all the same. */
bool omi_pass_repeats(struct pass *pass);

#endif
