/* The steps that change a heap's shape. Each is one journal, and takes no cell. */
#include "memory/bytes.h"
#include "queues/heap.h"

/* A step of a meld leaves two thirds of the blocks at most, and a lane needs four melds at most. */
#define MOST_STEPS 512U

void omi_free_block(struct heap *heap, struct cell_cache *cache, uint32_t block, unsigned cells)
{
    const struct block *listing = block_at(&heap->arena, block);
    uint32_t last = cells != 0 ? LOAD(&listing->cells[(cells - 1) % BLOCK_CELLS]) : block;
    heap->arena.strayed |= !cell_cache_give(heap->writer->view, cache, block, last, 1 + cells);
}

void omi_free_body(struct heap *heap, struct cell_cache *cache, omshm_element element)
{
    struct blob blob = blob_open(heap->writer->view, pair_low(element.value));
    heap->arena.strayed |= blob.cell == 0 || !blob_free(heap->writer->view, &blob, cache);
}

void omi_heap_redo(struct arena *arena, struct queue_slot *slot)
{
    uint64_t redo = LOAD(&slot->redo);
    if (redo == 0)
        return;
    writes_begin();
    omi_block_fill(arena, block_at(arena, pair_low(redo)), slot->image);
    if (pair_high(redo) != 0)
        omi_block_fill(arena, block_at(arena, pair_high(redo)), slot->image + BLOCK_SIZE);
    STORE(&slot->redo, 0);
}

/* `redo` names the blocks that are to get the slot's image. */
static void take_step(struct heap *heap, struct journal *journal, uint64_t redo)
{
    struct queue_slot *slot = queue_slot_of(heap->writer);
    if (UNLIKELY(heap->arena.strayed))
        return;
    if (redo != 0)
        journal_add(journal, &slot->redo, redo);
    omi_journal_commit(journal);
    omi_heap_redo(&heap->arena, slot);
}

/* ---- Melding ---- */

static ALWAYS_INLINE void put_heavier_first(uint64_t *a, uint64_t *b)
{
    uint64_t heavier = max64(*a, *b);
    *b = min64(*a, *b);
    *a = heavier;
}

/* A block's cells usually follow it, and a guess need not wait for the block itself. */
static ALWAYS_INLINE void prefetch_block(const struct arena *arena, uint64_t tree)
{
#pragma GCC unroll 9
    for (uint64_t i = 0; i <= BLOCK_CELLS; i++)
        prefetch_to_write(arena->cells, (pair_low(tree) + i) * CELL_BYTES);
}

/*
 * Of two blocks, the one that ends earlier gets the lower half of their elements and goes on top.
 * The other ends as it did, so both still precede their own trees. Of the three trees that are now
 * under the top one, the heaviest stays and the others are melded next. Returns the blocks to redo.
 */
static uint64_t join(struct heap *heap, uint64_t *upper, uint64_t lower, struct journal *journal)
{
    struct arena *arena = &heap->arena;
    struct block *top = block_at(arena, pair_low(*upper));
    struct block *under = block_at(arena, pair_low(lower));
    uint32_t weight = tree_weight(*upper) + tree_weight(lower);
    if (precedes(arena, *element_at(arena, under, BLOCK_SIZE - 1),
                 *element_at(arena, top, BLOCK_SIZE - 1))) {
        uint64_t tree = *upper;
        *upper = lower;
        lower = tree;
        top = under;
        under = block_at(arena, pair_low(lower));
    }
    uint64_t trees[] = {LOAD(&top->heavy), LOAD(&top->light), lower};
    put_heavier_first(&trees[0], &trees[1]);
    put_heavier_first(&trees[1], &trees[2]);
    put_heavier_first(&trees[0], &trees[1]);
    for (unsigned i = 1; i < 3 && trees[2] != 0; i++)
        if (trees[i] != lower)
            prefetch_block(arena, trees[i]);
    bool overlap =
        precedes(arena, *element_at(arena, under, 0), *element_at(arena, top, BLOCK_SIZE - 1));
    if (overlap)
        omi_blocks_merge(arena, top, under, queue_slot_of(heap->writer)->image);
    journal_add_in(journal, REGION_CELLS, &top->heavy, trees[0]);
    journal_add_in(journal, REGION_CELLS, &top->light, trees[1]);
    journal_add_lane(journal, &heap->lane->loose, trees[2]);
    journal_add_lane(journal, &heap->lane->blocks,
                     pair_make(back_block(heap->lane), trees[2] != 0 ? pair_low(*upper) : 0));
    *upper = pair_make(pair_low(*upper), weight);
    return overlap ? pair_make(pair_low(*upper), pair_low(lower)) : 0;
}

