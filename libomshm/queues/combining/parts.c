/*
 * Sinking and rising.
 *
 * The last levels of a long heap miss the cache, and each triple says only where the next is. So a
 * pop leaves those levels to the next pops, as a part of the *trail*. Each moves every such part on
 * by one triple, which the pop before has prefetched. The older of two parts is always deeper.
 */
#include "queues/combining/parts.h"

#define STAYS 2U /* in place of a side */

struct hole {
    struct stored_element *node;
    uint64_t number;
};

/* Returns 1 and takes the other if that is lower. A compiler's branch would often be wrong. */
static ALWAYS_INLINE uint64_t pick_lower(omshm_element *element, struct stored_element **node,
                                         struct stored_element *other)
{
    omshm_element rival = element_load(other);
#if defined(__x86_64__) && defined(__OPTIMIZE__) && !defined(OMSHM_PORTABLE)
    uint64_t side = rival.priority;
    __asm__(
        "cmpq %[value], %[rival_value]; sbbq %[priority], %[side]; cmovb %[other], %[node]\n\t"
        "cmovb %[rival_priority], %[priority]; cmovb %[rival_value], %[value]\n\t"
        "sbbq %[side], %[side]; negq %[side]"
        : [priority] "+&r"(element->priority), [value] "+&r"(element->value), [node] "+&r"(*node),
          [side] "+&r"(side)
        : [rival_priority] "r"(rival.priority), [rival_value] "r"(rival.value), [other] "r"(other)
        : "cc");
    return side;
#else
    bool side = is_lower(rival, *element);
    *element = side ? rival : *element;
    *node = side ? other : *node;
    return side;
#endif
}

static ALWAYS_INLINE void move_hole(struct part *part, struct hole *hole, omshm_element element,
                                    struct hole to)
{
    element_store(hole->node, element);
    STORE(&part->at, to.number);
    *hole = to;
}

static ALWAYS_INLINE void fill_hole(struct part *part, struct hole hole, omshm_element hand)
{
    move_hole(part, &hole, hand, (struct hole){NULL, 0});
}

/* Moves the hole to the lower child, if that comes before `hand`. Returns its side, or STAYS. */
static ALWAYS_INLINE uint64_t step_down(struct part *part, struct hole *hole, omshm_element hand,
                                        struct stored_element *child, struct stored_element *right)
{
    omshm_element element = element_load(child);
    uint64_t side = pick_lower(&element, &child, right);
    if (UNLIKELY(!is_lower(element, hand)))
        return STAYS;
    move_hole(part, hole, element, (struct hole){child, 2 * hole->number + side});
    return side;
}

/* A sinking part, while someone runs it. */
struct descent {
    struct part *part;
    omshm_element hand;
    struct hole hole;
    struct triple *triple; /* of the hole */
    uint64_t top;          /* the position of that triple's first node */
};

enum progress { AT_REST, PAUSED, HELD_UP };

/* `cell` is that of the part's node. */
static ALWAYS_INLINE struct descent descent_of(struct tree tree, struct part *part, uint64_t number,
                                               uint32_t cell)
{
    struct triple *triple = triple_at(tree, cell);
    return (struct descent){part,
                            element_load(&part->hand),
                            {node_in(triple, number), number},
                            triple,
                            position_of(number >> depth_of(number) % 2)};
}

/*
 * Goes down until the hand belongs in the hole, or else pauses on the lower level of a triple once
 * the node's number has reached `limit`. With `others`, or on damage, it may be HELD_UP.
 */
