#include "list/tree/levels.h"

#include "list/tree/labels.h"

/* ---- Laying out a draft ---- */

/* Members that are numbered in their order. */
struct row {
    unsigned level;
    uint32_t first, count;
};

/* They lie in the middle half of the labels, with room to grow at both ends. */
static void label_children(const struct view *view, struct row children, uint32_t parent)
{
    struct leeway all = omi_labels_under(view, children.level, parent);
    uint64_t step = all.width / 2 / (children.count + 1);
    for (uint32_t rank = 0; rank < children.count; rank++)
        STORE(&labels_at(view, children.level)[children.first + rank],
              (all.low + all.width / 4 + (rank + 1) * step) << GROUP_TAG_BITS);
}

static void link_row(const struct view *view, struct row row)
{
    uint32_t last = row.first + row.count - 1;
    for (uint32_t member = row.first; member <= last; member++)
        STORE(&links_at(view, row.level)[member],
              pair_make(member < last ? member + 1 : 0, member > row.first ? member - 1 : 0));
}

/* Nodes are up to three quarters full, and so at least half full unless there is only one (I20). */
static struct row build_parents(const struct view *view, struct row children)
{
    uint32_t fan_out = fan_out_at(view, children.level + 1);
    uint32_t fill = children.count <= fan_out ? fan_out : fan_out - fan_out / 4;
    uint32_t count = (children.count + fill - 1) / fill;
    uint32_t first = omi_pool_take_fresh(view, POOL_NODES, count);
    struct row parents = {children.level + 1, first, count};
    for (uint32_t rank = 0; first != 0 && rank < parents.count; rank++) {
        struct row family = {children.level, children.first,
                             children.count / (parents.count - rank)};
        label_children(view, family, first + rank);
        STORE(&node_at(view, first + rank)->children, family.count);
        children.first += family.count;
        children.count -= family.count;
    }
    return parents;
}

uint32_t omi_build_levels(const struct view *view, struct list *list, uint32_t groups)
{
    uint32_t first = omi_pool_take_fresh(view, POOL_GROUPS, groups);
    unsigned top = groups == 1 && is_named(view, list) ? 0 : top_level(view);
    STORE(&list->front, first);
    STORE(&list->back, first + groups - 1);
    for (struct row row = {0, first, groups}; row.first != 0; row = build_parents(view, row)) {
        link_row(view, row);
        if (row.level == top) {
            label_children(view, row, 0);
            return first;
        }
    }
    return 0;
}
