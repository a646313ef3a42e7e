/* Push and pop in one lane, and their commit. */
#include "queues/heap.h"

#include "cells/cursor.h"
#include "queues/pledge.h"

enum outcome omi_fail_heap(const omshm *om)
{
    return as_outcome(FAIL(OMSHM_ECORRUPT, name_of(om), "the heap of a queue is damaged (I16)"));
}

static ALWAYS_INLINE enum outcome commit(struct heap *heap, struct lane_state state,
                                         enum pledge kind, struct purse purse)
{
    if (UNLIKELY(heap->stacks.strayed))
        return omi_fail_heap(heap->writer->view->om);
    uint64_t moves_cells = pledge_cells(heap->writer, purse);
    commit_state(heap, state_pack(state), kind | moves_cells);
    return DONE;
}

/* ---- Pushing ---- */

static ALWAYS_INLINE void set_hint(struct lane *lane, omshm_element least)
{
    STORE(&lane->least_priority, least.priority);
    STORE(&lane->least_value, least.value);
}

/* A short queue grows by the cell. A long one takes a block's cells together, as neighbours. */
unsigned omi_heap_cells_wanted(const struct lane *lane, bool frugal)
{
    struct lane_state state = state_of(lane);
    if (state.back < ELEMENTS_A_CELL * state.cells)
        return 0;
    return (state.cells == 0) + (frugal || LOAD(&lane->root) == 0 ? 1 : BLOCK_CELLS - state.cells);
}

/* None of these stores means anything until the state has the new number of cells. */
static NOINLINE enum outcome extend_back(struct heap *heap, unsigned cells, struct purse *purse,
                                         unsigned wanted)
{
    const struct view *view = heap->writer->view;
    uint64_t *chain = purse_chain(heap->writer, purse, wanted);
    if (chain == NULL)
        return NO_CELLS;
    uint32_t last = cells != 0 ? back_block(heap->lane) : chain_first(*chain);
    struct block *back = block_at(&heap->stacks, last);
    if (heap->stacks.strayed || cells >= BLOCK_CELLS)
        return omi_fail_heap(view->om);
    if (cells == 0) {
        chain_drop(view, chain, last, 1);
        wanted--;
        STORE(&heap->lane->blocks, last);
        STORE(&back->heavy, 0);
        STORE(&back->light, 0);
    } else {
        last = LOAD(&back->cells[cells - 1]);
    }
    for (; wanted > 0; wanted--) {
        uint32_t cell = chain_first(*chain);
        if (cell == 0 || max64(cell, last) >= heap->stacks.count)
            return omi_fail_heap(view->om);
        prefetch_to_write(heap->stacks.cells, (uint64_t)cell * CELL_BYTES);
        chain_drop(view, chain, cell, 1);
        STORE(&back->cells[cells++], cell);
        STORE(&cell_links_of(view)[last], cell);
        last = cell;
    }
    return DONE;
}

enum outcome omi_heap_push(struct heap *heap, omshm_element element, struct purse purse,
                           bool frugal)
{
    struct lane *lane = heap->lane;
    struct stacks *stacks = &heap->stacks;
    struct lane_state state = state_of(lane);
    if (state.back >= ELEMENTS_A_CELL * state.cells) {
        unsigned wanted = omi_heap_cells_wanted(lane, frugal);
        enum outcome outcome = extend_back(heap, state.cells, &purse, wanted);
        if (outcome != DONE)
            return outcome;
        state.cells += wanted - (state.cells == 0);
    }
    const struct block *back = block_at(stacks, back_block(lane));
    writes_begin();
    *element_at(stacks, back, state.back) = element;
    if (state.back == 0 || precedes(stacks, element, *element_at(stacks, back, state.least)))
        state.least = state.back % BLOCK_SIZE;
    if (state.count == 0 ||
        is_lower(element, (omshm_element){LOAD(&lane->least_priority), LOAD(&lane->least_value)}))
        set_hint(lane, element);
    state.back++;
    state.count++;
    return commit(heap, state, PLEDGE_PUSH, purse);
}

/* ---- Popping ---- */

void omi_heap_hint(struct heap *heap)
{
    if (state_of(heap->lane).count != 0)
        set_hint(heap->lane, heap_first(heap).element);
}

static void journal_add_element(struct journal *journal, omshm_element *to, omshm_element element)
{
    word64 *words = (void *)to;
    journal_add_in(journal, REGION_CELLS, &words[0], element.priority);
    journal_add_in(journal, REGION_CELLS, &words[1], element.value);
}

/* Makes the back block's least its last, in a step of its own. Returns the least of the others. */
static NOINLINE unsigned put_least_last(struct heap *heap)
{
    struct stacks *stacks = &heap->stacks;
    struct lane_state state = state_of(heap->lane);
    const struct block *back = block_at(stacks, back_block(heap->lane));
    omshm_element *least = element_at(stacks, back, state.least);
    omshm_element *last = element_at(stacks, back, state.back - 1);
    if (least != last && !stacks->strayed) {
        struct journal journal;
        journal.length = 0;
        state.least = (state.back - 1) % BLOCK_SIZE;
        journal_add_element(&journal, least, *last);
        journal_add_element(&journal, last, *least);
        journal_add_lane(&journal, &heap->lane->state, state_pack(state));
        omi_journal_commit(heap->writer, &journal);
    }
    return omi_block_least(stacks, back, state.back - 1) % BLOCK_SIZE;
}

enum outcome omi_heap_remove(struct heap *heap, omshm_element first, bool is_in_back)
{
    struct lane_state state = state_of(heap->lane);
    struct purse purse = purse_of(heap->writer);
    if (is_in_back) {
        state.least = put_least_last(heap);
        state.back--;
    } else {
        state.taken++;
    }
    if (heap->stacks.has_bodies)
        omi_free_body(heap, &purse, first);
    if (--state.count == 0 && state.cells != 0) {
        omi_free_block(heap, &purse, back_block(heap->lane), state.cells);
        state.cells = 0;
    }
    enum outcome outcome = commit(heap, state, PLEDGE_POP, purse);
    if (outcome == DONE)
        heap_settle(heap); /* the pop stands, and the next call meets any damage again */
    return outcome;
}
