/* The queues' part of omshm_check(). engine/audit.h has the rules that it follows. */
#include "cells/check.h"
#include "cells/cursor.h"
#include "queues/batch.h"
#include "queues/bonds.h"
#include "queues/names.h"
#include "queues/queues.h"
#include "queues/walk.h"

#include <inttypes.h>
#include <string.h>

struct inventory {
    struct lane_walk walk;
    const struct view *view;
    uint32_t end; /* of the heads that have been handed out */
    struct tally *cells;
    struct tally in_use, listed; /* heads: by their own words, and as members of a list */
    struct tally free;
    uint64_t roots, elements;
};

/* ---- Heaps ---- */

static bool count_block(struct lane_walk *walk, uint32_t cell, unsigned cells)
{
    struct inventory *inventory = (struct inventory *)walk;
    const struct block *block = block_at(&walk->stacks, cell);
    if (!omi_tally_cells(inventory->view, pair_make(cell, 1 + cells), false, inventory->cells))
        return false;
    for (unsigned i = 0; i < cells && cell < walk->stacks.count; i++)
        if ((cell = LOAD(&cell_links_of(inventory->view)[cell])) != LOAD(&block->cells[i]))
            return false;
    return true;
}

static bool count_body(struct lane_walk *walk, omshm_element element)
{
    struct inventory *inventory = (struct inventory *)walk;
    if (!walk->stacks.has_bodies)
        return true;
    struct body body = *body_of(&walk->stacks, element);
    uint64_t cells = cells_of_body(body.size);
    struct cursor cursor = cursor_at(inventory->view, pair_low(element.value), 0);
    return body.size <= OMSHM_DATA_MAX &&
           body.stamp - 1 < LOAD(&queues_of(inventory->view)->stamps) &&
           (body.stamp & STAMP_MASK) == pair_high(element.value) &&
           omi_tally_cells(inventory->view, pair_make(cursor.cell, (uint32_t)cells), false,
                           inventory->cells) &&
           omi_cursor_skip(&cursor, cells * CELL_BYTES) && cursor.cell == body.last_cell;
}

/* Until its next holder has settled a combining queue, its elements need not be in order. */
static bool walk_any_lane(struct inventory *inventory, const struct lane *lane,
                          enum queue_kind kind)
{
    if (kind != QUEUE_COMBINING)
        return omi_walk_lane(&inventory->walk, lane);
    uint64_t task = (uint64_t)task_of(lane) << TASK_SHIFT;
    return LOAD(&lane->state) == (count_of(lane) << COUNT_SHIFT | task) &&
           LOAD(&lane->intake) == 0 &&
           omi_walk_triples(&inventory->walk, lane, is_settled(inventory->view, lane));
}

/* The lanes of a free run, and those beyond a queue's width, hold nothing. */
static omi_status check_lanes(struct inventory *inventory, uint32_t index, uint64_t entry)
{
    const struct view *view = inventory->view;
    unsigned used = generation_of(entry) != 0 ? entry_width(entry) : 0;
    inventory->walk.stacks = stacks_of(view, entry_kind(entry));
    for (unsigned i = 0; i < 1U << run_order(entry_width(entry)); i++) {
        const struct lane *lane = &lanes_of(view)[index + i];
        const struct head *head = &heads_of(view)[index + i];
        if (!lock_is_sound(view->om, &lane->lock))
            return FAULT(view->om, "I10", "lane %" PRIu32 " is held by no one", index + i);
        if (!walk_any_lane(inventory, lane, entry_kind(entry)) ||
            state_unpack(LOAD(&lane->state)).flip != intake_flip(LOAD(&lane->intake)) ||
            (i >= used && (LOAD(&lane->state) | LOAD(&lane->intake)) != 0) ||
            (i != 0 && (LOAD(&head->bond) | LOAD(&head->entry)) != 0))
            return FAULT(view->om, "I16", "the heap in lane %" PRIu32 " is damaged", index + i);
        inventory->elements += inventory->walk.count;
    }
    return OMSHM_OK;
}

