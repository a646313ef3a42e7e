/*
 * Linking members into their level, and out of it. The caller holds the parents of the member and
 * of its neighbours (parents.h), except where a function says so.
 */
#ifndef OMSHM_LIST_TREE_RING_H
#define OMSHM_LIST_TREE_RING_H

#include "list/locks.h"
#include "list/tree/labels.h"

/* Needs no lock, but the answer lasts only while the caller holds the group's. */
static inline bool ring_has(const struct writer *writer, uint32_t group)
{
    const struct view *view = writer->view;
    return is_linked(view, 0, group) &&
           (!is_alone(view, 0, group) || LOAD(&list_of_group(view, group)->back) == group);
}

/* Ghosts are about to come back from before the front, so old shortcuts must go (shortcuts.h). */
static inline void front_will_retreat(struct list *list)
{
    RAISE(&list->retreats, 1);
}

/* Where a new member goes: next to another, and under that one's parent. */
struct link_position {
    unsigned level;
    uint32_t beside;
    bool before;
    enum trend trend;
};

/* Names the free group or node that the writer is to link next, or returns NEEDS. */
enum outcome omi_ring_pick(struct writer *writer, unsigned level, uint32_t *member);

/* Labels the member just picked, and adds to `journal` the stores that take it and link it. */
omi_status omi_ring_link(struct writer *writer, struct journal *journal, uint32_t member,
                         struct link_position link_position);

/* Adds those that make the group just picked the only one of a new named list. */
void omi_ring_begin(struct writer *writer, struct journal *journal, uint32_t group, uint32_t list);

/* Adds the stores that unlink and free a member. Only the last group of a bare list may be alone.
 */
omi_status omi_ring_cut(struct writer *writer, struct journal *journal, unsigned level,
                        uint32_t member);

/* Frees a group that holds no item and whose lock the caller holds, unless it is the only one. */
omi_status omi_ring_unlink(struct writer *writer, uint32_t group);

#endif
