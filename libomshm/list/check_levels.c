#include "list/check_levels.h"

#include "engine/audit.h"
#include "list/labels.h"
#include "list/spares.h"

#include <inttypes.h>

/* The groups, or the nodes of all levels. */
struct kind {
    const struct view *view;
    const char *name;
    unsigned level; /* the one being checked */
    uint64_t fresh;
    struct tally found; /* linked or free */
};

static bool is_member(const struct kind *kind, uint64_t member)
{
    return member != 0 && member < kind->fresh;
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
    if (kind->level == top_level(view) || parent == brood->parent) {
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
        if (links_next(links) != *first || kind->found.count >= kind->fresh)
            return FAULT(view->om, "I1", "the link before %s %" PRIu32 " is broken", kind->name,
                         *first);
        uint32_t parent = parent_of(view, level, member);
        if (level != top_level(view) && !view_has_member(view, level + 1, parent))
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

static bool tally_chain(struct kind *kind, uint64_t chain)
{
    uint32_t member = chain_first(chain);
    for (uint32_t left = chain_count(chain); left > 0; left--) {
        if (!is_member(kind, member) || is_linked(kind->view, kind->level, member) ||
            kind->found.count >= kind->fresh)
            return false;
        tally_add(&kind->found, member);
        member = neighbour_at(kind->view, kind->level, member, false);
    }
    return true;
}

static bool tally_spares(struct kind *kind, const struct spares *spares)
{
    return tally_chain(kind, LOAD(&spares->ready)) && tally_chain(kind, LOAD(&spares->resting));
}

static omi_status check_spares(struct kind *kind)
{
    const struct view *view = kind->view;
    struct tally all = {0};
    for (uint64_t member = 1; member < kind->fresh; member++)
        tally_add(&all, member);
    bool is_sound = tally_spares(kind, common_spares(view->om->header, kind->level));
    for (uint32_t i = 0; is_tree(view) && i < SLOT_COUNT && is_sound; i++)
        is_sound = tally_spares(kind, &tree_slot_at(view, i)->spares[kind->level != 0]);
    if (!is_sound || !tally_equal(all, kind->found))
        return FAULT(view->om, "I7", "its %" PRIu64 " %ss are not each linked or free once",
                     all.count, kind->name);
    return OMSHM_OK;
}

static omi_status begin(struct kind *kind, const struct view *view, unsigned level)
{
    *kind = (struct kind){view,
                          level != 0 ? "node" : "group",
                          level,
                          LOAD(&common_spares(view->om->header, level)->fresh),
                          {0, 0}};
    if (kind->fresh < 2 || kind->fresh - 1 > last_at(view, level))
        return FAULT(view->om, "I7", "it claims to have used %" PRIu64 " %ss", kind->fresh,
                     kind->name);
    return OMSHM_OK;
}

static omi_status check_idle(const struct view *view)
{
    const omshm *om = view->om;
    for (uint32_t node = 1; node <= last_at(view, 1); node++)
        if (!lock_is_sound(om, &node_at(view, node)->lock))
            return FAULT(om, "I10", "the lock of node %" PRIu32 " is held by no one", node);
    for (uint32_t i = 0; i < SLOT_COUNT; i++)
        if (LOAD(&tree_slot_at(view, i)->handover.children) != 0)
            return FAULT(om, "I10", "slot %" PRIu32 " has a handover outside an update", i);
    return omi_audit_header_lock(om, &list_header(om->header)->spares_lock);
}

static omi_status check_nodes(const struct view *view, uint32_t last)
{
    struct kind nodes;
    omi_status status = begin(&nodes, view, 1);
    for (unsigned level = 1; level <= top_level(view) && status == OMSHM_OK; level++) {
        uint32_t first;
        last = parent_of(view, level - 1, last);
        nodes.level = level;
        status = check_level(&nodes, last, &first);
    }
    if (status == OMSHM_OK)
        status = check_spares(&nodes);
    return status == OMSHM_OK ? check_idle(view) : status;
}

omi_status omi_check_levels(const struct view *view, uint32_t *first_group)
{
    struct kind groups;
    uint64_t ends = LOAD(&links_of(view)[0]);
    omi_status status = begin(&groups, view, 0);
    if (status == OMSHM_OK)
        status = check_level(&groups, links_prev(ends), first_group);
    if (status == OMSHM_OK && links_next(ends) != (is_tree(view) ? 0 : *first_group))
        status =
            FAULT(view->om, "I1", "the ring does not close before group %" PRIu32, *first_group);
    if (status == OMSHM_OK)
        status = check_spares(&groups);
    return status == OMSHM_OK && is_tree(view) ? check_nodes(view, links_prev(ends)) : status;
}
