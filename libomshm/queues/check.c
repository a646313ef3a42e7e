#include "queues/check.h"

#include "engine/audit.h"
#include "queues/bonds.h"
#include "queues/combining/batch.h"
#include "queues/handles.h"
#include "queues/walk.h"

#include <inttypes.h>
#include <string.h>

struct inventory {
    struct lane_walk walk;
    const struct view *view;
    uint32_t end; /* of the heads that have been handed out */
    struct tally *cells;
    struct tally in_use, listed; /* heads: by their own words, and as members of a list */
    struct tally lanes, named;
    uint64_t roots, elements;
};

/* ---- Heaps ---- */

static bool count_block(struct lane_walk *walk, uint32_t cell, unsigned cells)
{
    struct inventory *inventory = (struct inventory *)walk;
    const struct block *block = block_at(&walk->arena, cell);
    if (!omi_tally_chain(inventory->view, &omi_cell_pool, pair_make(cell, 1 + cells),
                         inventory->cells))
        return false;
    for (unsigned i = 0; i < cells && cell < walk->arena.count; i++)
        if ((cell = cell_after(inventory->view, cell)) != LOAD(&block->cells[i]))
            return false;
    return true;
}

static bool count_body(struct lane_walk *walk, omshm_element element)
{
    struct inventory *inventory = (struct inventory *)walk;
    if (!walk->arena.has_bodies)
        return true;
    struct blob blob = blob_open(inventory->view, pair_low(element.value));
    uint64_t stamp = body_of(&walk->arena, element)->stamp;
    return blob.sizes.key == sizeof stamp &&
           stamp - 1 < LOAD(&queues_of(inventory->view)->stamps) &&
           (stamp & STAMP_MASK) == pair_high(element.value) &&
           omi_blob_tally(inventory->view, &blob, inventory->cells);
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
    inventory->walk.arena = arena_of(view, entry_kind(entry));
    for (unsigned i = 0; i < run_size(entry_width(entry)); i++) {
        const struct lane *lane = &lanes_of(view)[index + i];
        const struct head *head = &heads_of(view)[index + i];

        if (!walk_any_lane(inventory, lane, entry_kind(entry)) ||
            state_unpack(LOAD(&lane->state)).flip != intake_flip(LOAD(&lane->intake)) ||
            (i >= used && (LOAD(&lane->state) | LOAD(&lane->intake)) != 0) ||
            (i != 0 && (LOAD(&head->entry) != 0 ||
                        (LOAD(&head->bond) != 0 && bond_kind(LOAD(&head->bond)) != BOND_FREE))))
            return FAULT(view->om, "I16", "the heap in lane %" PRIu32 " is damaged", index + i);
        inventory->elements += inventory->walk.count;
    }
    return OMSHM_OK;
}

static omi_status check_garbage(struct inventory *inventory)
{
    struct lane_walk *walk = &inventory->walk;
    for (uint64_t cell = LOAD(&queues_of(inventory->view)->garbage); cell != 0;) {
        walk->arena = arena_of(inventory->view, QUEUE_PLAIN);
        const struct block *block = block_at(&walk->arena, (uint32_t)min64(cell, UINT32_MAX));
        if (!walk->arena.strayed && (LOAD(&block->fill) & FILL_BODIES))
            walk->arena = arena_of(inventory->view, QUEUE_BYTES);
        if (walk->arena.strayed || !omi_walk_garbage(walk, (uint32_t)cell))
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
        if (bond == RETIRED_WORD)
            tally_add(&inventory->lanes, index);
        return entry == 0 && (bond == RETIRED_WORD || generation_of(bond) - 1 < LAST_GENERATION);
    }
    tally_add(&inventory->in_use, index);
    for (uint32_t lane = 0; lane < run_size(entry_width(entry)); lane++)
        tally_add(&inventory->lanes, index + lane);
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

static omi_status check_runs(struct inventory *inventory)
{
    const struct view *view = inventory->view;
    for (uint32_t index = 1; index < inventory->end;) {
        uint64_t entry = LOAD(&heads_of(view)[index].entry);
        uint32_t size = run_size(entry_width(entry));
        if (index + size > inventory->end || !count_head(inventory, index))
            return FAULT(view->om, "I17", "the queue at index %" PRIu32 " is damaged", index);
        omi_status status = check_lanes(inventory, index, entry);
        if (status != OMSHM_OK)
            return status;
        index += size;
    }
    uint64_t doomed = LOAD(&queues_of(view)->doomed);
    if ((doomed != 0 && list_members(inventory, doomed, 0) == 0) ||
        !tally_equal(inventory->in_use, inventory->listed))
        return FAULT(view->om, "I17", "%s", "the lists of queues do not hold each exactly once");
    return OMSHM_OK;
}

/* ---- Names ---- */

/* The name of a live handle leads to that handle, so no other has the same. */
static omi_status check_names(struct inventory *inventory)
{
    const struct view *view = inventory->view;
    char text[OMSHM_KEY_MAX];
    for (uint32_t index = 1; index < inventory->end; index++) {
        omshm_queue queue = handle_make(index, LOAD(&heads_of(view)[index].entry));
        struct blob name = name_of_head(view, index);
        struct root root;
        omshm_queue found = 0;
        if (name.cell == 0)
            continue;
        tally_add(&inventory->named, index);
        omi_blob_read_key(view, &name, text);
        if (generation_of(queue) == 0 || !omi_blob_tally(view, &name, inventory->cells) ||
            (find_root(view, queue, &root) == DONE &&
             (omi_queue_named(view, (omshm_bytes){text, name.sizes.key}, &found, &root) != DONE ||
              found != queue)))
            return FAULT(view->om, "I18", "the name of the queue at index %" PRIu32 " is damaged",
                         index);
    }
    return omi_directory_check(view, &name_directory, inventory->named);
}

/* ---- All ---- */

static omi_status check_shared_words(const struct view *view)
{
    const struct queues *queues = queues_of(view);
    if (lock_owner((uint32_t)LOAD(&queues->merging)) != 0 ||
        (LOAD(&queues->born) | LOAD(&queues->dying)) != 0 || !omi_batches_are_sound(view))
        return FAULT(view->om, "I17", "%s", "the words that all queues share are damaged");
    for (uint32_t i = 0; i < slots_backed(view->om); i++)
        if (LOAD(&queue_slot_at(view, i + 1)->redo) != 0)
            return omi_fail_unattended(view->om, i);
    return OMSHM_OK;
}

omi_status omi_queues_check(const struct view *view, struct tally used[POOL_LIMIT])
{
    struct inventory inventory = {.walk = {.block = count_block, .element = count_body},
                                  .view = view,
                                  .end = (uint32_t)pool_end(view, POOL_LANES),
                                  .cells = &used[POOL_CELLS]};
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
    return omi_pool_check(view, &omi_lane_pool, inventory.lanes);
}
