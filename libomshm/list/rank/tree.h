/*
 * The B-tree above the groups of a ranked list. Each child word counts the live items below it, so
 * a way up gives an item's position, and a way down the item at a position. The list's lock guards
 * all of it.
 *
 * Only the parent words are committed. A child is in a node if its parent word says so, and the
 * node lists it before that and a little after. All else follows from the items. So an update notes
 * at most two nodes in `mending`, and a repair works out those and their ancestors afresh.
 */
#ifndef OMSHM_LIST_RANK_TREE_H
#define OMSHM_LIST_RANK_TREE_H

#include "engine/journal.h"
#include "engine/structure.h"
#include "engine/wait_queue.h"
#include "list/locks.h"

extern const struct pool_plan omi_rank_pool;

static inline uint32_t child_of(uint64_t word)
{
    return pair_low(word);
}

static inline uint32_t count_below(uint64_t word)
{
    return pair_high(word);
}

/* NULL unless the number can be that of a node. */
static ALWAYS_INLINE struct rank_node *rank_node(const struct view *view, uint64_t number)
{
    return LIKELY(view_has(view, POOL_RANKS, number)) && is_present(view, POOL_RANKS, number)
               ? (struct rank_node *)view->regions[REGION_RANKS] + number
               : NULL;
}

static ALWAYS_INLINE unsigned size_of(const struct rank_node *node)
{
    return (unsigned)min64(LOAD(&node->size), RANK_FAN_OUT);
}

/* Of a group at level 0, or else of a node. */
static ALWAYS_INLINE word64 *parent_word(const struct view *view, unsigned level, uint32_t child)
{
    return level == 0 ? &groups_of(view)[child].listing
                      : (word64 *)view->regions[REGION_RANK_PARENTS] + child;
}

/* 0 for the root, and for the only group of a list. */
static ALWAYS_INLINE uint32_t rank_parent(const struct view *view, unsigned level, uint32_t child)
{
    return pair_low(LOAD(parent_word(view, level, child)));
}

/* A place on the way from a group to the root. */
struct ascent {
    uint32_t child, number; /* of a group or node, and of its parent */
    unsigned level;         /* of that */
    struct rank_node *node;
    unsigned at;     /* where it lists the child */
    uint64_t before; /* live items below its earlier children */
};

static ALWAYS_INLINE struct ascent ascent_from(unsigned level, uint32_t child)
{
    return (struct ascent){.number = child, .level = level};
}

/* Goes up a level. If it cannot, `number` is 0 at the root, and something else on damage. */
static ALWAYS_INLINE bool ascend(const struct view *view, struct ascent *way)
{
    COUNT_STEP();
    way->child = way->number;
    way->number = rank_parent(view, way->level++, way->child);
    way->node = way->level <= RANK_LEVELS ? rank_node(view, way->number) : NULL;
    unsigned size = way->node != NULL ? size_of(way->node) : 0;
    way->before = 0;
    for (way->at = 0; way->at < size; way->at++) {
        uint64_t word = LOAD(&way->node->children[way->at]);
        if (child_of(word) == way->child)
            return true;
        way->before += count_below(word);
    }
    return false;
}

/* STALE_VIEW, or else damage. */
enum outcome omi_fail_ranks(const struct view *view) __attribute__((cold));

/* What a parent is to know of a child. */
struct summary {
    uint64_t word, key;
};

/* Of a group at level 0, or else of a node. */
struct summary omi_rank_summarise(const struct view *view, const struct list *list, unsigned level,
                                  uint32_t child);

/* ---- Items ---- */

/* An item has come to the group, has left it, or with a change of 0 is about to get a new value. */
void omi_rank_count(const struct view *view, struct list *list, uint32_t group, int change,
                    uint64_t value);

/* Any number of items have come or left. */
void omi_rank_recount(const struct view *view, const struct list *list, uint32_t group);

/* ---- Groups ---- */

/* Sees to it that the group can have a neighbour. It may return NEEDS. */
enum outcome omi_rank_make_room(struct writer *writer, struct list *list, uint32_t group);

/*
 * Lists a new group beside that one, and returns its parent. The journal that links the group is to
 * store its listing, and to end the mending.
 */
uint32_t omi_rank_add(const struct view *view, struct list *list, uint32_t beside, bool before,
                      uint32_t group);

/* After the journal that has unlinked a group, and noted its former parent in `mending`. */
omi_status omi_rank_remove(struct writer *writer, struct list *list, uint32_t group);

/* Frees the nodes of a list that has one group. */
omi_status omi_rank_collapse(struct writer *writer, struct list *list);

/* The heir holds the list. */
omi_status omi_rank_repair(struct writer *heir, struct list *list);

/* ---- Drafts ---- */

/* The nodes that omi_rank_build() takes for so many groups. */
uint64_t omi_rank_nodes_for(uint64_t groups);

/* For a list of so many groups from `first` on, which have their items. False if nodes run out. */
bool omi_rank_build(const struct view *view, struct list *list, uint32_t first, uint32_t groups);

#endif
