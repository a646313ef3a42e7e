#include "engine/draft.h"

#include "base/error.h"
#include "engine/slots.h"
#include "engine/structure.h"
#include "segment/numa.h"
#include "segment/object.h"
#include "segment/space.h"
#include "segment/view.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define FIRST_ITEMS 896U /* that have memory from the start, which with the caches makes 1,024 */
#define CROWDED_TRIES 4U
#define CROWDED_PAUSE_NS (20 * NS_PER_MS)

/* Everything is asked for first, so that a refusal says how much the whole segment needs. */
static omi_status allocate(omshm *draft, const uint64_t sizes[POOL_LIMIT])
{
    const struct geometry *geometry = &draft->geometry;
    uint64_t bytes = omi_scale_bytes(geometry, SCALE_ONE, 1) +
                     omi_scale_bytes(geometry, SCALE_SLOTS, FIRST_SLOTS);
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        bytes += omi_scale_bytes(geometry, pool, sizes[pool]);
    omi_status status = omi_numa_begin(&draft->object, &draft->identity, geometry->base_bytes);
    if (status == OMSHM_OK && (status = omi_space_expect(draft, bytes)) == OMSHM_OK)
        status = omi_space_begin(draft);
    if (status == OMSHM_OK && (status = omi_base_map(draft, draft)) == OMSHM_OK)
        status = omi_space_back_slots(draft, FIRST_SLOTS);
    return status == OMSHM_OK ? omi_space_allocate(draft, sizes) : status;
}

/* Slot 0 is in use from the start, since the structures make their first contents as its writer. */
static void write_header(omshm *draft, const omshm_options *options,
                         const uint64_t sizes[POOL_LIMIT])
{
    struct header *header = draft->header;
    header->identity = draft->identity;
    STORE(&header->max_capacity, options->max_capacity);

    STORE(&header->horizon, 1);
    STORE(&header->slots_used, 1);
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        STORE(&header->sizes[pool], sizes[pool]);
        STORE(&header->pools[pool].usable, sizes[pool]);
        STORE(&header->pools[pool].fresh, 1);
    }
}

omi_status omi_draft_make(omshm *draft, const omshm_options *options, uint64_t shape,
                          const uint64_t elements[POOL_LIMIT], uint64_t reserved)
{
    omi_status status = expect_bytes_to_limit(draft, options->max_bytes);
    if (status != OMSHM_OK)
        return status;
    if ((options->mode & 0600) != 0600 && geteuid() != 0)
        return FAIL(OMSHM_EINVAL, name_of(draft),
                    "mode 0%" PRIo32 " would keep its owner from reading and writing it",
                    options->mode);
    uint64_t sizes[POOL_LIMIT];
    memcpy(sizes, elements, sizeof sizes);
    if (omi_scale_bytes(&draft->geometry, 0, 1) != 0)
        sizes[0] = max64(sizes[0], max64(reserved, min64(options->capacity, FIRST_ITEMS)));
    status = omi_plan_sizes(draft, sizes);
    omi_identity_make(&draft->identity, options, draft->features, shape, &draft->geometry);
    if (status == OMSHM_OK && (status = omi_object_draft(&draft->object, options)) == OMSHM_OK)
        status = allocate(draft, sizes);
    if (status != OMSHM_OK)
        return status;
    write_header(draft, options, sizes);
    STORE(&draft->header->reserved, reserved);
    if ((status = omi_view_refresh(draft)) != OMSHM_OK)
        return status;
    for (unsigned i = 0; i < structure_count(draft); i++)
        if (draft->structures[i]->create != NULL)
            draft->structures[i]->create(view_newest(draft), options);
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
    omi_choose_structures(&draft, blueprint->known, blueprint->features, blueprint->shape);
    omi_status status = omi_object_init(&draft.object, name, true);
    if (status == OMSHM_OK)
        status = omi_object_expect_absent(&draft.object);
    if (status == OMSHM_OK)
        status = omi_draft_make(&draft, &blueprint->options, blueprint->shape,
                                (uint64_t[POOL_LIMIT]){0}, blueprint->reserved);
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
