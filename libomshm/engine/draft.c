#include "engine/draft.h"

#include "base/error.h"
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
    STORE(&header->cells, pair_high(room));
    STORE(&header->replaced, retired);
    STORE(&header->extents, 1);
    STORE(&header->capacity, capacity);
    STORE(&header->horizon, 1);
    STORE(&header->fresh_index, 1);
}

static bool has_cells(const omshm *draft)
{
    bool found = false;
    for (unsigned region = 0; region < REGION_TABLE; region++)
        found |= draft->regions[region].shape.scale == SCALE_CELLS;
    return found;
}

omi_status omi_draft_make(omshm *draft, const omshm_options *options, uint64_t retired,
                          uint64_t cells)
{
    if (options->max_bytes != 0 && !has_cells(draft))
        return FAIL(OMSHM_EINVAL, name_of(draft),
                    "max_bytes limits keys and data, which need the feature OMSHM_RECORDS");
    if ((options->mode & 0600) != 0600 && geteuid() != 0)
        return FAIL(OMSHM_EINVAL, name_of(draft),
                    "mode 0%" PRIo32 " would keep its owner from reading and writing it",
                    options->mode);
    omi_identity_make(&draft->identity, options, draft->features, draft->regions);
    uint64_t room = pair_make((uint32_t)omi_room_for(options->capacity + retired),
                              has_cells(draft) ? (uint32_t)round_up(cells + 1, CELL_STEP) : 0);
    uint64_t bytes = omi_segment_bytes(&draft->identity, room);
    omi_status status = omi_object_draft(&draft->object, options);
    if (status == OMSHM_OK)
        status = omi_numa_begin(&draft->object, &draft->identity, bytes);
    if (status == OMSHM_OK)
        status = omi_object_allocate(&draft->object, 0, bytes, false);
    if (status == OMSHM_OK)
        status = omi_base_map(draft, draft);
    if (status != OMSHM_OK)
        return status;
    write_header(draft, room, options->capacity, retired);
    struct view *view = NULL;
    status = omi_view_map(draft, &(struct extents){1, 0, {room}}, true, &view);
    if (status != OMSHM_OK)
        return status;
    omi_view_install(draft, view);
    for (unsigned i = 0; i < structure_count(draft); i++)
        draft->structures[i]->create(view, options);
    return OMSHM_OK;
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
    omi_choose_structures(&draft, blueprint->known, blueprint->features);
    omi_status status = omi_object_init(&draft.object, name, true);
    if (status == OMSHM_OK)
        status = omi_object_expect_absent(&draft.object);
    if (status == OMSHM_OK)
        status = omi_draft_make(&draft, &blueprint->options, 0, 0);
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
