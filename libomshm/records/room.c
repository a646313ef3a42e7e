#include "records/room.h"

#include "engine/epoch.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/counts.h"
#include "list/shortage.h"
#include "list/walk.h"
#include "records/claims.h"
#include "records/marks.h"

#include <inttypes.h>

#define PATIENCE_NS (250 * NS_PER_MS)       /* for room that a writer or a read section holds */
#define LONGEST_WAIT_NS (10000 * NS_PER_MS) /* while one writer after another holds it */
#define FIRST_PAUSE_NS UINT64_C(20000)
#define LONGEST_PAUSE_NS (8 * NS_PER_MS)
#define REFUSAL_EFFORT 1024U
#define MOST_EFFORT (64 * REFUSAL_EFFORT) /* after which it was no race that hid the room */
#define LARGEST_DROP 1024U
#define SLOTS_A_LOOK 8U /* evictions look at all slots for room, but at so many each on average */

/* False once the call has waited long enough. */
static bool pause_for_room(const struct writer *writer, struct shortage *shortage)
{
    uint64_t timeout = attachment_of(writer)->lock_timeout_ms * NS_PER_MS;
    uint64_t now = omi_now_ns();
    shortage->waits_since = shortage->waits_since != 0 ? shortage->waits_since : now;
    uint64_t in_all = now - shortage->waits_since;
    if (shortage->waited >= (timeout != 0 ? min64(timeout, PATIENCE_NS) : PATIENCE_NS) ||
        in_all >= (timeout != 0 ? within(timeout, PATIENCE_NS, LONGEST_WAIT_NS) : LONGEST_WAIT_NS))
        return false;
    uint64_t pause = within(in_all, FIRST_PAUSE_NS, LONGEST_PAUSE_NS);
    omi_sleep_ns(pause);
    shortage->waited += pause;
    return true;
}

/*
 * A put finds nothing to evict while other puts hold all the room, and no free room once they have
 * filled it. So it believes a refusal only if nothing has been written since the one before, and no
 * cell has changed hands.
 */
static bool may_have_lost_a_race(const struct writer *writer, struct shortage *shortage)
{
    bool is_first = shortage->writes == 0;
    uint64_t before = shortage->writes;
    shortage->writes = omi_list_writes(attachment_of(writer)) + omi_cells_trades(writer->view) + 1;
    shortage->effort += REFUSAL_EFFORT;
    return is_first || (shortage->writes != before && shortage->effort < MOST_EFFORT);
}

static bool is_time_to_look_around(const struct writer *writer)
{
    uint64_t evictions = LOAD(&record_slot_of(writer)->evictions);
    return evictions >= writer->next_look_around;
}

static void note_look_around(struct writer *writer)
{
    writer->next_look_around =
        LOAD(&record_slot_of(writer)->evictions) + slots_used(attachment_of(writer)) / SLOTS_A_LOOK;
}

/* ---- Evicting ---- */

struct eviction {
    omshm_item spared;
    uint64_t wanted;  /* cells; with 0, one item of any size */
    bool is_possible; /* enough has been seen that can go */
    omshm_item next;  /* the one to drop instead of the first, or 0 */

    struct place first; /* an unclaimed item that the attempt has had to leave; its item may be 0 */
    bool dropped;

    struct place passed; /* beyond a spared `first`, all up to this one have to stay; or 0 */
};

static enum outcome try_evict(struct writer *writer, void *argument)
{
    struct eviction *eviction = argument;
    const struct view *view = writer->view;
    struct place *place = &eviction->first;
    bool passed = false;
    eviction->dropped = false;
    enum outcome outcome = eviction->next != 0 ? lock_item(writer, eviction->next, place)
                                               : omi_lock_unclaimed(writer, false, place, &passed);
    if (outcome == as_outcome(OMSHM_ESTALE) ||
        (outcome == DONE && place->item != 0 && is_claimed(view, handle_index(place->item)))) {
        eviction->next = 0;
        return AGAIN;
    }
    if (outcome != DONE || place->item == 0 || place->item == eviction->spared)
        return outcome;
    struct sizes sizes;
    if (!sizes_of(view, handle_index(place->item), &sizes))
        return omi_fail_strayed(view);
    if (!eviction->is_possible && cells_of(sizes) < eviction->wanted)
        return DONE;
    outcome = omi_remove_record(writer, place);
    if (outcome != DONE)
        return outcome;
    RAISE(&record_slot_of(writer)->evictions, 1);
    eviction->wanted -= min64(cells_of(sizes), eviction->wanted);
    eviction->dropped = true;
    eviction->next = 0;
    return DONE;
}

