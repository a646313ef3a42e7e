/*
 * Destroying a queue, in three stages that anyone can carry on. Its members become *doomed*. Each
 * gives its lanes' blocks to the *garbage* stack, and its name and run back. The garbage is freed
 * when someone needs cells.
 */
#include "engine/gate.h"
#include "engine/registry.h"
#include "list/reclaim.h"
#include "queues/combining.h"
#include "queues/lanes.h"
#include "queues/names.h"
#include "queues/queues.h"

#define MEMBERS_A_TURN THRESHOLD(16U, 2U)
#define BLOCKS_A_TURN THRESHOLD(64U, 2U)
#define CELLS_AT_ONCE THRESHOLD(15000U, 8U) /* of the garbage, that a destruction frees itself */
#define FIRST_NAP_NS UINT64_C(50000)
#define MOST_NAPS THRESHOLD(9U, 2U) /* each twice as long as the last */

static void journal_add_shared(struct journal *journal, word64 *word, uint64_t value)
{
    journal_add_in(journal, REGION_QUEUES, word, value);
}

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
    struct journal journal = {0};
    if (bond_kind(bond) == BOND_DESTROYED) {
        word64 *entry = &heads_of(view)[bond_index(bond)].entry;
        *last_member = handle_make(bond_index(bond), LOAD(entry));
        journal_add_in(&journal, REGION_HEADS, entry,
                       entry_followed_by(LOAD(entry), (uint32_t)LOAD(&queues->doomed)));
        journal_add_shared(&journal, &queues->doomed, root);
    }
    journal_add_shared(&journal, &queues->dying, 0);
    omi_journal_commit(writer, &journal);
    return DONE;
}

/* ---- Freeing the doomed ---- */

/* The words of the block that this sets mean nothing until the stack's top is stored. */
static void stack_up(struct stacks *stacks, uint64_t *top, uint32_t cell, uint64_t fill)
{
    if (cell == 0)
        return;
    struct block *block = block_at(stacks, cell);
    STORE(&block->fill, fill | (stacks->has_bodies ? FILL_BODIES : 0));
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
    stack_up(&heap.stacks, &top, root_block(lane), pair_make(BLOCK_SIZE, BLOCK_CELLS));
    stack_up(&heap.stacks, &top, state.cells != 0 ? back_block(lane) : 0,
             pair_make(state.back, state.cells));
    if (heap.stacks.strayed)
        return omi_fail_heap(writer->view->om);
    struct journal journal = {0};
    journal_add_shared(&journal, &queues->garbage, top);
    journal_add_shared(&journal, &queues->dropped, LOAD(&queues->dropped) + state.count);
    journal_add_lane(&journal, &lane->root, 0);
    journal_add_lane(&journal, &lane->state, 0);
    journal_add_lane(&journal, &lane->intake, 0);
    omi_journal_commit(writer, &journal);
    omi_lock_release(writer, LANE_ROLES);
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
    struct name_place place;
    enum outcome outcome = omi_name_of_queue(writer->view, handle_make(member, entry), &place);
    if (outcome == DONE && place.cell != 0)
        outcome = omi_name_remove(writer, &place);
    return outcome == DONE && is_held ? BLOCKED : outcome;
}

/* `before` is the doomed member that precedes it, or 0. A run retires after its last handle. */
static void free_run(struct writer *writer, uint32_t before, uint32_t member)
{
    struct queues *queues = queues_of(writer->view);
    struct head *heads = heads_of(writer->view);
    uint64_t entry = LOAD(&heads[member].entry);
    word64 *list = &queues->free[run_order(entry_width(entry))];
    bool retires =
        is_last_generation(generation_of(entry), LOAD(&queue_floors(writer->view)->skip));
    struct journal journal = {0};
    journal_add_in(&journal, REGION_HEADS, &heads[member].entry,
                   entry_make(QUEUE_PLAIN, entry_width(entry), 0));
    journal_add_in(&journal, REGION_HEADS, &heads[member].bond,
                   retires ? INDEX_RETIRED
                           : free_make((uint32_t)LOAD(list), generation_of(entry) + 1));
    if (!retires)
        journal_add_shared(&journal, list, member);
    if (before == 0)
        journal_add_shared(&journal, &queues->doomed, entry_next(entry));
    else
        journal_add_in(&journal, REGION_HEADS, &heads[before].entry,
                       entry_followed_by(LOAD(&heads[before].entry), entry_next(entry)));
    omi_journal_commit(writer, &journal);
}

