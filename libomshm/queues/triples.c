#include "queues/triples.h"

static void commit_triples(struct heap *heap, uint32_t root, uint64_t triples, struct purse purse)
{
    struct journal journal;
    journal.length = 0;
    journal_add_lane(&journal, &heap->lane->root,
                     triples != 0 ? pair_make(root, (uint32_t)triples) : 0);
    journal_add_purse(&journal, heap->writer, purse);
    note_if_running_low(heap->writer, purse);
    omi_journal_commit(heap->writer, &journal);
}

/* A link to a triple beyond the last means nothing. */
enum outcome omi_triple_add(struct heap *heap)
{
    struct tree tree = tree_of(heap);
    struct purse purse = purse_of(heap->writer);
    uint64_t *chain = purse_chain(heap->writer, &purse, 1);
    if (chain == NULL)
        return NO_CELLS;
    uint64_t triples = triples_of(heap->lane);
    uint64_t top = number_at(3 * triples);
    uint32_t cell = chain_first(*chain);
    struct triple *parent = triples != 0 ? triple_at(tree, cell_of(tree, top / 4)) : NULL;
    prefetch_to_write(triple_at(tree, cell), 0);
    if (heap->stacks.strayed || tree.size != 3 * triples)
        return omi_fail_heap(heap->writer->view->om);
    if (parent != NULL)
        STORE(&parent->below[top % 4], cell);
    chain_drop(heap->writer->view, chain, cell, 1);
    commit_triples(heap, parent != NULL ? tree.root : cell, triples + 1, purse);
    return DONE;
}

enum outcome omi_triples_cut(struct heap *heap, uint64_t left)
{
    struct tree tree = tree_of(heap);
    struct purse purse = purse_of(heap->writer);
    uint64_t triples = triples_of(heap->lane);
    heap->stacks.strayed |= triples >= heap->stacks.count;
    for (; triples > left && !heap->stacks.strayed; triples--) {
        uint32_t cell = cell_of(tree, number_at(3 * (triples - 1)));
        heap->stacks.strayed |= !purse_give(heap->writer, &purse, cell, cell, 1);
    }
    if (heap->stacks.strayed)
        return omi_fail_heap(heap->writer->view->om);
    commit_triples(heap, tree.root, triples, purse);
    return DONE;
}

bool omi_walk_triples(struct lane_walk *walk, const struct lane *lane, bool is_settled)
{
    struct tree tree = {&walk->stacks, root_block(lane), count_of(lane)};
    uint64_t triples = triples_of(lane);
    walk->count = tree.size;
    if (tree.size > 3 * triples || triples >= walk->stacks.count)
        return false;
    for (uint64_t first = 0; first < 3 * triples; first += 3) {
        uint64_t top = number_at(first);
        uint32_t cell = cell_of(tree, top);
        const struct triple *triple = triple_at(tree, cell);
        if (walk->stacks.strayed || (walk->block != NULL && !walk->block(walk, cell, 0)))
            return false;
        for (unsigned i = 0; i < 3 && first + i < tree.size; i++) {
            omshm_element element = element_load(&triple->nodes[i]);
            const struct stored_element *parent =
                i != 0 || top == 1 ? triple->nodes : node_of(tree, top / 2);
            if ((is_settled && is_lower(element, element_load(parent))) ||
                !walk->element(walk, element))
                return false;
        }
    }
    return !walk->stacks.strayed;
}
