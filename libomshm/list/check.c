#include "list/check.h"

#include "engine/audit.h"
#include "engine/grow.h"
#include "engine/wait_queue.h"
#include "list/arrays.h"
#include "list/group.h"
#include "list/handle.h"
#include "list/markers.h"
#include "list/rank/check.h"
#include "list/reclaim/ghosts.h"
#include "list/tree/labels.h"
#include "list/tree/levels.h"

#include <inttypes.h>

/* ---- Links and labels ---- */

/* The groups, or the nodes of all levels. */
struct kind {
    const struct view *view;
    const char *name;
    unsigned level; /* the one being checked */
    unsigned top;   /* of the list being checked */
    uint64_t fresh;
    struct tally found; /* those that are linked */
};

static bool is_member(const struct kind *kind, uint64_t member)
{
    return member != 0 && member < kind->fresh &&
           is_present(kind->view, pool_at(kind->level), member);
}

/* Children of one parent, which is to be the one before the parent of the previous ones. */
struct brood {
    uint32_t parent;
    uint64_t count;
};

static bool is_complete(const struct view *view, unsigned level, struct brood brood)
{
    uint32_t fan_out = fan_out_at(view, level + 1);
    return LOAD(&node_at(view, brood.parent)->children) == brood.count && brood.count <= fan_out &&
           (brood.count >= fewest_children(fan_out) || is_alone(view, level + 1, brood.parent));
}

/* Takes in the parent of the next member from the end, or 0 once all have been seen. */
static omi_status check_parent(const struct kind *kind, struct brood *brood, uint32_t parent)
{
    const struct view *view = kind->view;
    if (kind->level == kind->top || parent == brood->parent) {
        brood->count++;
        return OMSHM_OK;
    }
    if (brood->parent != 0 && !is_complete(view, kind->level, *brood))
        return FAULT(view->om, "I20", "node %" PRIu32 " has a wrong number of children",
                     brood->parent);
    if (brood->parent != 0 && neighbour_at(view, kind->level + 1, brood->parent, true) != parent)
        return FAULT(view->om, "I20", "the children of node %" PRIu32 " follow those of a stranger",
                     brood->parent);
    *brood = (struct brood){parent, 1};
    return OMSHM_OK;
}

/* Goes from the last member to the first. Matching links prove that the walk ends. */
static omi_status check_level(struct kind *kind, uint32_t last, uint32_t *first)
{
    const struct view *view = kind->view;
    unsigned level = kind->level;
    struct brood brood = {0, 0};
    uint64_t bound = 0;
    *first = 0;
    for (uint32_t member = last; member != 0 || *first == 0;) {
        uint64_t links =
            is_member(kind, member) ? LOAD(&links_at(view, level)[member]) : UINT64_MAX;
        if (links_prev(links) == GROUP_UNLINKED || links_next(links) != *first ||
            kind->found.count >= kind->fresh)
            return FAULT(view->om, "I1", "the link before %s %" PRIu32 " is broken", kind->name,
                         *first);
        uint32_t parent = parent_of(view, level, member);
        if (level != kind->top &&
            (!view_has_member(view, level + 1, parent) || !is_present(view, POOL_NODES, parent)))
            return FAULT(view->om, "I20", "%s %" PRIu32 " has no parent", kind->name, member);
        omi_status status = check_parent(kind, &brood, parent);
        if (status != OMSHM_OK)
            return status;
        struct leeway all = omi_labels_under(view, level, parent);
        uint64_t label = label_at(view, level, member);
        if (label <= all.low || label >= (brood.count == 1 ? all.low + all.width : bound))
            return FAULT(view->om, "I2", "the label of %s %" PRIu32 " is out of order", kind->name,
                         member);
        tally_add(&kind->found, member);
        bound = label;
        *first = member;
        member = links_prev(links);
    }
    return check_parent(kind, &brood, 0);
}

static struct kind kind_at(const struct view *view, unsigned level)
{
    return (struct kind){view, level != 0 ? "node" : "group",  level,
                         0,    pool_end(view, pool_at(level)), {0, 0}};
}

static omi_status check_idle(const struct view *view)
{
    const omshm *om = view->om;
    const struct revaluation *revaluations = view->regions[REGION_REVALUATIONS];
    for (uint32_t i = 0; i < slots_backed(om); i++)
        if ((is_tree(view) && LOAD(&handover_at(view, i)->children) != 0) ||
            pair_low(LOAD(&revaluations[i].subject)) != 0)
            return FAULT(om, "I10", "slot %" PRIu32 " shows work outside an update", i);
    return OMSHM_OK;
}