static omi_status check_garbage(struct inventory *inventory)
{
    struct lane_walk *walk = &inventory->walk;
    for (uint64_t cell = LOAD(&queues_of(inventory->view)->garbage); cell != 0;) {
        walk->stacks = stacks_of(inventory->view, QUEUE_PLAIN);
        const struct block *block = block_at(&walk->stacks, (uint32_t)min64(cell, UINT32_MAX));
        if (!walk->stacks.strayed && (LOAD(&block->fill) & FILL_BODIES))
            walk->stacks = stacks_of(inventory->view, QUEUE_BYTES);
        if (walk->stacks.strayed || !omi_walk_garbage(walk, (uint32_t)cell))
            return FAULT(inventory->view->om, "I16", "%s",
                         "a block of a destroyed queue is damaged");
        cell = LOAD(&block->beneath);
    }
    return OMSHM_OK;
}

/* ---- Members ---- */

static uint32_t next_member(const struct inventory *inventory, uint32_t member)
{
    return entry_next(LOAD(&heads_of(inventory->view)[member].entry));
}

/* All members up to a lane's reach come after its own, and hold nothing in that lane. */
static bool reaches_are_sound(const struct inventory *inventory, uint32_t root, unsigned lane)
{
    const struct lane *lanes = lanes_of(inventory->view) + lane;
    uint32_t reach = 0;
    for (uint32_t member = root; member != 0 && member < inventory->end;
         member = next_member(inventory, member)) {
        const struct lane *each = &lanes[member];
        if (reach != 0 && (LOAD(&each->root) | LOAD(&each->state) >> COUNT_SHIFT) != 0)
            return false;
        if (reach == 0)
            reach = intake_reach(LOAD(&each->intake));
        else if (member == reach)
            reach = 0;
    }
    return reach == 0;
}

/* With a root of 0 the list is that of the doomed. Returns its last member, or 0 on damage. */
static uint32_t list_members(struct inventory *inventory, uint64_t first, uint32_t root)
{
    const struct head *heads = heads_of(inventory->view);
    for (uint64_t member = first;
         member < inventory->end && inventory->listed.count < inventory->end;) {
        struct root found;
        uint64_t entry = LOAD(&heads[member].entry);
        find_root(inventory->view, handle_make((uint32_t)member, entry), &found);
        if (generation_of(entry) == 0 || found.index != root ||
            (root != 0 && (entry_width(entry) != found.width || entry_kind(entry) != found.kind)))
            return 0;
        tally_add(&inventory->listed, member);
        if (entry_next(entry) == 0)
            return (uint32_t)member;
        member = entry_next(entry);
    }
    return 0;
}

static bool count_head(struct inventory *inventory, uint32_t index)
{
    const struct head *head = &heads_of(inventory->view)[index];
    uint64_t bond = LOAD(&head->bond);
    uint64_t entry = LOAD(&head->entry);
    if (bond_kind(bond) == BOND_FREE) {
        if (generation_of(bond) != 0)
            tally_add(&inventory->free, index);
        return generation_of(entry) == 0 && generation_of(bond) <= LAST_GENERATION;
    }
    tally_add(&inventory->in_use, index);
    if (generation_of(entry) - 1 >= LAST_GENERATION || entry_kind(entry) > QUEUE_COMBINING ||
        (entry_kind(entry) == QUEUE_COMBINING &&
         (entry_width(entry) != 1 || bond_kind(bond) == BOND_CHILD)))
        return false;
    if (bond_kind(bond) != BOND_ROOT)
        return true;
    inventory->roots++;
    bool is_sound =
        bond_index(bond) != 0 && list_members(inventory, index, index) == bond_index(bond);
    for (unsigned lane = 0; is_sound && lane < entry_width(entry); lane++)
        is_sound = reaches_are_sound(inventory, index, lane);
    return is_sound;
}

static bool free_lists_are_sound(const struct inventory *inventory)
{
    const struct head *heads = heads_of(inventory->view);
    struct tally listed = {0, 0};
    for (unsigned order = 0; order < RUN_SIZES; order++) {
        for (uint64_t run = LOAD(&queues_of(inventory->view)->free[order]); run != 0;
             run = bond_index(LOAD(&heads[run].bond))) {
            if (run >= inventory->end || listed.count >= inventory->end ||
                run_order(entry_width(LOAD(&heads[run].entry))) != order)
                return false;
            tally_add(&listed, run);
        }
    }
    return tally_equal(listed, inventory->free);
}

