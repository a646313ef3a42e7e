#include "cells/stock.h"

#include "cells/map.h"
#include "engine/gate.h"
#include "engine/grow.h"
#include "engine/pool.h"
#include "engine/recover.h"
#include "engine/structure.h"
#include "engine/turn.h"
#include "segment/liveness.h"

#define LARGEST_BATCH THRESHOLD(512U, 8U)
#define LARGEST_STEP UINT64_C(4096) /* 256 KiB, which the kernel usually allocates within 1 ms */
#define MOST_AHEAD (64 * LARGEST_STEP)

/* Cells that a slot takes at once, and about as many as it keeps. All together keep under 1/8. */
static uint64_t choose_batch(struct writer *writer)
{
    const omshm *om = attachment_of(writer);
    uint64_t cells = min64(LOAD(&om->header->cells), cells_allowed(om));
    return writer->cell_batch = min64(cells / (32 * max64(slots_used(om), 1)), LARGEST_BATCH);
}

static enum outcome give_all(struct writer *writer, struct cell_slot *slot)
{
    omi_status status = omi_map_give(writer, slot, &slot->freed);
    return as_outcome(status == OMSHM_OK ? omi_map_give(writer, slot, &slot->stock) : status);
}

/* ---- Memory ---- */

/* Free cells are found in runs only if there is a choice, so this is an eighth above max_bytes. */
static uint64_t most_cells(const omshm *om)
{
    return cells_allowed(om) + cells_allowed(om) / 8;
}

/* The cells to have after one more step, which adds at least `more`. */
static uint64_t after_a_step(const omshm *om, uint64_t more)
{
    uint64_t cells = LOAD(&om->header->cells);
    uint64_t step = om->flags & OMSHM_POPULATE ? cells : min64(cells / 8, LARGEST_STEP);
    uint64_t usual = min64(cells + step, most_cells(om));
    return min64(round_up(max64(usual, cells + more), CELL_STEP), CELL_LIMIT);
}

/* Before it gives up, it tries for no more than is needed, and for what other slots hold. */
static omi_status add_memory(struct writer *writer, uint64_t more)
{
    const struct header *header = writer->header;
    uint64_t least = round_up(LOAD(&header->cells) + more, CELL_STEP);
    uint64_t wanted = after_a_step(attachment_of(writer), more);
    uint64_t free = cells_free(header);
    omi_cells_collect(writer, false);
    if (cells_free(header) >= free + more)
        return OMSHM_OK;
    if (least > CELL_LIMIT)
        return FAIL(OMSHM_EFULL, segment_of(writer), "it has all the cells that its format allows");
    omi_status status = as_status(attempt_until_done(writer, omi_grow_cells, &wanted));
    if (status == OMSHM_ENOSPC && least < wanted)
        status = as_status(attempt_until_done(writer, omi_grow_cells, &least));
    if (status == OMSHM_ENOSPC)
        omi_cells_collect(writer, true);
    return status == OMSHM_ENOSPC && cells_free(header) >= free + more ? OMSHM_OK : status;
}

omi_status omi_cells_grow_ahead(struct writer *writer, unsigned percent)
{
    const struct header *header = writer->header;
    for (;;) {
        uint64_t cells = LOAD(&header->cells);
        uint64_t wanted = after_a_step(attachment_of(writer), 0);
        if (wanted <= cells ||
            cells_free(header) >= min64(cells * (100 - percent) / 100, MOST_AHEAD))
            break;
        omi_status status = as_status(attempt_until_done(writer, omi_grow_cells, &wanted));
        if (status != OMSHM_OK)
            return status;
    }
    uint64_t room =
        min64(LOAD(&header->cells) * 100 / max64(percent, 50), most_cells(attachment_of(writer)));
    return room > writer->view->cell_count
               ? as_status(attempt_until_done(writer, omi_widen_cells, &room))
               : OMSHM_OK;
}

/* ---- Stocking the writer's slot ---- */

struct demand {
    uint64_t count, old;
    uint64_t over_limit, lacking; /* cells by which max_bytes and the memory fall short */
    bool wrapped;
    bool overdraws;
};

static uint64_t room_under_limit(const omshm *om)
{
    return cells_allowed(om) - min64(cells_counted(om), cells_allowed(om));
}

/* Before so many more cells are taken, so that a death leaves no excess that this does not show. */
static void allow_overdraft(const omshm *om, uint64_t cells)
{
    uint64_t total = max64(cells_counted(om) + cells, cells_at_most(om));
    STORE(&om->header->cells_overdrawn, total - cells_allowed(om));
}

static enum outcome try_stock(struct writer *writer, void *argument)
{
    struct demand *demand = argument;
    const omshm *om = attachment_of(writer);
    struct cell_slot *slot = cell_slot_of(writer);
    enum outcome outcome = lock_pool(writer);
    if (outcome != DONE)
        return outcome;
    uint64_t may_keep = cells_allowed(om) + cells_held(slot) - LOAD(&slot->loan);
    uint64_t within_reach = may_keep - min64(cells_counted(om), may_keep) + demand->old;
    demand->over_limit = demand->overdraws ? 0 : demand->count - min64(within_reach, demand->count);
    if (demand->over_limit != 0)
        return DONE;
    outcome = LOAD(&slot->loan) != 0 || is_overdrawn(om)
                  ? give_all(writer, slot)
                  : as_outcome(omi_map_give(writer, slot, &slot->freed));
    uint64_t needed = demand->count - min64(chain_count(LOAD(&slot->stock)), demand->count);
    uint64_t free = cells_free(om->header);
    demand->lacking = needed - min64(free, needed);
    if (outcome != DONE || demand->lacking != 0)
        return outcome;
    if (view_is_stale(writer->view, om->header)) /* cells are added without the pool lock */
        return STALE_VIEW;
    uint64_t room = room_under_limit(om);
    uint64_t taken = max64(needed, min64(choose_batch(writer), min64(room, free)));
    if (demand->overdraws)
        allow_overdraft(om, taken);
    uint64_t borrowed = demand->overdraws ? 0 : taken - min64(room, taken);
    return as_outcome(omi_map_take(writer, taken, borrowed, &demand->wrapped));
}

