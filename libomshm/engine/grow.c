#include "engine/grow.h"

#include "base/error.h"
#include "engine/gate.h"
#include "engine/journal.h"
#include "engine/turn.h"
#include "segment/mapping.h"
#include "segment/numa.h"
#include "segment/space.h"

#include <inttypes.h>

/* Adds and maps one more extent. No one else can see it until `extents` is raised. */
static omi_status prepare_extent(omshm *om, uint64_t room, struct view **view)
{
    struct extents extents;
    omi_status status = omi_extents_read(&extents, om->header, name_of(om));
    if (status != OMSHM_OK)
        return status;
    if (extents.count == EXTENT_LIMIT)
        return FAIL(OMSHM_EFULL, name_of(om), "it has grown as often as its format allows");
    uint64_t from = omi_segment_bytes(&om->identity, last_room(&extents));
    uint64_t to = omi_segment_bytes(&om->identity, room);
    bool adds_cells = pair_high(room) != pair_high(last_room(&extents));
    extents.rooms[extents.count++] = room;
    omi_object_trim(&om->object, from); /* release 1.0 leaves what a dead grower took */
    status = omi_numa_apply(&om->object, &om->identity, from, to);
    if (status == OMSHM_OK)
        status = adds_cells ? omi_object_extend(&om->object, to)
                            : omi_object_allocate(&om->object, from, to, pair_high(room) != 0);
    if (status == OMSHM_OK)
        status = omi_view_map(om, &extents, true, view);
    if (status != OMSHM_OK) {
        omi_object_trim(&om->object, from);
        return status;
    }
    STORE(&om->header->rooms[extents.count - 1], room);
    return OMSHM_OK;
}

/* The caller holds the grow lock. Any new extent has `headroom` indices more than it needs. */
static omi_status publish(struct writer *writer, uint64_t capacity, uint64_t replaced,
                          uint64_t headroom)
{
    omshm *om = attachment_of(writer);
    struct header *header = writer->header;
    uint64_t room = omi_room_for(capacity + replaced);
    if (room > ROOM_LIMIT)
        return FAIL(OMSHM_EFULL, name_of(om), "it has used all the indices that its format has");
    struct view *view = NULL;
    struct journal journal = {0};
    if (room > writer->view->index_count) {
        room = min64(omi_room_for(capacity + replaced + headroom), ROOM_LIMIT);
        omi_status status =
            prepare_extent(om, pair_make((uint32_t)room, writer->view->cell_count), &view);
        if (status != OMSHM_OK)
            return status;
        journal_raise(&journal, &header->extents);
    }
    if (capacity != LOAD(&header->capacity))
        journal_raise(&journal, &header->resizes);
    journal_add(&journal, &header->capacity, capacity);
    journal_add(&journal, &header->replaced, replaced);
    omi_journal_commit(writer, &journal);
    omi_lock_release(writer, 1U << HOLD_GROW);
    if (view != NULL)
        omi_view_install(om, view);
    return OMSHM_OK;
}

void omi_grow_repair(const struct writer *heir)
{
    omshm *om = attachment_of(heir);
    struct extents extents;
    if (lock_is_held(heir, HOLD_GROW) &&
        omi_extents_read(&extents, om->header, name_of(om)) == OMSHM_OK)
        omi_object_trim(&om->object, omi_segment_bytes(&om->identity, last_room(&extents)));
}

static enum outcome lock_growth(struct writer *writer)
{
    return lock_take(writer, HOLD_GROW, &writer->header->grow_lock, "the grow lock");
}

static enum outcome try_grow(struct writer *writer, void *allowed)
{
    const omshm *om = attachment_of(writer);
    enum outcome outcome = lock_growth(writer);
    if (outcome != DONE || indices_allowed(writer->header) != *(const uint64_t *)allowed)
        return outcome;
    uint64_t capacity = LOAD(&writer->header->capacity);
    uint64_t replaced = LOAD(&writer->header->replaced);
    uint64_t retired = indices_retired(om);
    if (retired > replaced) /* the headroom is geometric, so the extent table lasts */
        return as_outcome(publish(writer, capacity, retired, max64(capacity / 64, retired / 4)));
    if (capacity >= om->identity.max_capacity)
        return NO_INDEX;
    return as_outcome(publish(writer, min64(2 * capacity, om->identity.max_capacity), replaced, 0));
}

enum outcome omi_grow(struct writer *writer, uint64_t allowed)
{
    return attempt_until_done(writer, try_grow, &allowed);
}

static enum outcome try_reserve(struct writer *writer, void *argument)
{
    uint64_t wanted = *(const uint64_t *)argument;
    enum outcome outcome = lock_growth(writer);
    uint64_t capacity = LOAD(&writer->header->capacity);
    if (outcome != DONE || capacity >= wanted)
        return outcome;
    /* An eighth at least, so that the extent table lasts. */
    uint64_t least = min64(capacity + capacity / 8, attachment_of(writer)->identity.max_capacity);
    return as_outcome(publish(writer, max64(wanted, least), LOAD(&writer->header->replaced), 0));
}

omi_status omi_reserve(struct writer *writer, uint64_t capacity)
{
    const omshm *om = attachment_of(writer);
    if (capacity <= LOAD(&om->header->capacity))
        return OMSHM_OK;
    if (capacity > om->identity.max_capacity)
        return FAIL(OMSHM_EFULL, name_of(om),
                    "room for %" PRIu64 " items was asked and its max_capacity is %" PRIu64,
                    capacity, om->identity.max_capacity);
    return as_status(attempt_until_done(writer, try_reserve, &capacity));
}

