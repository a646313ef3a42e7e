#include "list/tree/nodes.h"

#include "list/list.h"
#include "list/reclaim/capacity.h"
#include "list/tree/levels.h"
#include "list/tree/merge.h"
#include "list/tree/ring.h"

struct handover_plan {
    unsigned level; /* of the children */
    uint32_t source, target;
    uint32_t first, count;
    bool goes_back; /* the target comes before the source */
};

static uint64_t children_of(const struct view *view, uint32_t node)
{
    return LOAD(&node_at(view, node)->children);
}

/* Steps from one child to the next. False at the node's edge, or on damage. */
static bool step_within(const struct view *view, struct family family, uint32_t *child, bool back)
{
    uint32_t next = neighbour_at(view, family.level - 1, *child, back);
    if (!view_has_member(view, family.level - 1, next) ||
        parent_of(view, family.level - 1, next) != family.node)
        return false;
    *child = next;
    return true;
}

/* The node's first or last child, or 0 on damage. */
static uint32_t edge_child(const struct view *view, struct family family, bool first)
{
    uint32_t child = family.child;
    for (uint32_t left = fan_out_at(view, family.level); left > 0; left--)
        if (!step_within(view, family, &child, first))
            return child;
    return 0;
}

/* The same for the nearer edge, since each step is a cache miss. */
static uint32_t nearer_edge_child(const struct view *view, struct family family, bool *first)
{
    uint32_t reached[2] = {family.child, family.child};
    for (uint32_t steps = 0; steps <= fan_out_at(view, family.level); steps++) {
        *first = steps % 2;
        if (!step_within(view, family, &reached[*first], *first))
            return reached[*first];
    }
    return 0;
}

/* Finds labels in the target, and commits the handover together with what `journal` has. */
static omi_status hand_over(struct writer *writer, struct handover_plan plan,
                            struct journal *journal)
{
    const struct view *view = writer->view;
    if (!view_has_member(view, plan.level, plan.first))
        return fail_level(view->om, 1);
    uint32_t beyond = neighbour_at(view, plan.level, plan.first, plan.goes_back);
    if (beyond > last_at(view, plan.level))
        return fail_level(view->om, 1);
    struct spot spot = {plan.level, plan.target, plan.goes_back ? beyond : 0,
                        plan.goes_back ? 0 : beyond};
    struct leeway leeway;
    omi_status status = omi_labels_ensure_leeway(writer, spot, plan.count, &leeway);
    if (status != OMSHM_OK)
        return status;
    uint64_t step = leeway.width / (plan.count + UINT64_C(1));
    struct handover *handover = handover_at(view, writer->owner - 1);
    STORE(&handover->source, plan.source);
    STORE(&handover->target, plan.target);
    STORE(&handover->level, plan.level);
    STORE(&handover->label, leeway.low + (plan.goes_back ? step : leeway.width - step));
    STORE(&handover->step, plan.goes_back ? step : -step);
    journal_add(journal, &handover->children, pair_make(plan.first, plan.count));
    omi_journal_commit(journal);
    return omi_handover_finish(writer);
}

omi_status omi_node_split(struct writer *writer, struct family family, uint32_t target)
{
    const struct view *view = writer->view;
    struct handover_plan plan = {.level = family.level - 1,
                                 .source = family.node,
                                 .target = target,
                                 .count = fan_out_at(view, family.level) / 2};
    plan.first = nearer_edge_child(view, family, &plan.goes_back);
    if (children_of(view, family.node) != fan_out_at(view, family.level))
        return fail_level(view->om, 1);
    STORE(&node_at(view, target)->children, 0);
    struct journal journal;
    journal_begin(&journal, writer);
    omi_status status = omi_ring_link(
        writer, &journal, target,
        (struct link_position){family.level, family.node, plan.goes_back, TREND_NONE});
    if (status == OMSHM_OK && (status = hand_over(writer, plan, &journal)) == OMSHM_OK)
        count_up(writer, COUNT_NODE_SPLITS, 1);
    return status;
}

omi_status omi_node_refill(struct writer *writer, struct family family)
{
    const struct view *view = writer->view;
    bool before = refills_from_before(view, family);
    uint32_t other = neighbour_at(view, family.level, family.node, before);
    uint64_t ours = children_of(view, family.node);
    uint64_t theirs = children_of(view, other);
    struct handover_plan plan = {
        family.level - 1, family.node, other, edge_child(view, family, before),
        (uint32_t)ours,   before};
    if (plan.first == 0 || ours == 0 || theirs > fan_out_at(view, family.level))
        return fail_level(view->om, 1);
    if (ours + theirs > fan_out_at(view, family.level))
        plan = (struct handover_plan){plan.level,
                                      other,
                                      family.node,
                                      neighbour_at(view, plan.level, plan.first, before),
                                      (uint32_t)(theirs - (ours + theirs) / 2),
                                      !before};
    struct journal journal;
    journal_begin(&journal, writer);
    omi_status status = hand_over(writer, plan, &journal);
    if (status == OMSHM_OK)
        count_up(writer, COUNT_NODE_REFILLS, 1);
    return status;
}

