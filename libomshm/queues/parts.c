#include "queues/parts.h"

#include "queues/ranking.h"

/* The other parts of a batch that may yet be in the way. */
struct others {
    const struct batch_part *parts;
    uint64_t set; /* a bit each */
};

static uint64_t first_bits(unsigned count)
{
    return count != 0 ? UINT64_MAX >> (64 - count) : 0;
}

/*
 * Waits until no other part has a child of this node, or with `from_above` one of its ancestors.
 * Parts only move down and never overtake, so one that has left those branches is forgotten.
 */
static bool await_others(struct others *others, uint64_t number, bool from_above)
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
    tree.stacks->strayed |= number != 0 && position_of(number) >= tree.size;
    return tree.stacks->strayed ? 0 : number;
}

/* ---- Sinking and rising ---- */

struct hole {
    struct stored_element *node;
    uint64_t number;
};

/* Moves the hole to the lower child, if that comes before `hand`. Says which, or else 2. */
static ALWAYS_INLINE unsigned step_down(struct part *part, struct hole *hole, omshm_element hand,
                                        struct stored_element *left, struct stored_element *right)
{
    unsigned side = is_lower(element_load(right), element_load(left));
    struct stored_element *child = side ? right : left;
    omshm_element element = element_load(child);
    if (!is_lower(element, hand))
        return 2;
    element_store(hole->node, element);
    *hole = (struct hole){child, 2 * hole->number + side};
    STORE(&part->at, hole->number);
    return side;
}

/* Each round goes from the top of a triple to the top of another. */
static ALWAYS_INLINE bool sink(struct tree tree, struct part *part, struct others *others,
                               word32 *steps)
{
    uint64_t number = number_of(tree, part);
    if (number == 0)
        return true;
    omshm_element hand = element_load(&part->hand);
    struct triple *triple = triple_at(tree, cell_of(tree, number));
    struct hole hole = {node_in(triple, number), number};
    uint64_t top = position_of(number >> depth_of(number) % 2);
    unsigned side = number % 2;
    while (!tree.stacks->strayed) {
        if (hole.node == triple->nodes) {
            struct stored_element *left = &triple->nodes[1];
            if (others != NULL && !await_others(others, hole.number, false))
                return false;
            if (top + 1 >= tree.size ||
                (side = step_down(part, &hole, hand, left, left + (top + 2 < tree.size))) == 2)
                break;
        }
        top = 4 * top + 6 * (uint64_t)side + 3;
        if (top >= tree.size)
            break;
        if (others != NULL && !await_others(others, hole.number, false))
            return false;
        const word32 *below = &triple->below[(size_t)2 * side];
        struct triple *left = triple_at(tree, LOAD(below));
        struct triple *right = triple_at(tree, LOAD(below + (top + 3 < tree.size)));
        if (tree.stacks->strayed ||
            (side = step_down(part, &hole, hand, left->nodes, right->nodes)) == 2)
            break;
        triple = (struct triple *)hole.node;
        top += 3 * (uint64_t)side;
    }
    if (tree.stacks->strayed)
        return false;
    element_store(hole.node, hand);
    if (steps != NULL)
        RAISE(steps, 2 * (depth_of(hole.number) - depth_of(number) + (side == 2)));
    STORE(&part->at, 0);
    return true;
}

void omi_sink(struct tree tree, struct part *part)
{
    struct stacks stacks = *tree.stacks; /* which the compiler can keep in registers */
    sink((struct tree){&stacks, tree.root, tree.size}, part, NULL, NULL);
    tree.stacks->strayed = stacks.strayed;
}

void omi_rise(struct tree tree, struct part *part)
{
    uint64_t number = number_of(tree, part);
    struct triple *path[MOST_DEPTH / 2] = {triple_at(tree, tree.root)};
    unsigned depth = depth_of(number);
    for (unsigned level = 1; level <= depth / 2; level++)
        path[level] =
            triple_at(tree, LOAD(&path[level - 1]->below[number >> (depth - 2 * level) & 3]));
    if (number == 0 || tree.stacks->strayed)
        return;
    omshm_element hand = element_load(&part->hand);
    struct stored_element *hole = node_in(path[depth / 2], number);
    for (; depth > 0; depth--) {
        number /= 2;
        struct stored_element *parent = node_in(path[(depth - 1) / 2], number);
        omshm_element element = element_load(parent);
        if (!is_lower(hand, element))
            break;
        element_store(hole, element);
        STORE(&part->at, number);
        hole = parent;
    }
    element_store(hole, hand);
    STORE(&part->at, 0);
}

/* ---- Spreading ----
 *
 * The new elements wait in the targets. A part goes down towards those, and gives each node the
 * least of itself and the targets below it. Where targets lie on both sides, the node is a *split
 * node*: the part goes left, and another begins on the right.
 */

struct targets {
    uint64_t all; /* a bit each */
    uint64_t numbers[BATCH_MOST];
};

static void list_targets(struct tree tree, const struct batch *batch, struct targets *targets)
{
    uint64_t base = LOAD(&batch->base);
    tree.stacks->strayed |= tree.size - base > BATCH_MOST;
    unsigned count = tree.stacks->strayed ? 0 : (unsigned)(tree.size - base);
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
    if (at >> SWAP_SHIFT == SWAP_NONE || tree.stacks->strayed)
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

static bool spread(struct tree tree, struct batch *batch, unsigned count, unsigned index)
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
    tree.stacks->strayed |= number != 0 && set == 0;
    for (uint64_t ranked = 0; number != 0;) {
        if (ranked != set)
            rank_targets(tree, &targets, ranked = set, &ranking);
        struct candidate here = {element_load(node_of(tree, number)), ranking.heap[0].tag};
        if (tree.stacks->strayed)
            return false;
        if (ranks_before(&ranking, ranking.heap[0], here)) {
            element_store(&own->part.hand, here.element);
            STORE(&own->part.at,
                  number | here.tag << TARGET_SHIFT | (uint64_t)SWAP_BEGUN << SWAP_SHIFT);
            finish_swap(tree, &own->part, &targets);
            ranking_drop(&ranking);
            ranking_add(&ranking, here);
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

bool omi_run_part(struct tree tree, struct batch *batch, uint64_t stage, unsigned index)
{
    struct batch_part *own = &batch->parts[index];
    struct others later = {batch->parts, first_bits(parts_of(stage)) & ~first_bits(index + 1)};
    bool is_over = stage_of(stage) == BATCH_SINKING ? sink(tree, &own->part, &later, &own->steps)
                                                    : spread(tree, batch, parts_of(stage), index);
    return is_over && !tree.stacks->strayed;
}
