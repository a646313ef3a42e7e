/*
 * Finding an insert room. That takes credit under the list's *capacity*, which is the limit of the
 * items' quota and doubles up to max_capacity. It also takes a free index, which a ghost may be
 * keeping. The pool of indices then grows beyond the capacity, within a bound.
 */
#ifndef OMSHM_LIST_RECLAIM_CAPACITY_H
#define OMSHM_LIST_RECLAIM_CAPACITY_H

#include "list/arrays.h"

/* The list's `plan`, and the `least_size` of its pools. */
omi_status omi_list_plan(const omshm *om, uint64_t sizes[POOL_LIMIT]);
uint64_t omi_least_indices(const omshm *om);
uint64_t omi_least_groups(const omshm *om);
uint64_t omi_least_nodes(const omshm *om);

/* The rest is called outside a turn. */

/* The `grow_others` of the pool of indices. */
enum outcome omi_grow_levels(struct writer *writer, uint64_t indices, bool may_sleep);

/* Sees to it that the writer's cache has an index. */
omi_status omi_fetch_index(struct writer *writer);

/* For when there is no memory for an index: waits a while for a ghost's, or is OMSHM_ENOSPC. */
omi_status omi_await_ghosts(struct writer *writer);

/* Gets the credit for so many items. Only at max_capacity does it return NO_ROOM or BLOCKED. */
enum outcome omi_acquire_items(struct writer *writer, uint64_t items, enum patience patience);

/* OMSHM_EFULL, after one of those two. */
omi_status omi_fail_max_capacity(const omshm *om, enum outcome outcome);

/* Supplies both. */
omi_status omi_supply_item(struct writer *writer, const struct need *need);

/* Gives back the indices and the credit that the writer has too much of. It waits for no one. */
void omi_tidy_indices(struct writer *writer);

/* The list's part of omshm_maintain(). It leaves the alarm of the items' quota set. */
omi_status omi_list_maintain(struct writer *writer, unsigned grow_at_percent);

#endif