enum outcome omi_widen_cells(struct writer *writer, void *at_least)
{
    omshm *om = attachment_of(writer);
    uint64_t wanted = *(const uint64_t *)at_least;
    enum outcome outcome = lock_growth(writer);
    if (outcome != DONE || writer->view->cell_count >= wanted)
        return outcome;
    uint64_t cells = min64(max64(2 * (uint64_t)writer->view->cell_count, wanted), CELL_LIMIT);
    struct view *view = NULL;
    omi_status status =
        prepare_extent(om, pair_make((uint32_t)writer->view->index_count, (uint32_t)cells), &view);
    if (status != OMSHM_OK)
        return as_outcome(status);
    RAISE(&writer->header->extents, 1);
    omi_lock_release(writer, 1U << HOLD_GROW);
    omi_view_install(om, view);
    return DONE;
}

static word64 *backed_count(struct header *header, enum scale scale)
{
    return scale == SCALE_LANES ? &header->lanes : &header->cells;
}

static omi_status fill_region(omshm *om, const struct extents *extents, unsigned region,
                              uint64_t from, uint64_t to)
{
    uint64_t start = omi_region_bytes(&om->identity, region, from);
    uint64_t end = omi_region_bytes(&om->identity, region, to);
    omi_status status = OMSHM_OK;
    for (unsigned extent = 0; status == OMSHM_OK && extent < extents->count; extent++) {
        struct piece hole =
            omi_piece_within(omi_piece_of(&om->identity, extents, extent, region), start, end);
        if (hole.bytes != 0)
            status = omi_object_fill(&om->object, hole.in_object, hole.in_object + hole.bytes);
    }
    return status;
}

static omi_status find_room(const struct view *view, enum scale scale, uint64_t from, uint64_t to)
{
    omshm *om = view->om;
    uint64_t bytes = omi_backed_bytes(&om->identity, om->header, room_of(view));
    uint64_t more = 0;
    for (unsigned region = 0; region < REGION_TABLE; region++)
        if (om->regions[region].shape.scale == scale)
            more += omi_region_bytes(&om->identity, region, max64(from, to)) -
                    omi_region_bytes(&om->identity, region, from);
    return omi_object_find_room(&om->object, bytes, bytes + more);
}

static void publish_count(struct header *header, enum scale scale, uint64_t count)
{
    uint64_t before = LOAD(backed_count(header, scale));
    while (before < count && !COMPARE_AND_SWAP(backed_count(header, scale), &before, count))
        continue;
}

/* What a death or a failure leaves of this is used by the next growth. */
omi_status omi_fill_holes(const struct view *view, enum scale scale, uint64_t count)
{
    omshm *om = view->om;
    uint64_t from = backed_room(om->header, scale, room_of(view));
    uint64_t to = pair_make(pair_low(from), (uint32_t)count);
    struct extents extents;
    omi_status status = omi_extents_read(&extents, om->header, name_of(om));
    if (status == OMSHM_OK)
        status = find_room(view, scale, from, to);
    for (unsigned region = 0; region < REGION_TABLE && status == OMSHM_OK; region++)
        if (om->regions[region].shape.scale == scale)
            status = fill_region(om, &extents, region, from, to);
    if (status != OMSHM_OK)
        return status;
    omi_populate_holes(view, scale, from, to);
    publish_count(om->header, scale, count);
    return OMSHM_OK;
}

/* A fallocate that fails frees the untouched pages in its range, and these have been touched. */
static bool fill_beside_holder(struct writer *writer, enum scale scale, uint64_t count)
{
    const struct view *view = writer->view;
    uint64_t from = backed_room(writer->header, scale, room_of(view));
    uint64_t to = pair_make(pair_low(from), (uint32_t)count);
    if (find_room(view, scale, from, to) != OMSHM_OK || !omi_fault_holes_in(view, scale, from, to))
        return false;
    publish_count(writer->header, scale, count);
    return true;
}

/*
 * With the grow lock, a put would wait for another's doubling. With none, a racer's fallocate could
 * fail, and free the pages that this one has just published. No one waits long for this lock
 * unless memory is short.
 */
static enum outcome try_fill(struct writer *writer, enum scale scale, uint64_t *wanted)
{
    const word64 *count = backed_count(writer->header, scale);
    if (LOAD(count) >= *wanted) /* the lock's holder may go on to add more */
        return DONE;
    if (*wanted > writer->view->cell_count) {
        enum outcome outcome = omi_widen_cells(writer, wanted);
        return outcome == DONE ? AGAIN : outcome;
    }
    enum outcome outcome =
        lock_take(writer, HOLD_CELLS, &writer->header->cell_lock, "the lock for adding memory");
    if (outcome == BLOCKED && wait_is_long(&writer->wait) &&
        (outcome = omi_gate_pass(writer)) == DONE)
        return fill_beside_holder(writer, scale, *wanted) ? DONE : BLOCKED;
    return outcome == DONE && LOAD(count) < *wanted
               ? as_outcome(omi_fill_holes(writer->view, scale, *wanted))
               : outcome;
}

enum outcome omi_grow_cells(struct writer *writer, void *cells)
{
    return try_fill(writer, SCALE_CELLS, cells);
}

enum outcome omi_grow_lanes(struct writer *writer, void *lanes)
{
    return try_fill(writer, SCALE_LANES, lanes);
}
