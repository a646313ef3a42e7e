/*
 * Destroying a queue, in three stages that anyone can carry on. Its members become *doomed*. Each
 * gives its lanes' blocks to the *garbage* stack, and its name and run back. The garbage is freed
 * when someone needs cells.
 */
#include "engine/turn.h"
#include "queues/combining/serving.h"
#include "queues/handles.h"
#include "queues/lanes.h"

#define MEMBERS_A_TURN THRESHOLD(16U, 2U)
#define BLOCKS_A_TURN THRESHOLD(64U, 2U)
#define CELLS_AT_ONCE THRESHOLD(13000U, 8U) /* of the garbage, that a destruction frees itself */
#define FIRST_NAP_NS UINT64_C(50000)
#define MOST_NAPS THRESHOLD(9U, 2U) /* each twice as long as the last */

/* ---- Dooming ---- */

enum outcome omi_queues_doom(struct writer *writer, omshm_queue *last_member)
{
    const struct view *view = writer->view;
    struct queues *queues = queues_of(view);
    uint64_t root = LOAD(&queues->dying);
    uint64_t bond = root < lanes_within(view) ? LOAD(&heads_of(view)[root].bond) : 0;
    if (root == 0)
        return DONE;
    if (bond == 0 || (bond_kind(bond) == BOND_DESTROYED && bond_index(bond) >= lanes_within(view)))
        return omi_fail_member(view);
    struct journal journal;
    journal_begin(&journal, writer);
    if (bond_kind(bond) == BOND_DESTROYED) {
        word64 *entry = &heads_of(view)[bond_index(bond)].entry;
        *last_member = handle_make(bond_index(bond), LOAD(entry));
        journal_add_in(&journal, REGION_HEADS, entry,
                       entry_followed_by(LOAD(entry), (uint32_t)LOAD(&queues->doomed)));
        journal_add(&journal, &queues->doomed, root);
    }
    journal_add(&journal, &queues->dying, 0);
    omi_journal_commit(&journal);
    return DONE;
}

/* ---- Freeing the doomed ---- */

/* The words of the block that this sets mean nothing until the stack's top is stored. */
static void stack_up(struct arena *arena, uint64_t *top, uint32_t cell, uint64_t fill)
{
    if (cell == 0)
        return;
    struct block *block = block_at(arena, cell);
    STORE(&block->fill, fill | (arena->has_bodies ? FILL_BODIES : 0));
    STORE(&block->beneath, *top);
    *top = cell;
}

/* Whoever locks the lane from now on finds the queue destroyed, so a clean one needs no lock. */
static enum outcome clear_lane(struct writer *writer, uint32_t index, enum queue_kind kind)
{
    struct queues *queues = queues_of(writer->view);
    struct lane *lane = &lanes_of(writer->view)[index];
    if (kind != QUEUE_COMBINING && lock_owner(FENCED_LOAD(&lane->lock)) == 0 &&
        (LOAD(&lane->state) | LOAD(&lane->root) | LOAD(&lane->intake)) == 0)
        return DONE;
    struct heap heap;
    enum outcome outcome = lock_heap(writer, HOLD_LANE, index, kind, &heap);
    if (outcome == DONE && kind == QUEUE_COMBINING) {
        outcome = omi_combining_clear(&heap);
        omi_lock_release(writer, LANE_ROLES);
        return outcome;
    }
    if (outcome != DONE || (outcome = heap_settle(&heap)) != DONE)
        return outcome;
    struct lane_state state = state_of(lane);
    uint64_t top = LOAD(&queues->garbage);
    omi_heap_erase_taken(&heap);
    stack_up(&heap.arena, &top, root_block(lane), pair_make(BLOCK_SIZE, BLOCK_CELLS));
    stack_up(&heap.arena, &top, state.cells != 0 ? back_block(lane) : 0,
             pair_make(state.back, state.cells));
    if (heap.arena.strayed)
        return omi_fail_heap(writer->view->om);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add(&journal, &queues->garbage, top);
    journal_add(&journal, &queues->dropped, LOAD(&queues->dropped) + state.count);
    journal_add_lane(&journal, &lane->root, 0);
    journal_add_lane(&journal, &lane->state, 0);
    journal_add_lane(&journal, &lane->intake, 0);
    omi_journal_commit(&journal);
    omi_lock_release(writer, LANE_ROLES);
    return DONE;
}