static ALWAYS_INLINE enum progress descend(struct tree tree, struct descent *way, uint64_t limit,
                                           struct others *others)
{
    char *cells = tree.arena->cells;
    uint64_t side = way->hole.number % 2;
    for (bool is_at_top = way->hole.node == way->triple->nodes;; is_at_top = true) {
        struct stored_element *child = &way->triple->nodes[1];
        if (is_at_top) {
            if (others != NULL && !await_others(others, way->hole.number, false))
                return HELD_UP;
            if (LIKELY(way->top + 2 < tree.size))
                side = step_down(way->part, &way->hole, way->hand, child, child + 1);
            else
                side = way->top + 1 < tree.size
                           ? step_down(way->part, &way->hole, way->hand, child, child)
                           : STAYS;
        }
        uint64_t next = 4 * way->top + 6 * side + 3;
        if (side == STAYS || next >= tree.size)
            return AT_REST;
        uint64_t left = LOAD(&way->triple->below[2 * side]);
        uint64_t right = LOAD(&way->triple->below[2 * side + 1]);
        if (UNLIKELY(next + 3 >= tree.size))
            right = LOAD(&way->triple->below[2 * side]);
        if (way->hole.number >= limit) {
            prefetch_to_read(cells, left * CELL_BYTES);
            prefetch_to_read(cells, right * CELL_BYTES);
            return PAUSED;
        }
        if (UNLIKELY(!arena_reaches(tree.arena, left)) ||
            UNLIKELY(!arena_reaches(tree.arena, right))) {
            tree.arena->strayed = true;
            return HELD_UP;
        }
        if (others != NULL && !await_others(others, way->hole.number, false))
            return HELD_UP;
        side = step_down(way->part, &way->hole, way->hand, (void *)(cells + left * CELL_BYTES),
                         (void *)(cells + right * CELL_BYTES));
        if (side == STAYS)
            return AT_REST;
        way->triple = (void *)way->hole.node;
        way->top = next + 3 * side;
    }
}

/* Runs a part from wherever it is. False if it is held up. */
static bool sink(struct tree tree, struct part *part, struct others *others, word32 *steps)
{
    uint64_t number = number_of(tree, part);
    if (number == 0)
        return true;
    struct descent way = descent_of(tree, part, number, cell_of(tree, number));
    if (tree.arena->strayed || descend(tree, &way, UINT64_MAX, others) == HELD_UP)
        return false;
    if (steps != NULL)
        RAISE(steps, 2 * (depth_of(way.hole.number) - depth_of(number) +
                          (position_of(2 * way.hole.number) < tree.size)));
    fill_hole(part, way.hole, way.hand);
    return true;
}

bool omi_sink_in_batch(struct tree tree, struct batch *batch, unsigned count, unsigned index)
{
    struct others later = {batch->parts, first_bits(count) & ~first_bits(index + 1)};
    return sink(tree, &batch->parts[index].part, &later, &batch->parts[index].steps);
}

/* ---- The trail ---- */

static ALWAYS_INLINE uint32_t cell_of_descent(struct tree tree, const struct descent *way)
{
    return (uint32_t)((uint64_t)((char *)way->triple - tree.arena->cells) / CELL_BYTES);
}

void omi_finish_trail(struct heap *heap)
{
    struct trail trail = trail_of(&heap->arena, heap->lane);
    for (unsigned done = 0; trail.halves[0] != NULL && done < TRAIL_PARTS; done++) {
        struct trailer *deepest = trailer_in(trail, 0);
        for (unsigned i = 1; i < TRAIL_PARTS; i++)
            if (LOAD(&trailer_in(trail, i)->part.at) > LOAD(&deepest->part.at))
                deepest = trailer_in(trail, i);
        if (heap->arena.strayed)
            return;
        STORE(&deepest->cell, 0);
        sink(tree_of(heap), &deepest->part, NULL, NULL);
    }
}

/* The oldest part ends, and the others go on by a triple. False if one was above `limit`. */
static ALWAYS_INLINE bool advance_trail(struct tree tree, struct trail trail, unsigned oldest,
                                        uint64_t limit)
{
    for (unsigned age = 0; age < TRAIL_PARTS; age++) {
        struct trailer *trailer = trailer_in(trail, oldest + age);
        uint64_t number = number_of(tree, &trailer->part);
        uint32_t cell = LOAD(&trailer->cell);
        if (number == 0)
            continue;
        if (UNLIKELY(!arena_reaches(tree.arena, cell) || number < limit))
            return false;
        struct descent way = descent_of(tree, &trailer->part, number, cell);
        enum progress progress = descend(tree, &way, age == 0 ? UINT64_MAX : number + 1, NULL);
        if (progress == AT_REST)
            fill_hole(way.part, way.hole, way.hand);
        else
            STORE(&trailer->cell, cell_of_descent(tree, &way));
    }
    return true;
}

