/*
 * A batch of pushes. The new elements wait in the targets. A part goes down towards those, and
 * gives each node the least of itself and the targets below it. Where targets lie on both sides,
 * the node is a *split node*: the part goes left, and another begins on the right.
 */
#include "queues/parts.h"
#include "queues/ranking.h"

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
    tree.stacks->strayed |= number != 0 && set == 0;
    for (uint64_t ranked = 0; number != 0;) {
        if (ranked != set)
            rank_targets(tree, &targets, ranked = set, &ranking);
        struct candidate node = {element_load(node_of(tree, number)), ranking.heap[0].tag};
        if (tree.stacks->strayed)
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
