/* The levels of nodes that a tree shape adds to the list, as the engine knows them. */
#ifndef OMSHM_LIST_TREE_H
#define OMSHM_LIST_TREE_H

#include "engine/structure.h"

extern const struct structure omi_tree;

static inline bool has_tree(const omshm *om)
{
    return (om->features & FEATURE_TREE) != 0;
}

/* omi_lock_inherit() for the spares' lock, and for the nodes that the heir's slot has noted. */
void omi_tree_inherit_locks(struct writer *heir);

/* Adds to what omi_list_stat() has filled in. */
void omi_tree_stat(const struct view *view, omshm_stats *stats);

#endif