/* Verifies I1, I2 and I20 for one list, and finds its first group. */
static omi_status check_levels(struct kind *groups, struct kind *nodes, const struct list *list,
                               uint32_t *first_group)
{
    const struct view *view = groups->view;
    uint32_t last = end_group(list, OMSHM_TAIL);
    bool has_nodes = !is_member(groups, last) || !is_bare(view, last) || !is_alone(view, 0, last);
    groups->top = nodes->top = has_nodes ? top_level(view) : 0;
    omi_status status = check_level(groups, LOAD(&list->back) == last ? last : 0, first_group);
    for (nodes->level = 1; nodes->level <= nodes->top && status == OMSHM_OK; nodes->level++) {
        last = parent_of(view, nodes->level - 1, last);
        status = check_level(nodes, last, &(uint32_t){0});
    }
    return status;
}

/* ---- Groups and items ---- */

struct audit {
    const omshm *om;
    const struct list *list;
    const struct view *view;
    uint64_t fresh_index;

    uint64_t placed; /* items that have a slot in a group */
    uint64_t live;   /* those of them in the list being checked */
    uint64_t own;    /* and in the segment's own */
};

static bool is_index(const struct audit *audit, uint64_t index)
{
    return index != 0 && index < audit->fresh_index && is_present(audit->view, POOL_ITEMS, index);
}

static omi_status check_header(const struct audit *audit)
{
    uint64_t capacity = quota_limit(audit->om, POOL_ITEMS);
    uint64_t most = LOAD(&audit->om->header->max_capacity);
    if (capacity - 1 >= most || most > CAPACITY_LIMIT ||
        (capacity != most && omi_quota_used(audit->view, POOL_ITEMS) > capacity))
        return FAULT(audit->om, "I8", "its capacity of %" PRIu64 " is impossible", capacity);
    return OMSHM_OK;
}

static omi_status check_members(struct audit *audit, uint32_t number, bool before_front)
{
    const struct view *view = audit->view;
    const struct group *group = &groups_of(view)[number];
    uint64_t mask = 0;
    uint64_t ghosts = 0;
    uint32_t count = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&group->labels[slot]);
        uint32_t index = LOAD(&group->indices[slot]);
        if (label == 0)
            continue;
        uint64_t position = is_index(audit, index) ? LOAD(&positions_of(view)[index]) : 0;
        if (label >= LABEL_LIMIT || !position_is_at(position, number, label) ||
            slot_labelled(group, label) != slot)
            return FAULT(audit->om, "I3", "slot %u of group %" PRIu32 " disagrees with its item",
                         slot, number);
        if (before_front && position_is_live(position))
            return FAULT(audit->om, "I5", "group %" PRIu32 " has a live item before the front",
                         number);
        ghosts |= (uint64_t)(position_state(position) == ITEM_GHOST && !is_marker(view, index))
                  << slot;
        audit->live += position_is_live(position);
        mask |= UINT64_C(1) << slot;
        count++;
    }
    if (!omi_ghosts_are_noted(view, number, ghosts))
        return FAULT(audit->om, "I21", "nothing leads to a deleted item in group %" PRIu32, number);
    uint64_t occupancy = LOAD(&group->occupancy);
    if (occupancy_mask(occupancy) != mask || occupancy_count(occupancy) != count)
        return FAULT(audit->om, "I3", "group %" PRIu32 " miscounts its items", number);
    if (list_number_of(view, number) != number_of(view, audit->list) ||
        is_named_group(view, number) != is_named(view, audit->list) ||
        mask >> occupancy_room(occupancy) != 0)
        return FAULT(audit->om, "I22", "group %" PRIu32 " names another list than its own", number);
    if (count == 0 && !is_alone(view, 0, number))
        return FAULT(audit->om, "I4", "group %" PRIu32 " is empty", number);
    audit->placed += count;
    return OMSHM_OK;
}

static void prefetch_members(const struct audit *audit, uint32_t number)
{
    for (unsigned slot = 0; view_has_group(audit->view, number) && slot < GROUP_SLOTS; slot++) {
        uint32_t index = LOAD(&groups_of(audit->view)[number].indices[slot]);
        __builtin_prefetch(&positions_of(audit->view)[is_index(audit, index) ? index : 0]);
    }
}

/* The links have been checked, but writers may overtake a read-only check. */
static omi_status check_ring(struct audit *audit, uint32_t group)
{
    const struct view *view = audit->view;
    uint64_t front = LOAD(&audit->list->front);
    bool before_front = true;
    for (uint64_t left = last_group(view); left > 0 && view_has_group(view, group); left--) {
        uint32_t next = neighbour_at(view, 0, group, false);
        before_front &= group != front;
        prefetch_members(audit, next);
        omi_status status = check_members(audit, group, before_front);
        if (status != OMSHM_OK)
            return status;
        group = next;
    }
    return before_front ? FAULT(audit->om, "I5", "the front, %" PRIu64 ", is not linked", front)
                        : OMSHM_OK;
}