/* Frees a few, and passes over those that are held. *argument says whether it has freed any. */
static enum outcome try_free_members(struct writer *writer, void *argument)
{
    const struct view *view = writer->view;
    bool *has_freed = argument;
    enum outcome outcome = lock_queues(writer);
    uint32_t before = 0;
    uint64_t member = LOAD(&queues_of(view)->doomed);
    uint32_t end = lanes_within(view);
    for (uint32_t freed = 0, passed = 0;
         outcome == DONE && member != 0 && freed < MEMBERS_A_TURN;) {
        uint64_t entry = member < end ? LOAD(&heads_of(view)[member].entry) : 0;
        if (generation_of(entry) == 0 || member + entry_width(entry) > end || passed > end)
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

/* Frees the top block and its elements' bodies, and stacks its trees. Returns how many cells. */
static uint64_t free_top(struct heap *heap)
{
    struct queues *queues = queues_of(heap->writer->view);
    struct stacks *stacks = &heap->stacks;
    uint32_t cell = (uint32_t)LOAD(&queues->garbage);
    const struct block *block = block_at(stacks, cell);
    uint64_t fill = LOAD(&block->fill);
    uint64_t top = LOAD(&block->beneath);
    struct purse purse = purse_of(heap->writer);
    uint64_t before = chain_count(purse.freed);
    stacks->has_bodies = fill & FILL_BODIES;
    for (unsigned at = 0; stacks->has_bodies && at < min64(pair_low(fill), BLOCK_SIZE); at++)
        if (element_at(stacks, block, at)->value != 0)
            omi_free_body(heap, &purse, *element_at(stacks, block, at));
    omi_free_block(heap, &purse, cell, pair_high(fill) % 16);
    stack_up(stacks, &top, pair_low(LOAD(&block->heavy)), pair_make(BLOCK_SIZE, BLOCK_CELLS));
    stack_up(stacks, &top, pair_low(LOAD(&block->light)), pair_make(BLOCK_SIZE, BLOCK_CELLS));
    stacks->strayed |= chain_count(purse.freed) >= stacks->count;
    if (stacks->strayed)
        return 0;
    struct journal journal = {0};
    journal_add_shared(&journal, &queues->garbage, top);
    journal_add_purse(&journal, heap->writer, purse);
    omi_journal_commit(heap->writer, &journal);
    return chain_count(purse.freed) - before;
}

/* *argument is how many cells are still wanted. */
static enum outcome try_free_garbage(struct writer *writer, void *argument)
{
    uint64_t *wanted = argument;
    enum outcome outcome = lock_queues(writer);
    struct heap heap = {writer, NULL, stacks_of(writer->view, QUEUE_PLAIN)};
    for (unsigned done = 0;
         outcome == DONE && *wanted != 0 && LOAD(&queues_of(writer->view)->garbage) != 0; done++) {
        if (done == BLOCKS_A_TURN)
            return AGAIN;
        *wanted -= min64(free_top(&heap), *wanted);
        outcome = heap.stacks.strayed ? omi_fail_heap(writer->view->om) : DONE;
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

void omi_queues_maintain(struct writer *writer)
{
    for (uint64_t rounds =
             LOAD(&writer->header->cells) / CELLS_AT_ONCE + LOAD(&writer->header->lanes);
         rounds > 0 && omi_queues_sweep(writer, CELLS_AT_ONCE, false); rounds--)
        omi_cells_tidy(writer);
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
    omi_status status = expect_queues(om);
    if (status == OMSHM_OK && (status = register_writer(om, &writer)) == OMSHM_OK)
        status = as_status(attempt_until_done(writer, try_destroy, &destruction));
    if (status != OMSHM_OK)
        return status;
    for (unsigned naps = 0; naps < MOST_NAPS && is_doomed(writer->view, destruction.last_member);) {
        if (omi_queues_sweep(writer, 0, naps == 0))
            tidy_if_due(writer);
        else /* a lane is held, and its holder may only lack a processor */
            omi_sleep_ns(FIRST_NAP_NS << naps++);
    }
    omi_queues_sweep(writer, CELLS_AT_ONCE, false);
    tidy_if_due(writer);
    return OMSHM_OK;
}