/* False on damage. */
static bool move_children(struct writer *writer, const struct handover *handover,
                          struct handover_plan plan)
{
    const struct view *view = writer->view;
    uint64_t label = LOAD(&handover->label);
    uint64_t step = LOAD(&handover->step);
    uint32_t child = plan.first;
    for (uint32_t left = plan.count; left > 0; left--, label += step) {
        if (!view_has_member(view, plan.level, child))
            return false;
        if (parent_of(view, plan.level, child) == plan.source)
            omi_label_write(writer, plan.level, child, label);
        child = neighbour_at(view, plan.level, child, (int64_t)step < 0);
    }
    return true;
}

omi_status omi_handover_finish(struct writer *writer)
{
    const struct view *view = writer->view;
    struct handover *handover = handover_at(view, writer->owner - 1);
    uint64_t children = LOAD(&handover->children);
    uint64_t level = LOAD(&handover->level);
    struct handover_plan plan = {(unsigned)level,         LOAD(&handover->source),
                                 LOAD(&handover->target), pair_low(children),
                                 pair_high(children),     false};
    if (children == 0)
        return OMSHM_OK;
    if (level >= top_level(view) || plan.count > fan_out_at(view, plan.level + 1) ||
        !view_has_member(view, 1, plan.source) || !view_has_member(view, 1, plan.target) ||
        !move_children(writer, handover, plan))
        return fail_level(view->om, 1);
    struct journal journal;
    journal_begin(&journal, writer);
    uint64_t left = children_of(view, plan.source) - plan.count;
    omi_status status = OMSHM_OK;
    if (left == 0)
        status = omi_ring_cut(writer, &journal, plan.level + 1, plan.source);
    else
        journal_add_in(&journal, REGION_NODES, &node_at(view, plan.source)->children, left);
    journal_add_in(&journal, REGION_NODES, &node_at(view, plan.target)->children,
                   children_of(view, plan.target) + plan.count);
    journal_add(&journal, &handover->children, 0);
    if (status == OMSHM_OK)
        omi_journal_commit(&journal);
    return status;
}

/* ---- The structure ---- */

const struct pool_plan omi_node_pool = {
    .number = POOL_NODES,
    .name = "nodes",
    .map = REGION_NODE_MAP,
    .links = REGION_NODE_LINKS,
    .free_mark = (uint64_t)GROUP_UNLINKED << 32,
    .rests = true,
    .share = 128,
    .least_batch = THRESHOLD(2, 1),
    .most_batch = THRESHOLD(64, 2),
    .largest_step = 4096,
    .largest_size = UINT64_C(1) << 31,
    .least_size = omi_least_nodes,
};

static void tidy_tree(struct writer *writer)
{
    omi_merge_ahead(writer);
    omi_pool_tidy(writer, &omi_node_pool);
}

static void stat_tree(const struct view *view, omshm_stats *stats)
{
    omshm_options options;
    omi_shape_options(view->om->identity.shape, &options);
    stats->tree_shape = options.tree_shape;
    stats->tree_depth = options.tree_depth;
    stats->tree_subtree = options.tree_subtree;
    stats->tree_levels = top_level(view);
    stats->nodes = omi_pool_in_use(view->om, POOL_NODES);
}

/* clang-format off */
#define NODE_LOCK {REGION_NODES, offsetof(struct tree_node, lock), sizeof(struct tree_node), OMSHM_LOCK_NODE, "node"}

/* The list makes and checks all its levels, and a snapshot has only the tree word. */
const struct structure omi_tree = {
    .needs_shape = true,
    .regions = {
        [REGION_NODE_LABELS] = {sizeof(word64), .scale = POOL_NODES, .kept_until_close = true},
        [REGION_NODE_LINKS] = {sizeof(word64), .scale = POOL_NODES},
        [REGION_NODES] = {sizeof(struct tree_node), .scale = POOL_NODES},
        [REGION_NODE_MAP] = {sizeof(word64), .scale = POOL_NODES, .sharers = CHUNK},
        ABSENT_REGION(POOL_NODES),
        CHANGES_REGION(POOL_NODES, 1),
        [REGION_HANDOVERS] = {sizeof(struct handover), .scale = SCALE_SLOTS},
    },
    .locks = {[HOLD_NODE] = NODE_LOCK, NODE_LOCK, NODE_LOCK, NODE_LOCK, NODE_LOCK, NODE_LOCK},
    .pools = {[POOL_NODES] = &omi_node_pool},
    .counters = {
        [COUNT_NODE_SPLITS] = offsetof(omshm_stats, node_splits),
        [COUNT_NODE_REFILLS] = offsetof(omshm_stats, node_refills),
    },
    .repair = omi_handover_finish,
    .tidy = tidy_tree,
    .stat = stat_tree,
};
/* clang-format on */
