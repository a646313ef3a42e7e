#include "queues/combining/triples.h"

#include "queues/combining/parts.h"

static void commit_triples(struct heap *heap, uint64_t root, uint64_t trail,
                           struct cell_cache cache)
{
    struct journal journal;
    journal_begin(&journal, heap->writer);
    journal_add_lane(&journal, &heap->lane->root, root);
    if (trail != LOAD(&heap->lane->blocks))
        journal_add_lane(&journal, &heap->lane->blocks, trail);
    journal_add_cells(&journal, heap->writer, cache);

    omi_journal_commit(&journal);
}

/* A link to a triple beyond the last means nothing. */
enum outcome omi_triple_add(struct heap *heap)
{
    struct tree tree = tree_of(heap);
    struct cell_cache cache = cell_cache_of(heap->writer);
    uint64_t triples = triples_of(heap->lane);
    uint32_t cells[3] = {0, 0, 0}; /* the triple's, and any trail's */
    for (unsigned i = 0; i < cells_to_add_to(triples); i++) {
        uint64_t *chain = cells_at_hand(heap->writer, &cache, 1);
        if (chain == NULL)
            return omi_need_cells(heap->writer, cells_to_add_to(triples), cells_to_add_to(triples));
        cells[i] = chain_first(*chain);
        struct trailer *trailers = (void *)triple_at(tree, cells[i]);
        if (heap->arena.strayed)
            return omi_fail_heap(heap->writer->view->om);
        for (unsigned half = 0; i != 0 && half < 2; half++)
            STORE(&trailers[half].part.at, 0);
        cell_cache_take(heap->writer->view, &cache, chain, cells[i], 1);
    }
    uint64_t top = number_at(3 * triples);
    struct triple *parent = triples != 0 ? triple_at(tree, cell_of(tree, top / 4)) : NULL;
    if (heap->arena.strayed || tree.size != 3 * triples)
        return omi_fail_heap(heap->writer->view->om);
    if (parent != NULL)
        STORE(&parent->below[top % 4], cells[0]);
    commit_triples(heap, pair_make(parent != NULL ? tree.root : cells[0], (uint32_t)triples + 1),
                   cells[1] != 0 ? pair_make(cells[1], cells[2]) : LOAD(&heap->lane->blocks),
                   cache);
    return DONE;
}

static void free_cell(struct heap *heap, struct cell_cache *cache, uint32_t cell)
{
    heap->arena.strayed =
        heap->arena.strayed || !cell_cache_give(heap->writer->view, cache, cell, cell, 1);
}

enum outcome omi_triples_cut(struct heap *heap, uint64_t left)
{
    struct tree tree = tree_of(heap);
    struct cell_cache cache = cell_cache_of(heap->writer);
    uint64_t triples = triples_of(heap->lane);
    uint64_t trail = LOAD(&heap->lane->blocks);
    heap->arena.strayed |= triples >= heap->arena.count;
    if (triples > TRAIL_FROM && left <= TRAIL_FROM) {
        omi_finish_trail(heap);
        free_cell(heap, &cache, pair_low(trail));
        free_cell(heap, &cache, pair_high(trail));
        trail = 0;
    }
    for (; triples > left && !heap->arena.strayed; triples--)
        free_cell(heap, &cache, cell_of(tree, number_at(3 * (triples - 1))));
    if (heap->arena.strayed)
        return omi_fail_heap(heap->writer->view->om);
    commit_triples(heap, left != 0 ? pair_make(tree.root, (uint32_t)left) : 0, trail, cache);
    return DONE;
}

/* ---- Walking ---- */

static bool visit_trail(struct lane_walk *walk, const struct lane *lane, bool is_settled)
{
    struct tree tree = tree_in(&walk->arena, lane);
    uint64_t cells = LOAD(&lane->blocks);
    struct trail trail = trail_of(&walk->arena, lane);
    if (trail.halves[0] == NULL)
        return true;
    for (unsigned i = 0; is_settled && i < TRAIL_PARTS; i++) {
        const struct trailer *trailer = trailer_in(trail, i);
        uint64_t number = number_of(tree, &trailer->part);
        uint32_t cell = LOAD(&trailer->cell);
        if (number != LOAD(&trailer->part.at) || number == 1 ||
            (number != 0 && cell != 0 && cell != cell_of(tree, number)))
            return false;
    }
    return walk->block == NULL ||
           (walk->block(walk, pair_low(cells), 0) && walk->block(walk, pair_high(cells), 0));
}

/* The nearest element above a hole bounds both the part's hand and what lies below. */
static bool is_in_order(struct tree tree, struct trail trail, struct triple *triple,
                        uint64_t number, uint64_t highest)
{
    const struct trailer *trailer = trailer_at(trail, number);
    uint64_t above = number / 2;
    while (above != 0 && trailer_at(trail, above) != NULL)
        above /= 2;
    bool is_near = above == number / 2 && depth_of(number) % 2 == 1;
    return above < highest ||
           !is_lower(element_load(trailer != NULL ? &trailer->part.hand : node_in(triple, number)),
                     element_load(is_near ? triple->nodes : node_of(tree, above)));
}

bool omi_walk_triples(struct lane_walk *walk, const struct lane *lane, bool is_settled)
{
    struct tree tree = tree_in(&walk->arena, lane);
    struct trail trail = trail_of(&walk->arena, lane);
    uint64_t triples = triples_of(lane);
    uint64_t highest = task_of(lane) == TASK_FILL ? 2 : 1; /* number of a node with an element */
    walk->count = count_of(lane);
    if (tree.size > 3 * triples || triples >= walk->arena.count ||
        !visit_trail(walk, lane, is_settled))
        return false;
    for (uint64_t first = 0; first < 3 * triples; first += 3) {
        uint32_t cell = cell_of(tree, number_at(first));
        struct triple *triple = triple_at(tree, cell);
        if (walk->arena.strayed || (walk->block != NULL && !walk->block(walk, cell, 0)))
            return false;
        for (unsigned i = 0; i < 3 && first + i < tree.size; i++)
            if ((is_settled && !is_in_order(tree, trail, triple, number_at(first + i), highest)) ||
                !walk->element(walk, element_load(&triple->nodes[i])))
                return false;
    }
    return !walk->arena.strayed;
}