/* A fresh index may have a free word, if a death has come before it was handed out. */
static bool is_possible(const struct audit *audit, uint64_t index, uint64_t position)
{
    enum item_state state = position_state(position);
    if (position == 0 || generation_of(position) > LAST_GENERATION)
        return position == 0;
    if (state == ITEM_FREE && position != RETIRED_WORD)
        return index != 0 && (index < audit->fresh_index || position == free_word_make(0, 0));
    return is_index(audit, index) && state != ITEM_DYING &&
           (state == ITEM_FREE || generation_of(position) != 0);
}

static omi_status check_indices(const struct audit *audit)
{
    const omshm *om = audit->om;
    uint64_t live = 0;
    uint64_t ghosts = 0;
    struct tally used = {0, 0};
    struct tally markers = {0, 0};
    for (uint64_t index = 0; index < index_count(audit->view); index++) {
        uint64_t position = LOAD(&positions_of(audit->view)[index]);
        enum item_state state = position_state(position);
        if (!is_possible(audit, index, position))
            return FAULT(om, "I6", "index %" PRIu64 " is in an impossible state", index);
        if (position == RETIRED_WORD || (position != 0 && state != ITEM_FREE))
            tally_add(&used, index);
        live += position_is_live(position);
        if (state == ITEM_GHOST && is_marker(audit->view, (uint32_t)index)) {
            tally_add(&markers, index);
            continue;
        }
        ghosts += state == ITEM_GHOST;
        if (state == ITEM_GHOST &&
            ghost_stamp(audit->view, (uint32_t)index) > LOAD(&om->header->epoch))
            return FAULT(om, "I21", "index %" PRIu64 " was deleted in an epoch that has not begun",
                         index);
    }
    if (live + ghosts + markers.count != audit->placed)
        return FAULT(om, "I3", "%" PRIu64 " items have a place, but the groups hold %" PRIu64,
                     live + ghosts + markers.count, audit->placed);
    if (ghosts != counter_total(om, COUNT_GHOSTS_MADE) - counter_total(om, COUNT_GHOSTS_FREED) ||
        used.count - live - ghosts - markers.count != counter_total(om, COUNT_RETIRED))
        return FAULT(om, "I6", "%" PRIu64 " indices are deleted or retired, but it counts others",
                     used.count - live);
    if (live - audit->own != counter_total(om, COUNT_NAMED_IN) - counter_total(om, COUNT_NAMED_OUT))
        return FAULT(om, "I22", "its named lists have %" PRIu64 " items, but it counts others",
                     live - audit->own);
    omi_status status = omi_pool_check(audit->view, &omi_item_pool, used);
    if (status == OMSHM_OK)
        status = omi_markers_check(audit->view, markers);
    return status == OMSHM_OK ? omi_quota_check(audit->view, POOL_ITEMS, audit->own, "items")
                              : status;
}

/* ---- Lists ---- */

static omi_status check_words(const struct audit *audit, uint32_t first, struct tally *rank_nodes)
{
    const struct view *view = audit->view;
    const struct list *list = audit->list;
    bool is_own = !is_named(view, list);
    if (LOAD(&list->kind) > (is_own ? LIST_PLAIN : LIST_SORTED) ||
        LOAD(&list->edition) > LOAD(&list_words(view)->edition) ||
        LOAD(&list->length) != (is_own ? 0 : audit->live) || LOAD(&list->mending) != 0 ||
        (!is_ranked(list) && LOAD(&list->rank_root) != 0))
        return FAULT(audit->om, "I22", "the words of list %" PRIu32 " disagree with its items",
                     number_of(view, list));
    return is_ranked(list) ? omi_rank_check(view, list, first, rank_nodes) : OMSHM_OK;
}

omi_status omi_list_check(const struct view *view, struct tally used[POOL_LIMIT])
{
    struct audit audit = {.om = view->om,
                          .list = own_list(view),
                          .view = view,
                          .fresh_index = pool_end(view, POOL_ITEMS)};
    struct kind groups = kind_at(view, 0);
    struct kind nodes = kind_at(view, 1);
    omi_status status = check_header(&audit);
    for (; status == OMSHM_OK && audit.list != NULL; audit.list = next_list(view, audit.list)) {
        uint32_t first = 0;
        audit.live = 0;
        if ((status = check_levels(&groups, &nodes, audit.list, &first)) == OMSHM_OK &&
            (status = check_ring(&audit, first)) == OMSHM_OK)
            status = check_words(&audit, first, &used[POOL_RANKS]);
        audit.own = is_named(view, audit.list) ? audit.own : audit.live;
    }
    if (status == OMSHM_OK)
        status = omi_pool_check(view, &omi_group_pool, groups.found);
    if (status == OMSHM_OK && is_tree(view))
        status = omi_pool_check(view, &omi_node_pool, nodes.found);
    if (status == OMSHM_OK)
        status = check_idle(view);
    return status == OMSHM_OK ? check_indices(&audit) : status;
}
