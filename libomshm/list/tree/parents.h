/*
 * Locking the parents of a group, so that it can be given a neighbour or be unlinked. In a flat
 * list that is the list's lock. In a tree it is the group's node, and at the edge of that the next.
 */
#ifndef OMSHM_LIST_TREE_PARENTS_H
#define OMSHM_LIST_TREE_PARENTS_H

#include "list/arrays.h"
#include "list/tree/levels.h"

/* What will become of the number of the parent's children. */
enum change { WILL_STAY, WILL_RISE, WILL_FALL };

enum outcome omi_lock_nodes_of(struct writer *writer, uint32_t group, enum change change);

/*
 * The group stays linked meanwhile, as it does under its own lock. Nodes that are too full or too
 * small for the change are first split or refilled, which frees the nodes that the caller holds.
 */
static inline enum outcome lock_parents(struct writer *writer, uint32_t group, enum change change)
{
    return is_tree(writer->view) ? omi_lock_nodes_of(writer, group, change)
                                 : lock_root(writer, list_of_group(writer->view, group));
}

/* The parents of a named list's group may need no lock beyond that list's. */
static inline bool holds_parents(const struct writer *writer, uint32_t group)
{
    return (writer->holding & RING_ROLES) != 0 || is_named_group(writer->view, group);
}

/* Frees the nodes above the only group of a named list, which is then bare. */
omi_status omi_make_bare(struct writer *writer, uint32_t group);

#endif
