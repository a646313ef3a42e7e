/*
 * Splitting, refilling and merging nodes are all one thing: a handover of the children at the edge
 * of a node to its neighbour. They move one store at a time, the nearest first, which keeps I11.
 * Once a handover is committed it is always finished.
 *
 * The caller holds both nodes and the parents around the first.
 */
#ifndef OMSHM_LIST_TREE_NODES_H
#define OMSHM_LIST_TREE_NODES_H

#include "list/tree/levels.h"

/* A node, and any one of its children. */
struct family {
    unsigned level; /* of the node */
    uint32_t node, child;
};

/* Which of its neighbours refills a node. */
static inline bool refills_from_before(const struct view *view, struct family family)
{
    return neighbour_at(view, family.level, family.node, true) != 0;
}

/* Links the node just picked beside the node, and hands it half of the children. */
omi_status omi_node_split(struct writer *writer, struct family family, uint32_t target);

/* Merges the node into its neighbour if all the children fit there, or else evens the two out. */
omi_status omi_node_refill(struct writer *writer, struct family family);

/* Finishes the handover that the writer's slot has committed, if it has one. */
omi_status omi_handover_finish(struct writer *writer);

#endif