void omi_sink(struct heap *heap)
{
    struct arena arena = heap->arena; /* which the compiler can keep in registers */
    struct tree tree = {&arena, root_block(heap->lane), count_of(heap->lane)};
    struct part *part = &heap->lane->part;
    struct trail trail = trail_of(&arena, heap->lane);
    uint64_t limit = UINT64_MAX;
    unsigned oldest = 0;
    if (trail.halves[0] != NULL && !arena.strayed) {
        limit = UINT64_C(1) << (depth_of(number_at(tree.size) >> 2 * TRAIL_PARTS) | 1);
        oldest = LOAD(&trailer_in(trail, 0)->oldest);
        if (UNLIKELY(!advance_trail(tree, trail, oldest, limit)))
            omi_finish_trail(heap);
        STORE(&trailer_in(trail, 0)->oldest, oldest + 1);
    }
    struct descent way = descent_of(tree, part, 1, tree.root);
    enum progress progress =
        arena.strayed || heap->arena.strayed ? HELD_UP : descend(tree, &way, limit, NULL);
    heap->arena.strayed |= arena.strayed;
    if (progress == AT_REST) {
        fill_hole(part, way.hole, way.hand);
    } else if (progress == PAUSED) {
        struct trailer *trailer = trailer_in(trail, oldest);
        element_store(&trailer->part.hand, way.hand);
        STORE(&trailer->cell, cell_of_descent(tree, &way));
        STORE(&trailer->part.at, way.hole.number);
    }
}

/* A part that has just joined the trail is still in the lane too. */
void omi_finish_alone(struct heap *heap)
{
    struct trail trail = trail_of(&heap->arena, heap->lane);
    struct part *part = &heap->lane->part;
    uint64_t at = LOAD(&part->at);
    STORE(&part->at, trailer_at(trail, at) != NULL ? 0 : at);
    omi_finish_trail(heap);
    enum task task = task_of(heap->lane);
    if (task == TASK_RISE)
        omi_rise(heap);
    else if (task == TASK_SINK || (task == TASK_FILL && take_last_in_hand(heap)))
        sink(tree_of(heap), part, NULL, NULL);
    end_task(heap);
}

/* ---- Rising ---- */

static ALWAYS_INLINE bool step_up(struct part *part, struct hole *hole, omshm_element hand,
                                  struct stored_element *parent)
{
    omshm_element element = element_load(parent);
    if (!is_lower(hand, element))
        return false;
    move_hole(part, hole, element, (struct hole){parent, hole->number / 2});
    return true;
}

void omi_rise(struct heap *heap)
{
    struct arena arena = heap->arena;
    struct tree tree = {&arena, root_block(heap->lane), count_of(heap->lane)};
    struct part *part = &heap->lane->part;
    uint64_t number = number_of(tree, part);
    struct triple *path[MOST_DEPTH / 2];
    unsigned level = 0;
    path[0] = triple_at(tree, tree.root);
    for (unsigned below = depth_of(number); below >= 2; below -= 2, level++)
        path[level + 1] = triple_at(tree, LOAD(&path[level]->below[number >> (below - 2) & 3]));
    heap->arena.strayed = arena.strayed;
    if (number == 0 || arena.strayed)
        return;
    omshm_element hand = element_load(&part->hand);
    struct hole hole = {node_in(path[level], number), number};
    bool rises = hole.node == path[level]->nodes || step_up(part, &hole, hand, path[level]->nodes);
    while (rises && level-- > 0)
        rises = step_up(part, &hole, hand, &path[level]->nodes[1 + hole.number / 2 % 2]) &&
                step_up(part, &hole, hand, path[level]->nodes);
    fill_hole(part, hole, hand);
}

/* ---- Spreading ----
 *
 * A batch of pushes. The new elements wait in the targets. A part goes down towards those, and
 * gives each node the least of itself and the targets below it. Where targets lie on both sides,
 * the node is a *split node*: the part goes left, and another begins on the right.
 */

struct targets {
    uint64_t all; /* a bit each */
    uint64_t numbers[BATCH_MOST];
};

static void list_targets(struct tree tree, const struct batch *batch, struct targets *targets)
{
    uint64_t base = LOAD(&batch->base);
    tree.arena->strayed |= tree.size - base > BATCH_MOST;
    unsigned count = tree.arena->strayed ? 0 : (unsigned)(tree.size - base);
    targets->all = first_bits(count);
    for (unsigned i = 0; i < BATCH_MOST; i++)
        targets->numbers[i] = i < count ? number_at(base + i) : 1;
}

