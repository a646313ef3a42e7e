/* The shape of a combining queue's binary heap: finding its nodes, and adding and freeing cells. */
#ifndef OMSHM_QUEUES_COMBINING_TRIPLES_H
#define OMSHM_QUEUES_COMBINING_TRIPLES_H

#include "queues/heap.h"
#include "queues/walk.h"

#define MOST_DEPTH 48U

/* A heap, with the number of nodes that it had when this was made. */
struct tree {
    struct arena *arena;
    uint32_t root;
    uint64_t size;
};

static ALWAYS_INLINE uint64_t count_of(const struct lane *lane)
{
    return LOAD(&lane->state) >> COUNT_SHIFT;
}

static ALWAYS_INLINE uint64_t triples_of(const struct lane *lane)
{
    return pair_high(LOAD(&lane->root));
}

static ALWAYS_INLINE enum task task_of(const struct lane *lane)
{
    return (enum task)(LOAD(&lane->state) >> TASK_SHIFT & 3);
}

static ALWAYS_INLINE struct tree tree_in(struct arena *arena, const struct lane *lane)
{
    return (struct tree){arena, root_block(lane), count_of(lane) + (task_of(lane) == TASK_FILL)};
}

static ALWAYS_INLINE struct tree tree_of(struct heap *heap)
{
    return tree_in(&heap->arena, heap->lane);
}

static ALWAYS_INLINE unsigned depth_of(uint64_t number)
{
    return 63 - (unsigned)__builtin_clzll(number | 1);
}

/* Whether `lower` is a descendant of `upper`. Nothing is one of 0, and 0 is none. */
static ALWAYS_INLINE bool is_below(uint64_t lower, uint64_t upper)
{
    return upper != 0 && lower > upper && lower >> (depth_of(lower) - depth_of(upper)) == upper;
}

/* A node's *position* is how many nodes fill up before it. */
static ALWAYS_INLINE uint64_t position_of(uint64_t number)
{
    unsigned depth = depth_of(number);
    uint64_t within = depth % 2 * (1 + number % 2);
    return 3 * (number >> depth % 2) - (UINT64_C(2) << (depth & ~1U)) - 1 + within;
}

static ALWAYS_INLINE uint64_t number_at(uint64_t position)
{
    uint64_t triple = position / 3;
    uint64_t level = UINT64_C(1) << (depth_of(3 * triple + 1) & ~1U);
    uint64_t top = level + triple - level / 3;
    return position % 3 == 0 ? top : 2 * top + position % 3 - 1;
}

static ALWAYS_INLINE struct triple *triple_at(struct tree tree, uint32_t cell)
{
    if (UNLIKELY(!arena_reaches(tree.arena, cell))) {
        tree.arena->strayed = true;
        cell = 0;
    }
    return (void *)(tree.arena->cells + (size_t)cell * CELL_BYTES);
}

static ALWAYS_INLINE uint32_t cell_of(struct tree tree, uint64_t number)
{
    uint32_t cell = tree.root;
    for (unsigned below = depth_of(number); below >= 2; below -= 2)
        cell = LOAD(&triple_at(tree, cell)->below[number >> (below - 2) & 3]);
    return cell;
}

static ALWAYS_INLINE struct stored_element *node_in(struct triple *triple, uint64_t number)
{
    return &triple->nodes[depth_of(number) % 2 * (1 + number % 2)];
}

static ALWAYS_INLINE struct stored_element *node_of(struct tree tree, uint64_t number)
{
    return node_in(triple_at(tree, cell_of(tree, number)), number);
}

static ALWAYS_INLINE omshm_element element_load(const struct stored_element *node)
{
    return (omshm_element){LOAD(&node->priority), LOAD(&node->value)};
}

static ALWAYS_INLINE void element_store(struct stored_element *node, omshm_element element)
{
    STORE(&node->priority, element.priority);
    STORE(&node->value, element.value);
}

/* Two NULLs if the lane has none. */
struct trail {
    struct trailer *halves[2];
};

static ALWAYS_INLINE struct trail trail_of(struct arena *arena, const struct lane *lane)
{
    uint64_t cells = LOAD(&lane->blocks);
    struct tree tree = {arena, 0, 0};
    if (triples_of(lane) <= TRAIL_FROM)
        return (struct trail){{NULL, NULL}};
    return (struct trail){
        {(void *)triple_at(tree, pair_low(cells)), (void *)triple_at(tree, pair_high(cells))}};
}

static ALWAYS_INLINE struct trailer *trailer_in(struct trail trail, unsigned index)
{
    return &(index % 2 != 0 ? trail.halves[1] : trail.halves[0])[index / 2 % 2];
}

/* The part of the trail that has its hole at this node, or NULL. */
static inline const struct trailer *trailer_at(struct trail trail, uint64_t number)
{
    for (unsigned i = 0; trail.halves[0] != NULL && i < TRAIL_PARTS; i++)
        if (LOAD(&trailer_in(trail, i)->part.at) == number)
            return trailer_in(trail, i);
    return NULL;
}

/* The rest is for the lane's holder. */

/* After damage the task stays, and the next call meets that again. */
static ALWAYS_INLINE void end_task(struct heap *heap)
{
    if (LIKELY(!heap->arena.strayed))
        STORE(&heap->lane->state, count_of(heap->lane) << COUNT_SHIFT);
}

/* The cells that it takes to add a triple to so many. */
static inline unsigned cells_to_add_to(uint64_t triples)
{
    return triples == TRAIL_FROM ? 3 : 1;
}

/* The slow halves of the next two. The second frees the last triples until so many are left. */
enum outcome omi_triple_add(struct heap *heap);
enum outcome omi_triples_cut(struct heap *heap, uint64_t left);

/* Makes sure that there is a node for one more element. It may need a cell. */
static ALWAYS_INLINE enum outcome ensure_free_node(struct heap *heap)
{
    return LIKELY(count_of(heap->lane) < 3 * triples_of(heap->lane)) ? DONE : omi_triple_add(heap);
}

/* For a settled lane. It keeps a few, so that a queue of steady length adds and frees none. */
static ALWAYS_INLINE void free_spare_triples(struct heap *heap)
{
    uint64_t count = tree_of(heap).size;
    if (UNLIKELY(3 * triples_of(heap->lane) > count + min64(5 * count, THRESHOLD(96U, 5U))))
        omi_triples_cut(heap, (count + 2) / 3); /* the next call meets any damage again */
}

/* omi_walk_lane() for such a heap, in the order of the positions. */
bool omi_walk_triples(struct lane_walk *walk, const struct lane *lane, bool is_settled);

#endif
