/* Push and pop in one lane, and their commit. */
#include "queues/heap.h"

#include "memory/bytes.h"

enum outcome omi_fail_heap(const omshm *om)
{
    return as_outcome(FAIL(OMSHM_ECORRUPT, name_of(om), "the heap of a queue is damaged (I16)"));
}

static ALWAYS_INLINE enum outcome commit(struct heap *heap, struct lane_state state,
                                         unsigned counter, struct cell_cache cache)
{
    if (UNLIKELY(heap->arena.strayed))
        return omi_fail_heap(heap->writer->view->om);
    struct journal journal;
    journal_begin(&journal, heap->writer);
    if ((cache.taken | cache.given) != 0)
        journal_add_cells(&journal, heap->writer, cache);
    guard_state(&journal, heap, state_pack(state), counter);
    STORE(&heap->lane->state, state_pack(state));
    journal_apply(&journal);
    return DONE;
}

/* ---- Pushing ---- */

static ALWAYS_INLINE void set_hint(struct lane *lane, omshm_element least)
{
    STORE(&lane->least_priority, least.priority);
    STORE(&lane->least_value, least.value);
}

/*
 * The cells that the next push needs for its back block. A short queue, or a `frugal` one, grows by
 * the cell. A long one takes a block's cells together, as neighbours.
 */
static unsigned heap_cells_wanted(const struct lane *lane, bool frugal)
{
    struct lane_state state = state_of(lane);
    if (state.back < ELEMENTS_A_CELL * state.cells)
        return 0;
    return (state.cells == 0) + (frugal || LOAD(&lane->root) == 0 ? 1 : BLOCK_CELLS - state.cells);
}

/* None of these stores means anything until the state has the new number of cells. */
static NOINLINE enum outcome extend_back(struct heap *heap, unsigned cells,
                                         struct cell_cache *cache, unsigned wanted)
{
    const struct view *view = heap->writer->view;
    uint64_t *chain = cells_at_hand(heap->writer, cache, wanted);
    if (chain == NULL)
        return omi_need_cells(heap->writer, cache->taken + wanted, cache->taken + wanted);
    uint32_t last = cells != 0 ? back_block(heap->lane) : chain_first(*chain);
    struct block *back = block_at(&heap->arena, last);
    if (heap->arena.strayed || cells >= BLOCK_CELLS)
        return omi_fail_heap(view->om);
    if (cells == 0) {
        cell_cache_take(view, cache, chain, last, 1);
        wanted--;
        STORE(&heap->lane->blocks, last);
        STORE(&back->heavy, 0);
        STORE(&back->light, 0);
    } else {
        last = LOAD(&back->cells[cells - 1]);
    }
    for (; wanted > 0; wanted--) {
        uint32_t cell = chain_first(*chain);
        if (cell == 0 || max64(cell, last) >= heap->arena.count)
            return omi_fail_heap(view->om);
        prefetch_to_write(heap->arena.cells, (uint64_t)cell * CELL_BYTES);
        cell_cache_take(view, cache, chain, cell, 1);
        STORE(&back->cells[cells++], cell);
        cell_link(view, last, cell);
        last = cell;
    }
    return DONE;
}

enum outcome omi_heap_push(struct heap *heap, omshm_element element, struct cell_cache cache,
                           bool frugal)
{
    struct lane *lane = heap->lane;
    struct arena *arena = &heap->arena;
    struct lane_state state = state_of(lane);
    if (state.back >= ELEMENTS_A_CELL * state.cells) {
        unsigned wanted = heap_cells_wanted(lane, frugal);
        enum outcome outcome = extend_back(heap, state.cells, &cache, wanted);
        if (outcome != DONE)
            return outcome;
        state.cells += wanted - (state.cells == 0);
    }
    const struct block *back = block_at(arena, back_block(lane));
    writes_begin();
    *element_at(arena, back, state.back) = element;
    if (state.back == 0 || precedes(arena, element, *element_at(arena, back, state.least)))
        state.least = state.back % BLOCK_SIZE;
    if (state.count == 0 ||
        is_lower(element, (omshm_element){LOAD(&lane->least_priority), LOAD(&lane->least_value)}))
        set_hint(lane, element);
    state.back++;
    state.count++;
    return commit(heap, state, COUNT_PUSHES, cache);
}

/* ---- Popping ---- */

void omi_heap_hint(struct heap *heap)
{
    if (state_of(heap->lane).count != 0)
        set_hint(heap->lane, heap_first(heap).element);
}

static ALWAYS_INLINE void journal_add_element(struct journal *journal, omshm_element *to,
                                              omshm_element element)
{
    word64 *words = (void *)to;
    journal_add_in(journal, REGION_CELLS, &words[0], element.priority);
    journal_add_in(journal, REGION_CELLS, &words[1], element.value);
}

/* Makes the back block's least its last, in a step of its own. Returns the least of the others. */
static NOINLINE unsigned put_least_last(struct heap *heap)
{
    struct arena *arena = &heap->arena;
    struct lane_state state = state_of(heap->lane);
    const struct block *back = block_at(arena, back_block(heap->lane));
    omshm_element *least = element_at(arena, back, state.least);
    omshm_element *last = element_at(arena, back, state.back - 1);
    if (least != last && !arena->strayed) {
        struct journal journal;
        journal_begin(&journal, heap->writer);
        state.least = (state.back - 1) % BLOCK_SIZE;
        journal_add_element(&journal, least, *last);
        journal_add_element(&journal, last, *least);
        journal_add_lane(&journal, &heap->lane->state, state_pack(state));
        omi_journal_commit(&journal);
    }
    return omi_block_least(arena, back, state.back - 1) % BLOCK_SIZE;
}

enum outcome omi_heap_remove(struct heap *heap, omshm_element first, bool is_in_back)
{
    struct lane_state state = state_of(heap->lane);
    struct cell_cache cache = cell_cache_of(heap->writer);
    if (is_in_back) {
        state.least = put_least_last(heap);
        state.back--;
    } else {
        state.taken++;
    }
    if (heap->arena.has_bodies)
        omi_free_body(heap, &cache, first);
    if (--state.count == 0 && state.cells != 0) {
        omi_free_block(heap, &cache, back_block(heap->lane), state.cells);
        state.cells = 0;
    }
    enum outcome outcome = commit(heap, state, COUNT_POPS, cache);
    if (outcome == DONE)
        heap_settle(heap); /* the pop stands, and the next call meets any damage again */
    return outcome;
}