static uint64_t targets_below(const struct targets *targets, uint64_t set, uint64_t number)
{
    for (uint64_t left = set; left != 0; left &= left - 1)
        if (!is_below(targets->numbers[__builtin_ctzll(left)], number))
            set &= ~(left & -left);
    return set;
}

struct turning {
    uint64_t next, set; /* the node to go to or 0, and the targets below that */
    bool splits;
};

static struct turning turn_at(const struct targets *targets, uint64_t set, uint64_t number)
{
    uint64_t left = targets_below(targets, set, 2 * number);
    uint64_t right = targets_below(targets, set & ~left, 2 * number + 1);
    return left != 0 ? (struct turning){2 * number, left, right != 0}
                     : (struct turning){right != 0 ? 2 * number + 1 : 0, right, false};
}

unsigned omi_plan_spreading(struct tree tree, struct batch *batch)
{
    struct targets targets;
    list_targets(tree, batch, &targets);
    unsigned count = targets_below(&targets, targets.all, 1) != 0;
    STORE(&batch->parts[0].part.at, 1);
    for (unsigned i = 0; i < count; i++) {
        struct turning turning = {LOAD(&batch->parts[i].part.at), targets.all, false};
        STORE(&batch->parts[i].begins, 0);
        while (turning.next != 0) {
            turning = turn_at(&targets, turning.set, turning.next);
            if (turning.splits && count < BATCH_MOST)
                STORE(&batch->parts[count++].part.at, turning.next + 1);
        }
    }
    return count;
}

/* Carries on the swap that `at` shows. */
static void finish_swap(struct tree tree, struct part *part, const struct targets *targets)
{
    uint64_t at = LOAD(&part->at);
    struct stored_element *target = node_of(tree, targets->numbers[at >> TARGET_SHIFT & 63]);
    struct stored_element *node = node_of(tree, at & NUMBER_MASK);
    if (at >> SWAP_SHIFT == SWAP_NONE || tree.arena->strayed)
        return;
    if (at >> SWAP_SHIFT == SWAP_BEGUN) {
        element_store(node, element_load(target));
        STORE(&part->at, at + ((uint64_t)(SWAP_HALF - SWAP_BEGUN) << SWAP_SHIFT));
    }
    element_store(target, element_load(&part->hand));
    STORE(&part->at, at & NUMBER_MASK);
}

static void rank_targets(struct tree tree, const struct targets *targets, uint64_t set,
                         struct ranking *ranking)
{
    ranking->count = 0;
    for (; set != 0; set &= set - 1) {
        unsigned target = (unsigned)__builtin_ctzll(set);
        ranking_add(ranking, (struct candidate){
                                 element_load(node_of(tree, targets->numbers[target])), target});
    }
}

bool omi_spread(struct tree tree, struct batch *batch, unsigned count, unsigned index)
{
    struct batch_part *own = &batch->parts[index];
    uint64_t number = number_of(tree, &own->part);
    if (!await_others(&(struct others){batch->parts, first_bits(index)}, number, true))
        return false;
    struct targets targets;
    struct ranking ranking = {.count = 0};
    list_targets(tree, batch, &targets);
    finish_swap(tree, &own->part, &targets);
    uint64_t set = targets_below(&targets, targets.all, number);
    tree.arena->strayed |= number != 0 && set == 0;
    for (uint64_t ranked = 0; number != 0;) {
        if (ranked != set)
            rank_targets(tree, &targets, ranked = set, &ranking);
        struct candidate node = {element_load(node_of(tree, number)), ranking.heap[0].tag};
        if (tree.arena->strayed)
            return false;
        if (ranks_before(&ranking, ranking.heap[0], node)) {
            element_store(&own->part.hand, node.element);
            STORE(&own->part.at,
                  number | node.tag << TARGET_SHIFT | (uint64_t)SWAP_BEGUN << SWAP_SHIFT);
            finish_swap(tree, &own->part, &targets);
            ranking_drop(&ranking);
            ranking_add(&ranking, node);
        }
        struct turning turning = turn_at(&targets, set, number);
        STORE(&own->steps, ranking.steps);
        for (unsigned i = index + 1; turning.splits && i < count; i++)
            if (LOAD(&batch->parts[i].part.at) == turning.next + 1)
                STORE(&batch->parts[i].begins, LOAD(&own->begins) + ranking.steps);
        STORE(&own->part.at, turning.next);
        number = turning.next;
        set = turning.set;
    }
    return true;
}
