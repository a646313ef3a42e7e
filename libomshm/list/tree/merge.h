/*
 * Finding a transfer a free group. The pool of groups grows to one for every 18.25 indices. From
 * there on it gains groups by merging small neighbours, so endless churn runs in constant space.
 */
#ifndef OMSHM_LIST_TREE_MERGE_H
#define OMSHM_LIST_TREE_MERGE_H

#include "engine/writer.h"

/* The size of the pool of groups that is enough for so many indices. */
uint64_t omi_groups_for(uint64_t indices);

/* Supplies the need for a group or a node. */
omi_status omi_supply_members(struct writer *writer, const struct need *need);

/* Whether a tree's splits should begin to merge other groups, so that it never runs out. */
bool omi_groups_run_low(const struct writer *writer);

/* A short step of that merging, if it is due. It never sleeps. */
void omi_merge_ahead(struct writer *writer);

#endif
