/*
 * Splits, relabels and merges are all one thing: a transfer of neighbouring items into a fresh
 * group beside them. An item's label thus never changes while it is in a group (I9).
 */
#ifndef OMSHM_LIST_TREE_TRANSFER_H
#define OMSHM_LIST_TREE_TRANSFER_H

#include "list/place.h"

/* The group merges with a neighbour if they hold no more than this together. */
static inline uint32_t merge_limit(const struct view *view, uint32_t group)
{
    return occupancy_room(LOAD(&groups_of(view)[group].occupancy)) - 2;
}

/*
 * Takes the gap's anchor to a fresh group where the gap has labels and a slot to spare. The caller
 * holds the lock of `group`. Returns AGAIN when done.
 */
enum outcome omi_split_or_relabel(struct writer *writer, uint32_t group, struct gap gap);

/* Locks and merges two groups if they are neighbours and small enough, or returns AGAIN. */
enum outcome omi_merge(struct writer *writer, uint32_t first, uint32_t second);

/* Moves the items that the target lists and that are not in it yet. False on damage. */
bool omi_transfer_migrate(struct writer *writer, uint32_t target);

#endif