static omi_status check_runs(struct inventory *inventory)
{
    const struct view *view = inventory->view;
    for (uint32_t index = 1; index < inventory->end;) {
        uint64_t entry = LOAD(&heads_of(view)[index].entry);
        uint32_t size = 1U << run_order(entry_width(entry));
        if (index + size > inventory->end || !count_head(inventory, index))
            return FAULT(view->om, "I17", "the queue at index %" PRIu32 " is damaged", index);
        omi_status status = check_lanes(inventory, index, entry);
        if (status != OMSHM_OK)
            return status;
        index += size;
    }
    uint64_t doomed = LOAD(&queues_of(view)->doomed);
    if ((doomed != 0 && list_members(inventory, doomed, 0) == 0) ||
        !tally_equal(inventory->in_use, inventory->listed) || !free_lists_are_sound(inventory))
        return FAULT(view->om, "I17", "%s", "the lists of queues do not hold each exactly once");
    return OMSHM_OK;
}

/* ---- Names ---- */

/* Each name that a search finds is counted, so one that none finds shows as cells that are lost. */
static omi_status check_names(struct inventory *inventory)
{
    const struct view *view = inventory->view;
    char text[OMSHM_QUEUE_NAME_MAX + 1];
    for (uint32_t index = 1; index < inventory->end; index++) {
        const struct head *head = &heads_of(view)[index];
        omshm_queue queue = handle_make(index, LOAD(&head->entry));
        struct name_place place;
        struct name_place by_text;
        if (generation_of(queue) == 0 || LOAD(&head->hash) == 0)
            continue;
        bool is_sound = omi_name_of_queue(view, queue, &place) == DONE;
        if (is_sound && place.cell == 0 && find_root(view, queue, &(struct root){0}) != DONE)
            continue;
        if (is_sound && place.cell != 0 && omi_name_read(view, &place, text) == DONE) {
            struct name_query query = omi_name_query(view, (omshm_bytes){text, strlen(text)});
            uint64_t chain = pair_make(place.cell, (uint32_t)cells_of_name(query.text.size));
            if (omi_name_find(view, &query, &by_text) == DONE && by_text.cell == place.cell &&
                omi_tally_cells(view, chain, false, inventory->cells))
                continue;
        }
        return FAULT(view->om, "I18", "the name of the queue at index %" PRIu32 " is damaged",
                     index);
    }
    return OMSHM_OK;
}

/* ---- All ---- */

static omi_status check_shared_words(const struct view *view)
{
    const omshm *om = view->om;
    const struct queues *queues = queues_of(view);
    uint64_t lanes = LOAD(&om->header->lanes);
    if (lanes % CELL_STEP != 0 || lanes > view->cell_count ||
        LOAD(&queues->fresh) - 1 >= max64(lanes, 1) ||
        lock_owner((uint32_t)LOAD(&queues->merging)) != 0 ||
        (LOAD(&queues->born) | LOAD(&queues->dying) | pair_low(LOAD(&queues->removal))) != 0 ||
        !omi_batches_are_sound(view))
        return FAULT(om, "I17", "%s", "the words that all queues share are damaged");
    for (uint32_t i = 0; i < SLOT_COUNT; i++) {
        const struct queue_slot *slot = &queues->slots[i];
        if ((LOAD(&slot->pledge) | LOAD(&slot->redo)) != 0 ||
            ((LOAD(&slot->counts[0]) | LOAD(&slot->counts[1])) != 0 && i >= slots_used(om)))
            return omi_fail_unattended(om, i);
    }
    return omi_audit_header_lock(om, &queues->lock);
}

omi_status omi_queues_check(const struct view *view, struct tally *cells)
{
    struct inventory inventory = {
        .walk = {.block = count_block, .element = count_body},
        .view = view,
        .end = (uint32_t)min64(LOAD(&queues_of(view)->fresh), lanes_within(view)),
        .cells = cells};
    omi_status status = check_shared_words(view);
    if (status != OMSHM_OK || (status = check_runs(&inventory)) != OMSHM_OK ||
        (status = check_garbage(&inventory)) != OMSHM_OK ||
        (status = check_names(&inventory)) != OMSHM_OK)
        return status;
    omshm_stats stats = {0};
    omi_queues_stat(view, &stats);
    if (stats.queues != inventory.roots || stats.queued != inventory.elements)
        return FAULT(view->om, "I17",
                     "it has %" PRIu64 " queues with %" PRIu64 " elements, and counts others",
                     inventory.roots, inventory.elements);
    return OMSHM_OK;
}