/* True once it has seen enough. Without a lock, it may be wrong about an item that changes. */
static bool add_if_evictable(const struct view *view, struct eviction *eviction, omshm_item item,
                             uint64_t *cells)
{
    struct sight sight;
    if (item == eviction->spared || !view_has_index(view, handle_index(item)) ||
        !sight_take(view, (uint32_t)handle_index(item), &sight) || sight.item != item ||
        is_claimed(view, handle_index(item)))
        return false;
    if (eviction->next == 0 && eviction->first.item == eviction->spared)
        eviction->next = item;
    *cells += sight.strayed ? 0 : cells_of(sight.sizes);
    return eviction->is_possible || *cells >= eviction->wanted;
}

/* Walks on from the item that was left. DONE if enough can go, and NO_CELLS if not. */
static NOINLINE enum outcome survey(omshm *om, struct eviction *eviction, struct shortage *shortage)
{
    uint64_t cells = 0;
    bool seeks_next = eviction->first.item == eviction->spared;
    struct place from =
        seeks_next && eviction->passed.item != 0 ? eviction->passed : eviction->first;
    struct stretch stretch;
    stretch.entries[0].item = from.item;
    stretch.positions[0] = from.position;
    stretch.count = stretch.wanted = 1;
    for (size_t wanted = 4;; wanted *= 2) {
        const struct view *view = view_enter(om);
        bool is_enough = false;
        for (unsigned i = 0; i < stretch.count && !is_enough; i++) {
            is_enough = add_if_evictable(view, eviction, stretch.entries[i].item, &cells);
            if (seeks_next && eviction->next == 0)
                eviction->passed = place_make(stretch.entries[i].item, stretch.positions[i]);
        }
        view_leave();
        shortage->effort += stretch.count;
        shortage->evictable = cells;
        if (is_enough || stretch.count < stretch.wanted)
            return is_enough ? DONE : NO_CELLS;
        omshm_item last = stretch.entries[stretch.count - 1].item;
        uint64_t position = stretch.positions[stretch.count - 1];
        wanted = min64(wanted, STRETCH_LIMIT);
        stretch_aim(&stretch, last, 0, true, wanted);
        omi_status status = omi_walk(om, &stretch);
        if (status != OMSHM_OK && status != OMSHM_ESTALE)
            return as_outcome(status);
        if (LOAD(&positions_of(view_newest(om))[handle_index(last)]) != position) {
            eviction->passed.item = 0;
            return AGAIN;
        }
    }
}

/* Frees so many cells into the writer's slot, or drops nothing and returns NO_CELLS. */
static enum outcome evict(struct writer *writer, uint64_t cells, struct shortage *shortage)
{
    struct eviction eviction = {.spared = shortage->spared, .wanted = cells};
    shortage->evictable = 0;
    for (;;) {
        enum outcome outcome = attempt_until_done(writer, try_evict, &eviction);
        if (outcome != DONE || (eviction.dropped && eviction.wanted == 0))
            return outcome;
        if (eviction.dropped)
            continue;
        outcome = eviction.first.item != 0 ? survey(attachment_of(writer), &eviction, shortage)
                                           : NO_CELLS;
        if (outcome != DONE && outcome != AGAIN)
            return outcome;
        eviction.is_possible |= outcome == DONE;
    }
}

/* ---- Indices ---- */

/*
 * An item that is evicted during a read section keeps its room until that ends. So it waits for the
 * sections that are open now, and drops nothing beside one that lasts.
 */
static enum outcome await_sections(struct writer *writer, struct shortage *shortage)
{
    omshm *om = attachment_of(writer);
    uint64_t epoch = LOAD(&om->header->epoch);
    while (omi_horizon_advance(om) <= epoch) {
        uint64_t horizon = LOAD(&om->header->horizon);
        enum outcome outcome = as_outcome(omi_reap_laggards(om, NULL));
        if (outcome == DONE)
            outcome = omi_supply_indices_at_once(writer, true);
        if (outcome != NO_INDEX)
            return outcome;
        if (omi_horizon_advance(om) > epoch)
            break;
        if (writer->section.depth != 0 || horizon == writer->stuck_horizon ||
            !pause_for_room(writer, shortage)) {
            writer->stuck_horizon = horizon;
            return as_outcome(FAIL(OMSHM_EFULL, name_of(om),
                                   "it is at its max_capacity of %" PRIu64
                                   ", and evicting makes no room while a read section is open; "
                                   "omshm-admin inspect shows whose",
                                   om->identity.max_capacity));
        }
    }
    return shortage->waits_since != 0 ? omi_supply_indices_at_once(writer, true) : NO_INDEX;
}

static bool is_at_max_capacity(const omshm *om)
{
    return LOAD(&om->header->capacity) >= om->identity.max_capacity;
}

