#include "engine/draft.h"

#include "base/error.h"
#include "engine/grow.h"
#include "engine/structure.h"
#include "segment/creation.h"
#include "segment/mapping.h"
#include "segment/numa.h"
#include "segment/space.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#define CROWDED_TRIES 4U
#define CROWDED_PAUSE_NS (20 * NS_PER_MS)

static void write_header(omshm *draft, uint64_t room, uint64_t capacity, uint64_t retired)
{
    struct header *header = draft->header;
    header->identity = draft->identity;
    STORE(&header->rooms[0], room);
    STORE(&header->replaced, retired);
    STORE(&header->extents, 1);
    STORE(&header->capacity, capacity);
    STORE(&header->horizon, 1);
    STORE(&header->fresh_index, 1);
}

static bool needs_cells(const omshm *draft)
{
    bool found = false;
    for (unsigned region = 0; region < REGION_TABLE; region++)
        found |= draft->regions[region].shape.scale == SCALE_CELLS;
    return found;
}

/* These two keep a table of extents off the stack of the deeper calls. */
static NOINLINE struct piece first_piece(const struct identity *identity, uint64_t room,
                                         unsigned region)
{
    return omi_piece_of(identity, &(struct extents){1, 0, {room}}, 0, region);
}

static NOINLINE omi_status map_first_extent(omshm *draft, uint64_t room, struct view **view)
{
    return omi_view_map(draft, &(struct extents){1, 0, {room}}, true, view);
}

/* Gives memory to all but the regions of cells and lanes, whose holes omi_fill_holes() fills. */
static omi_status allocate(omshm *draft, uint64_t room)
{
    const struct identity *identity = &draft->identity;
    uint64_t bytes = omi_segment_bytes(identity, room);
    if (!needs_cells(draft))
        return omi_object_allocate(&draft->object, 0, bytes, false);
    omi_status status = omi_object_find_room(
        &draft->object, 0, omi_segment_bytes(identity, pair_make(pair_low(room), 0)));
    if (status == OMSHM_OK && (status = omi_object_extend(&draft->object, bytes)) == OMSHM_OK)
        status = omi_object_fill(&draft->object, 0, omi_base_bytes(identity));
    for (unsigned region = 0; region < REGION_TABLE && status == OMSHM_OK; region++) {
        struct piece piece = first_piece(identity, room, region);
        if (draft->regions[region].shape.scale == SCALE_INDICES)
            status =
                omi_object_fill(&draft->object, piece.in_object, piece.in_object + piece.bytes);
    }
    return status;
}

omi_status omi_draft_make(omshm *draft, const omshm_options *options, struct draft_needs needs)
{
    if (options->max_bytes != 0 && !needs_cells(draft))
        return FAIL(OMSHM_EINVAL, name_of(draft),
                    "max_bytes limits keys and data, which need the feature OMSHM_RECORDS, and the "
                    "elements of queues, which need OMSHM_QUEUES");
    if ((options->mode & 0600) != 0600 && geteuid() != 0)
        return FAIL(OMSHM_EINVAL, name_of(draft),
                    "mode 0%" PRIo32 " would keep its owner from reading and writing it",
                    options->mode);
    omi_identity_make(&draft->identity, options, draft->features, draft->regions);
    uint64_t cells = needs_cells(draft) ? round_up(needs.cells + 1, CELL_STEP) : 0;
    uint64_t lanes = round_up(needs.lanes, CELL_STEP);
    uint64_t room = pair_make((uint32_t)omi_room_for(options->capacity + needs.retired),
                              (uint32_t)max64(cells, lanes));
    uint64_t bytes = omi_segment_bytes(&draft->identity, room);
    omi_status status = omi_object_draft(&draft->object, options);
    if (status == OMSHM_OK)
        status = omi_numa_begin(&draft->object, &draft->identity, bytes);
    if (status == OMSHM_OK)
        status = allocate(draft, room);
    if (status == OMSHM_OK)
        status = omi_base_map(draft, draft);
    if (status != OMSHM_OK)
        return status;
    write_header(draft, room, options->capacity, needs.retired);
    struct view *view = NULL;
    status = map_first_extent(draft, room, &view);
    if (status != OMSHM_OK)
        return status;
    omi_view_install(draft, view);
    if (cells != 0 && (status = omi_fill_holes(view, SCALE_CELLS, cells)) == OMSHM_OK)
        status = omi_fill_holes(view, SCALE_LANES, lanes);
    for (unsigned i = 0; i < structure_count(draft) && status == OMSHM_OK; i++)
        if (draft->structures[i]->create != NULL)
            draft->structures[i]->create(view, options);
    return status;
}

void omi_draft_close(omshm *draft)
{
    int saved = errno;
    omi_views_close(draft);
    omi_object_close(&draft->object);
    errno = saved;
}

static omi_status try_create(const char *name, unsigned flags, const struct blueprint *blueprint)
{
    omshm draft = {.flags = flags};
    omi_choose_structures(&draft, blueprint->known, blueprint->features,
                          omi_shape_word(&blueprint->options));
    omi_status status = omi_object_init(&draft.object, name, true);
    if (status == OMSHM_OK)
        status = omi_object_expect_absent(&draft.object);
    if (status == OMSHM_OK)
        status = omi_draft_make(&draft, &blueprint->options, (struct draft_needs){0, 0, 0});
    if (status == OMSHM_OK)
        status = omi_object_publish(&draft.object);
    omi_draft_close(&draft);
    return status;
}

static omi_status create_alone(const char *name, unsigned flags, const struct blueprint *blueprint)
{
    int lock = omi_creators_lock(true);
    omi_status status = try_create(name, flags, blueprint);
    for (unsigned tries = 0; status == OMSHM_ENOSPC && tries < CROWDED_TRIES; tries++) {
        omi_sleep_ns(omi_random() % (CROWDED_PAUSE_NS << tries)); /* for those without the lock */
        status = try_create(name, flags, blueprint);
    }
    omi_creators_unlock(lock);
    return status;
}

/* Racing creators each have a draft, which together may fill what has room for any one of them. */
omi_status omi_create(const char *name, unsigned flags, const struct blueprint *blueprint)
{
    int lock = omi_creators_lock(false);
    omi_status status = try_create(name, flags, blueprint);
    omi_creators_unlock(lock);
    return status == OMSHM_ENOSPC ? create_alone(name, flags, blueprint) : status;
}
