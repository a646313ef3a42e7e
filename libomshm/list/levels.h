/* The levels of the tree in a view. A flat list has only level 0, the groups, under the root. */
#ifndef OMSHM_LIST_LEVELS_H
#define OMSHM_LIST_LEVELS_H

#include "base/error.h"
#include "list/arrays.h"

/* Its members are the children of the root. */
static ALWAYS_INLINE unsigned top_level(const struct view *view)
{
    return view->om->shape.levels;
}

static ALWAYS_INLINE bool is_tree(const struct view *view)
{
    return top_level(view) != 0;
}

static inline uint32_t fan_out_at(const struct view *view, unsigned level)
{
    return view->om->shape.fan_outs[level];
}

static ALWAYS_INLINE word64 *labels_at(const struct view *view, unsigned level)
{
    return view->arrays[level != 0 ? REGION_NODE_LABELS : REGION_LABELS].start;
}

static ALWAYS_INLINE unsigned links_region(unsigned level)
{
    return level != 0 ? REGION_NODE_LINKS : REGION_LINKS;
}

static ALWAYS_INLINE word64 *links_at(const struct view *view, unsigned level)
{
    return view->arrays[links_region(level)].start;
}

static ALWAYS_INLINE uint64_t last_at(const struct view *view, unsigned level)
{
    return view->arrays[level != 0 ? REGION_NODE_LABELS : REGION_LABELS].last;
}

/* Whether the number is that of a group or node within the view, and not 0. */
static ALWAYS_INLINE bool view_has_member(const struct view *view, unsigned level, uint64_t member)
{
    return member - 1 < last_at(view, level);
}

static inline struct tree_node *node_at(const struct view *view, uint32_t node)
{
    return (struct tree_node *)view->arrays[REGION_TREE_NODES].start + node;
}

/* `number` counts from 0. */
static inline struct tree_slot *tree_slot_at(const struct view *view, uint32_t number)
{
    return (struct tree_slot *)view->arrays[REGION_TREE_SLOTS].start + number;
}

static inline struct tree_slot *tree_slot_of(const struct writer *writer)
{
    return tree_slot_at(writer->view, writer->owner - 1);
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

static inline omi_status fail_level(const omshm *om, unsigned level)
{
    return FAIL(OMSHM_ECORRUPT, name_of(om), "%s",
                level == 0 ? "the ring of groups is damaged (I1)"
                           : "the tree's nodes are damaged (I20)");
}

#endif
