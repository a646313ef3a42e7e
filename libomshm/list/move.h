/* Move. It commits with the store of the item's new position word, and needs no intent. */
#ifndef OMSHM_LIST_MOVE_H
#define OMSHM_LIST_MOVE_H

#include "list/place.h"

/* `gap` is the one beside `to`. */
static ALWAYS_INLINE bool is_there_already(const struct place *from, const struct place *to,
                                           struct gap gap)
{
    return from->group == to->group && (from->label == gap.low || from->label == gap.high);
}

/* The label in a usable gap nearest the usual choice that no item can have had there (I9), or 0. */
static ALWAYS_INLINE uint32_t label_for_move(const struct group *target, struct gap gap,
                                             uint64_t occupancy)
{
    uint32_t departed = LOAD(&target->departed);
    uint32_t usual = gap_label(gap, occupancy);
    if (LIKELY((departed & departed_bit(usual)) == 0))
        return usual;
    for (uint32_t distance = 1; distance < 32; distance++) {
        if (usual + distance < gap.high && (departed & departed_bit(usual + distance)) == 0)
            return usual + distance;
        if (usual > gap.low + distance && (departed & departed_bit(usual - distance)) == 0)
            return usual - distance;
    }
    return 0;
}

/* The caller holds both groups, and then clears the slot that the item has left. */
static ALWAYS_INLINE void move_commit(const struct view *view, struct slot *slot,
                                      const struct place *from, struct group *source,
                                      struct group *target, uint64_t occupancy, uint32_t group,
                                      uint32_t label)
{
    uint32_t index = (uint32_t)handle_index(from->item);
    group_fill(target, occupancy, label, index);
    STORE(&source->departed, LOAD(&source->departed) | departed_bit(from->label));
    STORE(&positions_of(view)[index], position_moved(from->position, group, label));
    INCREMENT(&slot->counters[COUNT_LABEL_WRITES]);
}

/* A move in two steps, whose caller holds both groups. */
struct motion {
    struct place from, to;
    uint32_t label; /* 0 if the item is there already */
};

/* Chooses the label. On DONE only the hook of admit_item() may keep the commit from happening. */
enum outcome omi_motion_prepare(struct writer *writer, struct motion *motion, bool after);

/* The word that the commit will store. */
static inline uint64_t position_after(const struct motion *motion)
{
    return position_moved(motion->from.position, motion->to.group, motion->label);
}

/* `value` is the item's from now on. It applies a `journal` that the commit guards, unless NULL. */
omi_status omi_motion_commit(struct writer *writer, const struct motion *motion, uint64_t value,
                             const struct journal *journal);

/* A move in any circumstances. */
omi_status omi_move(omshm *om, omshm_item item, omshm_item anchor, bool after);

/* The same to the tail of whichever list the item is in. */
omi_status omi_touch_anywhere(omshm *om, omshm_item item);

#endif