/* Drops nothing. DONE if the put has its index, or NO_INDEX if an eviction will give it one. */
static enum outcome await_an_index(struct writer *writer, struct shortage *shortage)
{
    if (!shortage->inserts || !is_at_max_capacity(attachment_of(writer)) ||
        chain_count(LOAD(&writer->slot->cache)) != 0)
        return DONE;
    bool looks_around = shortage->has_lacked_an_index || is_time_to_look_around(writer);
    shortage->has_lacked_an_index = true;
    if (looks_around)
        note_look_around(writer);
    enum outcome outcome = omi_supply_indices_at_once(writer, looks_around);
    return outcome == NO_INDEX ? await_sections(writer, shortage) : outcome;
}

/* While one read section follows another, each item's room takes a wait. So many share one. */
static uint64_t items_to_drop(omshm *om, const struct shortage *shortage)
{
    bool must_wait_again =
        shortage->waits_since != 0 && omi_horizon_advance(om) <= LOAD(&om->header->epoch);
    return must_wait_again ? within(om->identity.max_capacity / 64, 1, LARGEST_DROP) : 1;
}

omi_status omi_make_room_for_index(struct writer *writer, struct shortage *shortage)
{
    omshm *om = attachment_of(writer);
    if (!shortage->evicts || !is_at_max_capacity(om))
        return omi_supply_indices(writer);
    enum outcome outcome = await_an_index(writer, shortage);
    if (outcome == NO_INDEX) {
        omi_end_dead_claims(writer);
        uint64_t count = items_to_drop(om, shortage);
        outcome = evict(writer, 0, shortage);
        for (uint64_t left = count - 1; outcome == DONE && left > 0; left--)
            if (omi_list_ghosts(om) >= count || evict(writer, 0, shortage) != DONE)
                break; /* all who have waited drop one batch between them */
        shortage->waited = 0;
    }
    if (outcome != NO_CELLS)
        return as_status(outcome);
    omi_status status = omi_supply_indices(writer);
    return status == OMSHM_EFULL && may_have_lost_a_race(writer, shortage) ? OMSHM_OK : status;
}

/* ---- Cells ---- */

static omi_status fail_bytes(const struct writer *writer, const struct shortage *shortage,
                             uint64_t cells, uint64_t missing, bool is_held_back)
{
    const char *advice = shortage->is_for_queue ? "take elements out, or destroy queues"
                         : shortage->evicts
                             ? "the items that could make room are claimed, or are this call's own"
                             : "delete records, or put with OMSHM_EVICT";
    return FAIL(OMSHM_EFULL, segment_of(writer),
                "a %s needs %" PRIu64 " bytes and %" PRIu64 " are free of its max_bytes of %" PRIu64
                "; %s",
                shortage->is_for_queue ? "queue" : "record", cells * CELL_BYTES,
                (cells - missing) * CELL_BYTES, attachment_of(writer)->identity.max_bytes,
                is_held_back ? "a process that has stopped in an update holds some back, and "
                               "omshm-admin inspect shows which"
                             : advice);
}

omi_status omi_make_room_for_cells(struct writer *writer, uint64_t cells, uint64_t replaces,
                                   struct shortage *shortage)
{
    const omshm *om = attachment_of(writer);
    uint64_t missing;
    enum outcome outcome = omi_cells_supply(writer, cells, replaces, &missing);
    if (outcome != NO_CELLS)
        return as_status(outcome);
    if (shortage->evicts && is_time_to_look_around(writer)) {
        uint64_t out = LOAD(&om->header->cells_out);
        note_look_around(writer);
        omi_cells_collect(writer, false);
        if (LOAD(&om->header->cells_out) + missing <= out)
            return OMSHM_OK;
    }
    if (shortage->evicts) {
        if (is_failure(outcome = await_an_index(writer, shortage)))
            return as_status(outcome);
        omi_end_dead_claims(writer);
        if ((outcome = evict(writer, missing, shortage)) != NO_CELLS)
            return as_status(outcome);
    }
    struct out_of_reach held = omi_cells_collect(writer, true);
    if ((outcome = omi_cells_supply(writer, cells, replaces, &missing)) != NO_CELLS)
        return as_status(outcome);
    bool may_come = held.cells != 0 && held.cells + shortage->evictable >= missing;
    shortage->waited = held.mark == shortage->obstacle ? shortage->waited : 0;
    shortage->obstacle = held.mark;
    bool may_be_hidden = shortage->evicts ||
                         omi_cells_held(writer->view) >= cells_held(cell_slot_of(writer)) + missing;
    if (may_come ? pause_for_room(writer, shortage)
                 : may_be_hidden && may_have_lost_a_race(writer, shortage))
        return OMSHM_OK;
    return fail_bytes(writer, shortage, cells, missing, may_come);
}