static void meld(struct heap *heap, struct journal *journal)
{
    struct lane *lane = heap->lane;
    uint32_t hook = pair_high(LOAD(&lane->blocks));
    word64 *place = hook != 0 ? &block_at(&heap->arena, hook)->light : &lane->root;
    uint64_t tree = LOAD(place);
    uint64_t redo = 0;
    if (tree != 0) {
        redo = join(heap, &tree, LOAD(&lane->loose), journal);
    } else {
        tree = LOAD(&lane->loose);
        journal_add_lane(journal, &lane->loose, 0);
    }
    journal_add_in(journal, hook != 0 ? REGION_CELLS : REGION_LANES, place, tree);
    take_step(heap, journal, redo);
}

/* For a root block whose elements have all been taken. */
static void drop_root(struct heap *heap, struct journal *journal)
{
    struct lane *lane = heap->lane;
    const struct block *root = block_at(&heap->arena, root_block(lane));
    struct lane_state state = state_of(lane);
    struct cell_cache cache = cell_cache_of(heap->writer);
    state.taken -= BLOCK_SIZE;
    omi_free_block(heap, &cache, root_block(lane), BLOCK_CELLS);
    journal_add_lane(journal, &lane->root, LOAD(&root->heavy));
    journal_add_lane(journal, &lane->loose, LOAD(&root->light));
    journal_add_lane(journal, &lane->state, state_pack(state));
    journal_add_cells(journal, heap->writer, cache);
    take_step(heap, journal, 0);
}

void omi_heap_erase_taken(struct heap *heap)
{
    unsigned taken = state_of(heap->lane).taken;
    writes_begin();
    for (unsigned at = 0; at < taken; at++)
        *element_at(&heap->arena, block_at(&heap->arena, root_block(heap->lane)), at) =
            (omshm_element){0, 0};
}

/* Sorts a full back block, and makes it a loose tree. */
static void loosen_back(struct heap *heap, struct journal *journal)
{
    struct lane *lane = heap->lane;
    struct lane_state state = state_of(lane);
    omi_heap_erase_taken(heap);
    omi_block_sort(&heap->arena, block_at(&heap->arena, back_block(lane)),
                   queue_slot_of(heap->writer)->image);
    state.back = state.least = state.cells = 0;
    journal_add_lane(journal, &lane->loose, pair_make(back_block(lane), 1));
    journal_add_lane(journal, &lane->state, state_pack(state));
    take_step(heap, journal, back_block(lane));
}

/* ---- Pouring the spare block into the back block ---- */

/* Moves some of the spare's last elements, with their cell if the back block has no room. */
static void pour(struct heap *heap, struct lane_state *state, struct block *spare,
                 struct journal *journal)
{
    struct arena *arena = &heap->arena;
    struct block *back = block_at(arena, back_block(heap->lane));
    unsigned left = pair_low(LOAD(&spare->fill));
    unsigned cells = pair_high(LOAD(&spare->fill));
    unsigned room = ELEMENTS_A_CELL * state->cells - state->back;
    uint32_t last = LOAD(&back->cells[(state->cells - 1) % BLOCK_CELLS]);
    if (cells - 1 >= BLOCK_CELLS || left > ELEMENTS_A_CELL * cells || room > BLOCK_SIZE ||
        state->cells > BLOCK_CELLS || last >= arena->count) {
        arena->strayed = true;
    } else if (room != 0) {
        writes_begin();
        for (; room > 0 && left > 0; room--)
            *element_at(arena, back, state->back++) = *element_at(arena, spare, --left);
    } else {
        uint32_t cell = LOAD(&spare->cells[--cells]);
        unsigned staying = (unsigned)min64(left, (uint64_t)ELEMENTS_A_CELL * cells);
        cell_link(heap->writer->view, last, cell);
        STORE(&back->cells[state->cells++], cell);
        state->back += left - staying;
        left = staying;
    }
    journal_add_in(journal, REGION_CELLS, &spare->fill, pair_make(left, cells));
}

