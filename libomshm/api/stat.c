/* Statistics. They take no lock and write nothing to the segment. */
#include "base/error.h"
#include "base/sized.h"
#include "cells/cells.h"
#include "combine/combiner.h"
#include "engine/grow.h"
#include "list/counts.h"
#include "list/tree.h"
#include "queues/queues.h"
#include "records/records.h"

int omshm_stat(omshm *om, omshm_stats *stats)
{
    if (om == NULL || stats == NULL)
        return fail_null(om == NULL ? "om" : "stats");
    size_t size;
    struct extents extents;
    omi_status status = sized_size(stats, "OMSHM_STATS_INIT", &size);
    if (status == OMSHM_OK)
        status = omi_extents_read(&extents, om->header, name_of(om));
    if (status != OMSHM_OK)
        return status;
    omi_view_refresh(om); /* without it, only a dead writer's last update can be missed */
    const struct header *header = om->header;
    omshm_stats ours = {
        .size = size,
        .capacity = LOAD(&header->capacity),
        .max_capacity = om->identity.max_capacity,
        .bytes = omi_backed_bytes(&om->identity, header, last_room(&extents)),
        .resizes = LOAD(&header->resizes),
        .recoveries = LOAD(&header->recoveries),
        .retired = indices_retired(om),
        .numa_policy = om->identity.numa_policy,
        .numa_node = om->identity.numa_node,
        .created_ms = om->identity.created_ms,
        .format = om->identity.format,
        .features = om->features & ~FEATURE_TREE,
        .max_bytes = om->identity.max_bytes,
        .used_bytes = has_cells(om) ? omi_cells_used_bytes(om) : 0,
        /* The one system call, which a struct that ends before this field does without. */
        .unlinked = size > offsetof(omshm_stats, unlinked) && omi_object_unlinked(&om->object),
    };
    omi_list_stat(om, &ours);
    if (has_records(om))
        omi_records_stat(om, &ours);
    const struct view *view = view_enter(om);
    if (has_tree(om))
        omi_tree_stat(view, &ours);
    if (has_queues(om))
        omi_queues_stat(view, &ours);
    if (has_queues(om) || has_combiner(om))
        ours.combined = omi_requests_served(view);
    ours.abandoned = has_combiner(om) && LOAD(&combiner_of(view)->abandoned);
    view_leave();
    sized_fill(stats, size, &ours, sizeof ours);
    return OMSHM_OK;
}