static enum outcome remove_name(struct writer *writer, uint32_t member)
{
    const struct view *view = writer->view;
    struct blob name = name_of_head(view, member);
    struct cell_cache cache = cell_cache_of(writer);
    if (name.cell == 0)
        return DONE;
    struct journal journal;
    journal_begin(&journal, writer);
    if (!blob_free(view, &name, &cache) || !omi_directory_remove(&journal, &name_directory, member))
        return omi_fail_directory(view);
    journal_add_in(&journal, REGION_NAME_ENTRIES, &entry_of(view, &name_directory, member)->body,
                   0);
    journal_add_cells(&journal, writer, cache);
    omi_journal_commit(&journal);
    return DONE;
}

/* Clears all that no one holds. BLOCKED if someone holds a lane. */
static enum outcome clear_member(struct writer *writer, uint32_t member)
{
    uint64_t entry = LOAD(&heads_of(writer->view)[member].entry);
    bool is_held = false;
    for (unsigned lane = 0; lane < entry_width(entry); lane++) {
        enum outcome outcome = clear_lane(writer, member + lane, entry_kind(entry));
        if (outcome == BLOCKED && !is_at_the_gate(writer)) {
            omi_lane_pass_over(writer, writer->wait.obstacle.owner);
            is_held = true;
        } else if (outcome != DONE) {
            return outcome;
        }
    }
    enum outcome outcome = remove_name(writer, member);
    return outcome == DONE && is_held ? BLOCKED : outcome;
}

/* `before` is the doomed member that precedes it, or 0. A run retires after its last handle. */
static void free_run(struct writer *writer, uint32_t before, uint32_t member)
{
    struct queues *queues = queues_of(writer->view);
    struct head *heads = heads_of(writer->view);
    uint64_t entry = LOAD(&heads[member].entry);
    uint32_t size = run_size(entry_width(entry));
    bool retires = is_last_handle(writer->view, POOL_LANES, entry);
    uint64_t free_word = retires ? RETIRED_WORD : free_word_make(0, generation_of(entry) + 1);
    for (uint32_t inner = 1; inner < size; inner++)
        STORE(&heads[member + inner].bond, free_word);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_in(&journal, REGION_HEADS, &heads[member].entry, 0);
    journal_add_in(&journal, REGION_HEADS, &heads[member].bond, free_word);
    if (!retires)
        omi_pool_give_run(&journal, &omi_lane_pool, member, size);
    if (before == 0)
        journal_add(&journal, &queues->doomed, entry_next(entry));
    else
        journal_add_in(&journal, REGION_HEADS, &heads[before].entry,
                       entry_followed_by(LOAD(&heads[before].entry), entry_next(entry)));
    omi_journal_commit(&journal);
}

/* Frees a few, and passes over those that are held. *argument says whether it has freed any. */
static enum outcome try_free_members(struct writer *writer, void *argument)
{
    const struct view *view = writer->view;
    bool *has_freed = argument;
    enum outcome outcome = lock_queues(writer);
    if (outcome == DONE)
        outcome = lock_pool(writer, POOL_LANES);
    uint32_t before = 0;
    uint64_t member = LOAD(&queues_of(view)->doomed);
    uint32_t end = lanes_within(view);
    for (uint32_t freed = 0, passed = 0;
         outcome == DONE && member != 0 && freed < MEMBERS_A_TURN;) {
        uint64_t entry = member < end ? LOAD(&heads_of(view)[member].entry) : 0;
        if (generation_of(entry) == 0 || member + run_size(entry_width(entry)) > end ||
            passed > end)
            return omi_fail_member(view);
        outcome = clear_member(writer, (uint32_t)member);
        if (outcome == DONE) {
            free_run(writer, before, (uint32_t)member);
            freed++;
            *has_freed = true;
        } else if (outcome == AGAIN) { /* a long combining queue; the caller comes back for more */
            *has_freed = true;
            return DONE;
        } else if (outcome == BLOCKED && !is_at_the_gate(writer)) {
            before = (uint32_t)member;
            passed++;
            outcome = DONE;
        }
        member = entry_next(entry);
    }
    return outcome;
}

/* ---- Freeing the garbage ---- */