static void use_spare(struct heap *heap, struct journal *journal)
{
    struct lane *lane = heap->lane;
    struct lane_state state = state_of(lane);
    uint64_t intake = LOAD(&lane->intake);
    uint32_t back = back_block(lane);
    struct block *spare = block_at(&heap->arena, pair_low(intake));
    uint64_t fill = LOAD(&spare->fill);
    if (pair_low(fill) == 0) {
        struct cell_cache cache = cell_cache_of(heap->writer);
        omi_free_block(heap, &cache, pair_low(intake), pair_high(fill));
        journal_add_cells(journal, heap->writer, cache);
        intake = pair_make(0, pair_high(intake));
    } else if (state.cells == 0) {
        back = pair_low(intake);
        state.back = pair_low(fill) % 64;
        state.cells = pair_high(fill) % 16;
        intake = pair_make(0, pair_high(intake));
    } else {
        pour(heap, &state, spare, journal);
    }
    if (state.back != 0)
        state.least =
            omi_block_least(&heap->arena, block_at(&heap->arena, back), state.back) % BLOCK_SIZE;
    journal_add_lane(journal, &lane->blocks, back);
    journal_add_lane(journal, &lane->intake, intake);
    journal_add_lane(journal, &lane->state, state_pack(state));
    take_step(heap, journal, 0);
}

/* ---- Rows of steps ---- */

enum outcome omi_heap_take_steps(struct heap *heap)
{
    const struct lane *lane = heap->lane;
    for (unsigned steps = 0; steps < MOST_STEPS && !heap->arena.strayed; steps++) {
        struct journal journal;
        journal_begin(&journal, heap->writer);
        if (LOAD(&lane->loose) != 0)
            meld(heap, &journal);
        else if (state_of(lane).taken >= BLOCK_SIZE)
            drop_root(heap, &journal);
        else if (pair_low(LOAD(&lane->intake)) == 0)
            return DONE;
        else if (state_of(lane).back >= BLOCK_SIZE)
            loosen_back(heap, &journal);
        else
            use_spare(heap, &journal);
    }
    return omi_fail_heap(heap->writer->view->om);
}

enum outcome omi_heap_flush(struct heap *heap)
{
    struct journal journal;
    journal_begin(&journal, heap->writer);
    loosen_back(heap, &journal);
    return omi_heap_take_steps(heap);
}

enum outcome omi_heap_absorb(struct heap *heap, struct heap *source, uint32_t reach)
{
    struct lane *lane = heap->lane;
    struct lane_state state = state_of(lane);
    struct lane_state theirs = state_of(source->lane);
    uint32_t spare = theirs.cells != 0 ? back_block(source->lane) : 0;
    if (spare != 0)
        STORE(&block_at(&source->arena, spare)->fill, pair_make(theirs.back, theirs.cells));
    omi_heap_erase_taken(heap);
    omi_heap_erase_taken(source);
    heap->arena.strayed |= source->arena.strayed;
    STORE(&lane->least_priority, 0);
    state.count += theirs.count;
    state.taken += theirs.taken;
    state.flip = !state.flip;
    struct journal journal;
    journal_begin(&journal, heap->writer);
    journal_add_lane(&journal, &lane->state, state_pack(state));
    journal_add_lane(&journal, &lane->intake, intake_make(spare, reach, state.flip));
    journal_add_lane(&journal, &lane->loose, LOAD(&source->lane->root));
    journal_add_lane(&journal, &source->lane->root, 0);
    journal_add_lane(&journal, &source->lane->state,
                     state_pack((struct lane_state){.flip = theirs.flip}));
    take_step(heap, &journal, 0);
    return omi_heap_take_steps(heap);
}
