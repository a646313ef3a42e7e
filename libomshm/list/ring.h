/*
 * The ring of groups and the stock of free ones. The caller holds the list lock, except where a
 * function says otherwise.
 */
#ifndef OMSHM_LIST_RING_H
#define OMSHM_LIST_RING_H

#include "engine/journal.h"
#include "list/group_label.h"

/* Needs no lock, but the answer lasts only while the caller holds the group's. */
static inline bool ring_has(const struct writer *writer, uint32_t group)
{
    return group < LOAD(&list_header(writer->header)->fresh_group) &&
           links_prev(LOAD(&links_of(writer->view)[group])) != GROUP_UNLINKED;
}

/* Likewise: only a transfer out of a group can give it a neighbour. */
static inline bool ring_has_only(const struct view *view, uint32_t group)
{
    return LOAD(&links_of(view)[group]) == pair_make(0, 0);
}

/* Ghosts are about to come back from before the front, so old shortcuts must go (shortcuts.h). */
static inline void front_will_retreat(struct header *header)
{
    RAISE(&list_header(header)->retreats, 1);
}

/* How many groups are free. Without the list lock, roughly. */
uint64_t omi_ring_stock(const struct writer *writer);

/* Names the free group to link next, or returns NO_SPARE if at most `keep` are free. */
enum outcome omi_ring_pick(struct writer *writer, unsigned keep, uint32_t *group);

/*
 * Labels the group just picked for the place between two neighbours, and adds to `journal` the
 * four stores that take it from the stock and link it there.
 */
omi_status omi_ring_link(struct writer *writer, struct journal *journal, uint32_t group,
                         uint32_t prev, uint32_t next, enum trend trend);

/* Frees a group that holds no item and whose lock the caller holds, unless it is the only one. */
omi_status omi_ring_unlink(struct writer *writer, uint32_t group);

#endif
