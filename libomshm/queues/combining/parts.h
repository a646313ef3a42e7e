/*
 * The walks that put a binary heap in order. Each step ends with one store of the part's `at`, and
 * can be taken again until then, so whoever comes next carries on after a death.
 *
 * `at` is also the part's lock on that node. One store thus takes the next node and frees the last,
 * hand over hand, and a part of a batch looks at the others' words before it touches a node.
 */
#ifndef OMSHM_QUEUES_COMBINING_PARTS_H
#define OMSHM_QUEUES_COMBINING_PARTS_H

#include "queues/blocks.h"
#include "queues/combining/triples.h"

#define PART_SPINS THRESHOLD(512U, 4096U) /* that anyone waits for another's part to move on */

/* The other parts of a batch that may yet be in the way. */
struct others {
    const struct batch_part *parts;
    uint64_t set; /* a bit each */
};

static inline uint64_t first_bits(unsigned count)
{
    return count != 0 ? UINT64_MAX >> (64 - count) : 0;
}

/*
 * Waits until no other part has a child of this node, or with `from_above` one of its ancestors.
 * Parts only move down and never overtake, so one that has left those branches is forgotten.
 */
static inline bool await_others(struct others *others, uint64_t number, bool from_above)
{
    unsigned spins = 0;
    for (uint64_t left = others->set; left != 0;) {
        unsigned other = (unsigned)__builtin_ctzll(left);
        uint64_t at = LOAD(&others->parts[other].part.at) & NUMBER_MASK;
        if (from_above ? is_below(number, at) : at / 2 == number) {
            COUNT_STEP();
            if (++spins == PART_SPINS)
                return false;
            cpu_relax();
            continue;
        }
        if (!is_below(at, number))
            others->set &= ~(UINT64_C(1) << other);
        left &= left - 1;
    }
    return true;
}

/* The part's node, or 0 if it is over or damaged. */
static ALWAYS_INLINE uint64_t number_of(struct tree tree, const struct part *part)
{
    uint64_t number = LOAD(&part->at) & NUMBER_MASK;
    if (UNLIKELY(number != 0 && position_of(number) >= tree.size))
        tree.arena->strayed = true;
    return UNLIKELY(tree.arena->strayed) ? 0 : number;
}

/* ---- Parts that sink or rise ---- */

/* These run the lane's own part from its start. */
void omi_sink(struct heap *heap);
void omi_rise(struct heap *heap);

/* The rest of clear_way_to(). */
void omi_finish_trail(struct heap *heap);

/* Finishes the trail if one of its parts has this node or is above it. */
static ALWAYS_INLINE void clear_way_to(struct heap *heap, uint64_t number)
{
    struct trail trail = trail_of(&heap->arena, heap->lane);
    bool is_in_the_way = false;
    for (unsigned i = 0; trail.halves[0] != NULL && i < TRAIL_PARTS; i++) {
        uint64_t at = LOAD(&trailer_in(trail, i)->part.at);
        is_in_the_way |= number >> (depth_of(number) - depth_of(at)) % 64 == at;
    }
    if (UNLIKELY(is_in_the_way))
        omi_finish_trail(heap);
}

/* Turns TASK_FILL into TASK_SINK, of the last node's element. False on damage. */
static ALWAYS_INLINE bool take_last_in_hand(struct heap *heap)
{
    struct tree tree = tree_of(heap);
    uint64_t last = number_at(tree.size - 1);
    clear_way_to(heap, last);
    element_store(&heap->lane->part.hand, element_load(node_of(tree, last)));
    STORE(&heap->lane->part.at, 1);
    if (UNLIKELY(heap->arena.strayed))
        return false;
    STORE(&heap->lane->state, (tree.size - 1) << COUNT_SHIFT | TASK_SINK << TASK_SHIFT);
    return true;
}

/* Finishes the trail and any task, so that no hole is left but those of a batch. */
void omi_finish_alone(struct heap *heap);

/* Runs a sinking part of a batch that has so many. False if it has had to stop for another. */
bool omi_sink_in_batch(struct tree tree, struct batch *batch, unsigned count, unsigned index);

/* ---- Parts that spread ---- */

/* Gives a batch of pushes its parts, and returns how many. Each waits only for earlier ones. */
unsigned omi_plan_spreading(struct tree tree, struct batch *batch);

/* As omi_sink_in_batch(). */
bool omi_spread(struct tree tree, struct batch *batch, unsigned count, unsigned index);

/* ---- Rankings ---- */

struct candidate {
    omshm_element element;
    uint64_t tag;
};

struct ranking {
    unsigned count;
    unsigned steps; /* comparisons so far */
    struct candidate heap[BATCH_MOST + 1];
};

static inline bool ranks_before(struct ranking *ranking, struct candidate a, struct candidate b)
{
    ranking->steps++;
    return is_lower(a.element, b.element);
}

static inline void ranking_add(struct ranking *ranking, struct candidate candidate)
{
    unsigned hole = ranking->count++;
    for (; hole > 0 && ranks_before(ranking, candidate, ranking->heap[(hole - 1) / 2]);
         hole = (hole - 1) / 2)
        ranking->heap[hole] = ranking->heap[(hole - 1) / 2];
    ranking->heap[hole] = candidate;
}

/* Drops the least, which is heap[0]. */
static inline void ranking_drop(struct ranking *ranking)
{
    struct candidate last = ranking->heap[--ranking->count];
    unsigned hole = 0;
    for (unsigned child = 1; child < ranking->count; hole = child, child = 2 * child + 1) {
        if (child + 1 < ranking->count)
            child += ranks_before(ranking, ranking->heap[child + 1], ranking->heap[child]);
        if (!ranks_before(ranking, ranking->heap[child], last))
            break;
        ranking->heap[hole] = ranking->heap[child];
    }
    ranking->heap[hole] = last;
}

#endif