static bool sweep(struct writer *writer, uint64_t cells, bool may_wait)
{
    bool has_freed = false;
    for (const struct structure *const *each = attachment_of(writer)->structures; *each != NULL;
         each++)
        has_freed |= (*each)->sweep != NULL && (*each)->sweep(writer, cells, may_wait);
    return has_freed;
}

/* It sweeps twice what it takes, so what is left to sweep is used before any new memory. */
enum outcome omi_cells_supply(struct writer *writer, uint64_t count, uint64_t old,
                              uint64_t *missing)
{
    struct demand demand = {.count = count, .old = old};
    bool has_swept = sweep(writer, 2 * max64(count, choose_batch(writer)), false);
    enum outcome outcome;
    do
        outcome = attempt_until_done(writer, try_stock, &demand);
    while (outcome == DONE && demand.over_limit != 0 && sweep(writer, demand.over_limit, true));
    *missing = demand.over_limit;
    if (outcome != DONE || demand.over_limit != 0)
        return outcome != DONE ? outcome : NO_CELLS;
    if (demand.lacking != 0)
        return as_outcome(add_memory(writer, demand.lacking));
    if (!has_swept && demand.wrapped &&
        cells_free(writer->header) < LOAD(&writer->header->cells) / 9) {
        uint64_t wanted = after_a_step(attachment_of(writer), 0);
        attempt_briefly(writer, omi_grow_cells, &wanted);
    }
    return DONE;
}

enum outcome omi_cells_overdraw(struct writer *writer, uint64_t count)
{
    struct demand demand = {.count = count, .overdraws = true};
    omi_cells_collect(writer, false);
    enum outcome outcome = attempt_until_done(writer, try_stock, &demand);
    return outcome == DONE && demand.lacking != 0 ? as_outcome(add_memory(writer, demand.lacking))
                                                  : outcome;
}

/* Ahead of need, so that a pause of whoever holds the pool lock is rarely felt. */
static void top_up(struct writer *writer, uint64_t batch)
{
    struct demand demand = {.count = batch};
    uint64_t wanted = after_a_step(attachment_of(writer), 0);
    if (!sweep(writer, 2 * batch, false) && cells_free(writer->header) < 2 * batch)
        attempt_briefly(writer, omi_grow_cells, &wanted);
    attempt_briefly(writer, try_stock, &demand);
}

/* ---- Giving back ---- */

static enum outcome try_tidy(struct writer *writer, void *batch)
{
    struct cell_slot *slot = cell_slot_of(writer);
    enum outcome outcome = lock_pool(writer);
    if (outcome != DONE)
        return outcome;
    return chain_count(LOAD(&slot->stock)) > 2 * *(const uint64_t *)batch
               ? give_all(writer, slot)
               : as_outcome(omi_map_give(writer, slot, &slot->freed));
}

void omi_cells_tidy(struct writer *writer)
{
    uint64_t batch = choose_batch(writer);
    if (writer->runs_low)
        top_up(writer, batch);
    writer->runs_low = false;
    const struct cell_slot *slot = cell_slot_of(writer);
    if (chain_count(LOAD(&slot->freed)) > batch || chain_count(LOAD(&slot->stock)) > 2 * batch)
        attempt_briefly(writer, try_tidy, &batch);
}

static enum outcome try_collect(struct writer *writer, void *slot)
{
    enum outcome outcome = omi_gate_close_on(writer, slot);
    if (outcome == DONE)
        outcome = lock_pool(writer);
    ptrdiff_t number = (struct slot *)slot - attachment_of(writer)->slots;
    return outcome == DONE ? give_all(writer, &cell_slots_of(writer->view)[number]) : outcome;
}

uint64_t omi_cells_held(const struct view *view)
{
    uint64_t held = 0;
    for (uint32_t i = 0; i < slots_used(view->om); i++)
        held += cells_held(&cell_slots_of(view)[i]);
    return held;
}

uint64_t omi_cells_trades(const struct view *view)
{
    uint64_t trades = 0;
    for (uint32_t i = 0; i < slots_used(view->om); i++)
        trades += LOAD(&cell_slots_of(view)[i].trades);
    return trades;
}

struct out_of_reach omi_cells_collect(struct writer *writer, bool from_all)
{
    omshm *om = attachment_of(writer);
    uint64_t usual = from_all ? 0 : 4 * choose_batch(writer);
    struct out_of_reach left = {0, 0};
    uint64_t most = 0;
    if (from_all) /* what a dead writer has freed reaches its slot only with the repair */
        omi_reap(om, REAP_UPDATERS);
    for (uint32_t i = 0; i < slots_used(om); i++) {
        struct slot *slot = &om->slots[i];
        uint64_t token = LOAD(&slot->owner);
        uint64_t held = slot != writer->slot ? cells_held(&cell_slots_of(writer->view)[i]) : 0;
        if (held == 0)
            continue;
        bool is_left_over = token == 0 || (held > usual && omi_liveness(om, token) == DEAD &&
                                           omi_recover(om, slot, token) == OMSHM_OK);
        if ((is_left_over || from_all) && attempt_briefly(writer, try_collect, slot) == DONE)
            continue;
        left.cells += held;
        left.mark = held > most ? LOAD(&slot->turn) * SLOT_COUNT + i : left.mark;
        most = max64(most, held);
    }
    return left;
}
