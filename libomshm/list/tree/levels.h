/* The levels of the tree in a view. A flat list has only level 0, the groups, under the root. */
#ifndef OMSHM_LIST_TREE_LEVELS_H
#define OMSHM_LIST_TREE_LEVELS_H

#include "base/error.h"
#include "list/locks.h"
#include "segment/view.h"

/* Its members are the children of the root. */
static ALWAYS_INLINE unsigned top_level(const struct view *view)
{
    return list_local(view->om)->shape.levels;
}

static ALWAYS_INLINE bool is_tree(const struct view *view)
{
    return top_level(view) != 0;
}

static inline uint32_t fan_out_at(const struct view *view, unsigned level)
{
    return list_local(view->om)->shape.fan_outs[level];
}

static ALWAYS_INLINE word64 *labels_at(const struct view *view, unsigned level)
{
    return view->regions[level != 0 ? REGION_NODE_LABELS : REGION_LABELS];
}

static ALWAYS_INLINE unsigned links_region(unsigned level)
{
    return level != 0 ? REGION_NODE_LINKS : REGION_LINKS;
}

static ALWAYS_INLINE word64 *links_at(const struct view *view, unsigned level)
{
    return view->regions[links_region(level)];
}

static ALWAYS_INLINE unsigned pool_at(unsigned level)
{
    return level != 0 ? POOL_NODES : POOL_GROUPS;
}

static ALWAYS_INLINE uint64_t last_at(const struct view *view, unsigned level)
{
    return view->lasts[pool_at(level)];
}

/* Whether the number is that of a group or node within the view, and not 0. */
static ALWAYS_INLINE bool view_has_member(const struct view *view, unsigned level, uint64_t member)
{
    return member - 1 < last_at(view, level);
}

static inline struct tree_node *node_at(const struct view *view, uint32_t node)
{
    return (struct tree_node *)view->regions[REGION_NODES] + node;
}

/* `number` is a slot's. */
static inline struct handover *handover_at(const struct view *view, uint32_t number)
{
    return (struct handover *)view->regions[REGION_HANDOVERS] + number;
}

/* A label with its parent above it. It orders the children of one node, or of the root. */
static inline uint64_t label_at(const struct view *view, unsigned level, uint32_t member)
{
    return LOAD(&labels_at(view, level)[member]) >> GROUP_TAG_BITS;
}

/* 0 for the root. It may lie beyond the view. */
static inline uint32_t parent_of(const struct view *view, unsigned level, uint32_t member)
{
    return level == top_level(view)
               ? 0
               : (uint32_t)(LOAD(&labels_at(view, level)[member]) >> PARENT_SHIFT);
}

static inline uint32_t neighbour_at(const struct view *view, unsigned level, uint32_t member,
                                    bool back)
{
    uint64_t links = LOAD(&links_at(view, level)[member]);
    return back ? links_prev(links) : links_next(links);
}

static inline bool is_linked(const struct view *view, unsigned level, uint32_t member)
{
    return neighbour_at(view, level, member, true) != GROUP_UNLINKED;
}

/* Whether it has its level to itself. That lasts while the caller holds the member's own lock. */
static inline bool is_alone(const struct view *view, unsigned level, uint32_t member)
{
    return LOAD(&links_at(view, level)[member]) == pair_make(0, 0);
}

/* Whether the group is that of a bare list in a tree. */
static inline bool is_bare(const struct view *view, uint32_t group)
{
    return is_named_group(view, group) && is_tree(view) && parent_of(view, 0, group) == 0;
}

static inline omi_status fail_level(const omshm *om, unsigned level)
{
    return FAIL(OMSHM_ECORRUPT, name_of(om), "%s",
                level == 0 ? "the chain of groups is damaged (I1)"
                           : "the tree's nodes are damaged (I20)");
}

/* ---- Laying out a draft ---- */

/*
 * Gives a list so many fresh groups, linked and labelled by rising number, and the nodes above
 * them. Returns the first, or 0 if the pools have too few.
 */
uint32_t omi_build_levels(const struct view *view, struct list *list, uint32_t groups);

#endif
