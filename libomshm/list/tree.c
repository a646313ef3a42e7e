#include "list/tree.h"

#include "engine/lock.h"
#include "list/nodes.h"
#include "list/spares.h"

#define WHOLE (UINT64_C(1) << 20) /* 1, in the fractions below */

/*
 * By I20 a level has at most one node for every fewest_children() members of the level below, or
 * one in all. An eighth more covers those that the slots keep (spares.c).
 */
static void fit(omshm *om)
{
    uint64_t share = WHOLE; /* a level's nodes for each group */
    uint64_t total = 1;
    for (unsigned level = 1; level <= om->shape.levels; level++) {
        share = share / fewest_children(om->shape.fan_outs[level]) + 1;
        total += share + share / 8;
    }
    for (unsigned region = REGION_NODE_LABELS; region <= REGION_TREE_NODES; region++) {
        om->regions[region].shape.units_each = (uint32_t)(INDICES_PER_GROUP * WHOLE / total);
        om->regions[region].shape.extra = 2 * EXTRA_GROUPS * om->shape.levels;
    }
}

void omi_tree_inherit_locks(struct writer *heir)
{
    for (unsigned note = 0; note < NODE_NOTES; note++) {
        uint32_t node = LOAD(&tree_slot_of(heir)->held[note]);
        if (view_has_member(heir->view, 1, node))
            omi_lock_inherit(heir, HOLD_NODE + note, &node_at(heir->view, node)->lock);
    }
    omi_lock_inherit(heir, HOLD_SPARES, &list_header(heir->header)->spares_lock);
}

static omi_status repair(struct writer *heir)
{
    omi_tree_inherit_locks(heir);
    return omi_handover_finish(heir);
}

void omi_tree_stat(const struct view *view, omshm_stats *stats)
{
    const struct list_header *list = list_header(view->om->header);
    uint64_t unused[2] = {0, chained(&list->nodes)};
    for (uint32_t i = 0; i < slots_used(view->om); i++) {
        const struct tree_slot *slot = tree_slot_at(view, i);
        stats->splits += LOAD(&slot->splits);
        unused[0] += chained(&slot->spares[0]);
        unused[1] += chained(&slot->spares[1]);
    }
    uint64_t nodes = LOAD(&list->nodes.fresh) - 1;
    omshm_options options;
    omi_shape_options(view->om->identity.tree, &options);
    stats->groups -= min64(unused[0], stats->groups);
    stats->tree_shape = options.tree_shape;
    stats->tree_depth = options.tree_depth;
    stats->tree_subtree = options.tree_subtree;
    stats->tree_levels = top_level(view);
    stats->nodes = nodes - min64(unused[1], nodes);
    stats->node_splits = LOAD(&list->node_splits);
    stats->node_refills = LOAD(&list->node_refills);
}

/* The list makes and checks all its levels, and a snapshot has only the tree word. */
/* clang-format off */
const struct structure omi_tree = {
    .feature = FEATURE_TREE,
    .regions = {
        [REGION_NODE_LABELS] = {.shape = PER_INDEX(word64), .kept_until_close = true},
        [REGION_NODE_LINKS] = {.shape = PER_INDEX(word64), .journaled = true},
        [REGION_TREE_NODES] = {.shape = PER_INDEX(struct tree_node), .journaled = true},
        [REGION_TREE_SLOTS] = {.shape = {sizeof(struct tree_slot), 0, SLOT_COUNT, SCALE_INDICES},
                               .journaled = true},
    },
    .fit = fit,
    .repair = repair,
};
/* clang-format on */
