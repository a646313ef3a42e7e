#include "queues/walk.h"

static bool visit_elements(struct lane_walk *walk, uint32_t cell, unsigned from, unsigned to,
                           unsigned cells)
{
    const struct block *block = block_at(&walk->arena, cell);
    if (walk->arena.strayed || cells > BLOCK_CELLS || to > ELEMENTS_A_CELL * cells ||
        (walk->block != NULL && !walk->block(walk, cell, cells)))
        return false;
    for (unsigned at = from; at < to; at++) {
        omshm_element element = *element_at(&walk->arena, block, at);
        if (walk->zeros != 0 && (element.priority | element.value) == 0) {
            walk->zeros--;
            continue;
        }
        if (walk->arena.strayed || ++walk->count > (uint64_t)ELEMENTS_A_CELL * walk->arena.count ||
            !walk->element(walk, element))
            return false;
    }
    return true;
}

/* Leaves the block's last element in *bound. */
static bool is_sorted(struct arena *arena, const struct block *block, unsigned from,
                      omshm_element *bound)
{
    for (unsigned at = from; at < BLOCK_SIZE; at++) {
        omshm_element element = *element_at(arena, block, at);
        if (precedes(arena, element, *bound))
            return false;
        *bound = element;
    }
    return true;
}

/* It recurses into all trees but the heaviest, each of which has half of the blocks at most. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static bool visit_tree(struct lane_walk *walk, uint64_t tree, unsigned from, omshm_element bound)
{
    for (; tree != 0; from = 0) {
        const struct block *block = block_at(&walk->arena, pair_low(tree));
        uint64_t trees[] = {LOAD(&block->heavy), LOAD(&block->light), 0};
        if (pair_low(tree) == walk->hook) {
            trees[2] = walk->loose;
            walk->loose = 0;
        }
        uint64_t weight =
            UINT64_C(1) + tree_weight(trees[0]) + tree_weight(trees[1]) + tree_weight(trees[2]);
        if (weight != tree_weight(tree) || weight > walk->arena.count ||
            !is_sorted(&walk->arena, block, from, &bound) ||
            !visit_elements(walk, pair_low(tree), from, BLOCK_SIZE, BLOCK_CELLS))
            return false;
        tree = trees[0];
        for (unsigned i = 1; i < 3; i++) {
            if (!visit_tree(walk, min64(tree, trees[i]), 0, bound))
                return false;
            tree = max64(tree, trees[i]);
        }
    }
    return true;
}

static bool visit_unsorted(struct lane_walk *walk, uint32_t cell, unsigned count, unsigned cells)
{
    const struct block *block = block_at(&walk->arena, cell);
    return (LOAD(&block->heavy) | LOAD(&block->light)) == 0 &&
           visit_elements(walk, cell, 0, count, cells);
}

static bool visit_back(struct lane_walk *walk, uint32_t cell, struct lane_state state)
{
    struct arena *arena = &walk->arena;
    if (state.cells == 0)
        return state.back == 0;
    const struct block *block = block_at(arena, cell);
    return visit_unsorted(walk, cell, state.back, state.cells) &&
           (state.back == 0 ||
            (state.least < state.back &&
             !precedes(arena, *element_at(arena, block, omi_block_least(arena, block, state.back)),
                       *element_at(arena, block, state.least))));
}

/* Between melds the taken elements are the root block's first, and need not be zeros. */
bool omi_walk_lane(struct lane_walk *walk, const struct lane *lane)
{
    const omshm_element none = {0, 0};
    struct lane_state state = state_unpack(LOAD(&lane->state));
    uint64_t root = LOAD(&lane->root);
    uint32_t spare = pair_low(LOAD(&lane->intake));
    walk->loose = LOAD(&lane->loose);
    walk->hook = pair_high(LOAD(&lane->blocks));
    walk->count = 0;
    unsigned passed = walk->loose == 0 && root != 0 ? (unsigned)min64(state.taken, BLOCK_SIZE) : 0;
    walk->zeros = state.taken - passed;
    if ((walk->hook != 0 && walk->loose == 0) || !visit_tree(walk, root, passed, none) ||
        (walk->hook == 0 ? !visit_tree(walk, walk->loose, 0, none) : walk->loose != 0) ||
        walk->zeros != 0 || !visit_back(walk, pair_low(LOAD(&lane->blocks)), state))
        return false;
    uint64_t fill = spare != 0 ? LOAD(&block_at(&walk->arena, spare)->fill) : 0;
    return (spare == 0 || visit_unsorted(walk, spare, pair_low(fill), pair_high(fill))) &&
           walk->count == state.count && !walk->arena.strayed;
}

bool omi_walk_garbage(struct lane_walk *walk, uint32_t cell)
{
    const omshm_element none = {0, 0};
    const struct block *block = block_at(&walk->arena, cell);
    uint64_t fill = LOAD(&block->fill);
    walk->loose = walk->count = walk->hook = 0;
    walk->zeros = 2 * BLOCK_SIZE;
    return visit_elements(walk, cell, 0, pair_low(fill), pair_high(fill & ~FILL_BODIES)) &&
           visit_tree(walk, LOAD(&block->heavy), 0, none) &&
           visit_tree(walk, LOAD(&block->light), 0, none) && !walk->arena.strayed;
}
