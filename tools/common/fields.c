#include "fields.h"

#include "say.h"

#include <string.h>

#define FIELD(name) #name, offsetof(omshm_stats, name)

const struct field stats_fields[] = {
    {FIELD(items), false, "items in all lists", 0},
    {FIELD(capacity), false, "items that fit its own list before that doubles", 0},
    {FIELD(max_capacity), false, "capacity at which growth stops", 0},
    {FIELD(bytes), false, "shared memory in use", 0},
    {FIELD(resizes), true, "times that the capacity grew", 0},
    {FIELD(recoveries), true, "calls of dead processes that were repaired", 0},
    {FIELD(label_writes), true, "labels written, of items, groups and nodes", 0},
    {FIELD(inserts), true, "items inserted", 0},
    {FIELD(deletes), true, "items deleted or popped", 0},
    {FIELD(sets), true, "values, data and times replaced", 0},
    {FIELD(deferred), false, "deleted items whose room is not yet reused", 0},
    {FIELD(retired), true, "item indices that have used up their handles", 0},
    {FIELD(groups), false, "groups that the list is divided into", 0},
    {FIELD(splits), true, "groups split or labelled afresh", 0},
    {FIELD(merges), true, "pairs of groups merged", 0},
    {FIELD(rebalances), true, "ranges of labels spread out", 0},
    {FIELD(numa_policy), false, "0 default, 1 local, 2 interleave, 3 one node", 0},
    {FIELD(numa_node), false, "the node of policy 3", 0},
    {FIELD(format), false, "version of the stored layout", 0},
    {FIELD(created_ms), false, "when it was created, in milliseconds since 1970", 0},
    {FIELD(unlinked), false, "1 once the name no longer leads to it", 0},
    {FIELD(features), false, "the sum of 16 for records, 32 for queues and 64 for the combiner", 0},
    {FIELD(max_bytes), false, "limit on used_bytes, or 0 for none", OMSHM_RECORDS | OMSHM_QUEUES},
    {FIELD(data_bytes), false, "sizes of all keys and data", OMSHM_RECORDS},
    {FIELD(used_bytes), false, "memory that keys, data and elements take",
     OMSHM_RECORDS | OMSHM_QUEUES},
    {FIELD(claimed), false, "items that are claimed", OMSHM_RECORDS},
    {FIELD(lapsed), true, "claims ended by their claimant's close or death", OMSHM_RECORDS},
    {FIELD(evictions), true, "items dropped to make room", OMSHM_RECORDS},
    {FIELD(expired), true, "items freed after their expiry", OMSHM_RECORDS},
    {FIELD(queues), false, "priority queues", OMSHM_QUEUES},
    {FIELD(queued), false, "elements in priority queues", OMSHM_QUEUES},
    {FIELD(queue_pushes), true, "elements pushed or put", OMSHM_QUEUES},
    {FIELD(queue_pops), true, "elements popped or taken", OMSHM_QUEUES},
    {FIELD(queue_changes), true, "priority queues created, merged and destroyed", OMSHM_QUEUES},
    {FIELD(abandoned), false, "1 while the combiner's structure awaits repair", OMSHM_COMBINER},
    {FIELD(combined), true, "requests that another caller carried out",
     OMSHM_QUEUES | OMSHM_COMBINER},
    {FIELD(batches), true, "batches of combining queues", OMSHM_QUEUES},
    {FIELD(batch_steps), true, "comparisons in those batches", OMSHM_QUEUES},
    {FIELD(batch_path), true, "comparisons on their critical paths", OMSHM_QUEUES},
    {FIELD(batch_shares), true, "parts of them that waiting callers did", OMSHM_QUEUES},
    {FIELD(lists), false, "named lists", 0},
    {FIELD(listed), false, "items in named lists", 0},
    {FIELD(list_changes), true, "named lists created, destroyed and given a limit", 0},
    {FIELD(cursors), false, "cursors that keep a place", 0},
    {FIELD(tree_shape), false, "0 flat, 1 uniform, 2 exponential, 3 hybrid", WITH_TREE},
    {FIELD(tree_depth), false, "depth that the tree was made with", WITH_TREE},
    {FIELD(tree_subtree), false, "K, about the most groups under a child of the root", WITH_TREE},
    {FIELD(tree_levels), false, "levels of nodes between the groups and the root", WITH_TREE},
    {FIELD(nodes), false, "nodes on those levels", WITH_TREE},
    {FIELD(node_splits), true, "nodes split", WITH_TREE},
    {FIELD(node_refills), true, "small nodes merged or refilled", WITH_TREE},
    {FIELD(root_locks), true, "times that the root's lock was taken", WITH_TREE},
    {NULL, 0, false, NULL, 0},
};

uint64_t field_value(const struct field *field, const omshm_stats *stats)
{
    uint64_t value;
    memcpy(&value, (const char *)stats + field->offset, sizeof value);
    return value;
}

int other_clients(omshm *om, omshm_client **clients, size_t *count)
{
    size_t room = 0;
    size_t total = 16;
    int status = OMSHM_OK;
    *clients = NULL;
    while (status == OMSHM_OK && total > room) {
        room = 2 * total;
        *clients = resized(*clients, room, sizeof **clients);
        status = omshm_clients(om, *clients, room, &total);
    }
    *count = 0;
    for (size_t i = 0; status == OMSHM_OK && i < total; i++)
        if (((*clients)[i].state & OMSHM_CLIENT_SELF) == 0)
            (*clients)[(*count)++] = (*clients)[i];
    return status;
}