/* Frees the top block and its elements' bodies, and arena its trees. Returns how many cells. */
static uint64_t free_top(struct heap *heap)
{
    struct queues *queues = queues_of(heap->writer->view);
    struct arena *arena = &heap->arena;
    uint32_t cell = (uint32_t)LOAD(&queues->garbage);
    const struct block *block = block_at(arena, cell);
    uint64_t fill = LOAD(&block->fill);
    uint64_t top = LOAD(&block->beneath);
    struct cell_cache cache = cell_cache_of(heap->writer);
    uint64_t before = chain_count(cache.freed);
    arena->has_bodies = fill & FILL_BODIES;
    for (unsigned at = 0; arena->has_bodies && at < min64(pair_low(fill), BLOCK_SIZE); at++)
        if (element_at(arena, block, at)->value != 0)
            omi_free_body(heap, &cache, *element_at(arena, block, at));
    omi_free_block(heap, &cache, cell, pair_high(fill) % 16);
    stack_up(arena, &top, pair_low(LOAD(&block->heavy)), pair_make(BLOCK_SIZE, BLOCK_CELLS));
    stack_up(arena, &top, pair_low(LOAD(&block->light)), pair_make(BLOCK_SIZE, BLOCK_CELLS));
    arena->strayed |= chain_count(cache.freed) >= arena->count;
    if (arena->strayed)
        return 0;
    struct journal journal;
    journal_begin(&journal, heap->writer);
    journal_add(&journal, &queues->garbage, top);
    journal_add_cells(&journal, heap->writer, cache);
    omi_journal_commit(&journal);
    return chain_count(cache.freed) - before;
}

/* *argument is how many cells are still wanted. */
static enum outcome try_free_garbage(struct writer *writer, void *argument)
{
    uint64_t *wanted = argument;
    enum outcome outcome = lock_queues(writer);
    struct heap heap = {writer, NULL, arena_to_change(writer->view, QUEUE_PLAIN)};
    for (unsigned done = 0;
         outcome == DONE && *wanted != 0 && LOAD(&queues_of(writer->view)->garbage) != 0; done++) {
        if (done == BLOCKS_A_TURN)
            return AGAIN;
        *wanted -= min64(free_top(&heap), *wanted);
        outcome = heap.arena.strayed ? omi_fail_heap(writer->view->om) : DONE;
    }
    return outcome;
}

bool omi_queues_sweep(struct writer *writer, uint64_t cells, bool may_wait)
{
    bool has_freed = false;
    uint64_t wanted = cells;
    if (LOAD(&queues_of(writer->view)->doomed) != 0)
        omi_attempt(writer, try_free_members, &has_freed, may_wait);
    if (cells != 0 && LOAD(&queues_of(writer->view)->garbage) != 0)
        omi_attempt(writer, try_free_garbage, &wanted, may_wait);
    return has_freed || wanted != cells;
}

bool omi_queues_shed(struct writer *writer)
{
    bool has_freed = omi_queues_sweep(writer, CELLS_AT_ONCE, false);
    if (has_freed)
        omi_tidy(writer);
    return has_freed;
}

omi_status omi_queues_maintain(struct writer *writer, unsigned grow_at_percent)
{
    (void)grow_at_percent;
    uint64_t rounds = cells_within(writer->view) / CELLS_AT_ONCE + lanes_within(writer->view);
    while (rounds > 0 && omi_queues_shed(writer))
        rounds--;
    return OMSHM_OK;
}

/* ---- The call ---- */

struct destruction {
    omshm_queue queue, last_member;
};

static enum outcome try_destroy(struct writer *writer, void *argument)
{
    struct destruction *destruction = argument;
    enum outcome outcome = lock_queues(writer);
    if (outcome != DONE)
        return outcome;
    outcome = omi_bonds_end(writer, destruction->queue);
    enum outcome doomed = omi_queues_doom(writer, &destruction->last_member);
    return outcome == DONE ? doomed : outcome;
}

static bool is_doomed(const struct view *view, omshm_queue member)
{
    return generation_of(LOAD(&heads_of(view)[handle_index(member)].entry)) ==
           generation_of(member);
}

int omshm_queue_destroy(omshm *om, omshm_queue queue)
{
    struct destruction destruction = {queue, 0};
    struct writer *writer = NULL;
    omi_status status = expect_queues(&om);
    if (status != OMSHM_OK || (status = writer_enter(om, &writer)) != OMSHM_OK)
        return status;
    if ((status = as_status(attempt_until_done(writer, try_destroy, &destruction))) != OMSHM_OK)
        return writer_leave(writer, status);
    for (unsigned naps = 0; naps < MOST_NAPS && is_doomed(writer->view, destruction.last_member);) {
        if (omi_queues_sweep(writer, 0, naps == 0))
            tidy_if_due(writer);
        else /* a lane is held, and its holder may only lack a processor */
            omi_sleep_ns(FIRST_NAP_NS << naps++);
    }
    omi_queues_sweep(writer, CELLS_AT_ONCE, false);
    tidy_if_due(writer);
    return writer_leave(writer, OMSHM_OK);
}
