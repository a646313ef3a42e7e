/*
 * Linking members into their level, and out of it. The caller holds the parents of the member and
 * of its neighbours (parents.h), and has prepared the spares, except where a function says so.
 */
#ifndef OMSHM_LIST_RING_H
#define OMSHM_LIST_RING_H

#include "list/labels.h"
#include "list/spares.h"

/* Needs no lock, but the answer lasts only while the caller holds the group's. */
static inline bool ring_has(const struct writer *writer, uint32_t group)
{
    return group < LOAD(&list_header(writer->header)->groups.fresh) &&
           is_linked(writer->view, 0, group);
}

/* Ghosts are about to come back from before the front, so old shortcuts must go (shortcuts.h). */
static inline void front_will_retreat(struct header *header)
{
    RAISE(&list_header(header)->retreats, 1);
}

/* Where a new member goes: next to another, and under that one's parent. */
struct berth {
    unsigned level;
    uint32_t beside;
    bool before;
    enum trend trend;
};

/*
 * Labels the member just picked, and adds to `journal` the stores that take it from the spares and
 * link it: four, and in a tree one more.
 */
omi_status omi_ring_link(struct writer *writer, struct journal *journal, uint32_t member,
                         struct berth berth);

/* Adds the stores, five at most, that unlink and free a member. It is not alone in its level. */
omi_status omi_ring_cut(const struct writer *writer, struct journal *journal, unsigned level,
                        uint32_t member);

/* Frees a group that holds no item and whose lock the caller holds, unless it is the only one. */
omi_status omi_ring_unlink(struct writer *writer, uint32_t group);

#endif
