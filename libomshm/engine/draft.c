#include "engine/draft.h"

#include "base/error.h"
#include "base/sized.h"
#include "list/group.h"
#include "segment/mapping.h"
#include "segment/numa.h"

#include <errno.h>
#include <inttypes.h>
#include <unistd.h>

#define DEFAULT_MODE 0600U
#define CROWDED_TRIES 4U
#define CROWDED_PAUSE_NS (20 * NS_PER_MS)

static omi_status copy_options(const omshm_options *given, omshm_options *options)
{
    size_t size;
    omi_status status = sized_size(given, "OMSHM_OPTIONS_INIT", &size);
    if (status != OMSHM_OK)
        return status;
    memcpy(options, given, min64(size, sizeof *options));
    for (size_t i = sizeof *options; i < size; i++)
        if (((const char *)given)[i] != 0)
            return FAIL(OMSHM_EINVAL, NULL,
                        "an option is set that omshm " OMSHM_VERSION " does not know; upgrade it");
    return OMSHM_OK;
}

static omi_status verify_options(const omshm_options *options)
{
    uint64_t largest = max64(options->capacity, options->max_capacity);
    if (largest > CAPACITY_LIMIT)
        return FAIL(OMSHM_EINVAL, NULL, "%s is %" PRIu64 " and the limit is %" PRIu64,
                    largest == options->capacity ? "capacity" : "max_capacity", largest,
                    CAPACITY_LIMIT);
    if (options->max_capacity != 0 && options->capacity > options->max_capacity)
        return FAIL(OMSHM_EINVAL, NULL, "capacity %" PRIu64 " is more than max_capacity %" PRIu64,
                    options->capacity, options->max_capacity);
    if (options->mode > 0777)
        return FAIL(OMSHM_EINVAL, NULL, "mode 0%" PRIo32 " has bits beyond 0777", options->mode);
    if (options->numa_policy > OMSHM_NUMA_NODE)
        return FAIL(OMSHM_EINVAL, NULL, "numa_policy %" PRIu32 " is none of OMSHM_NUMA_...",
                    options->numa_policy);
    if (options->numa_node != 0 && options->numa_policy != OMSHM_NUMA_NODE)
        return FAIL(OMSHM_EINVAL, NULL, "numa_node is set, but numa_policy is not OMSHM_NUMA_NODE");
    if (options->set_group > 1 || (options->group != 0 && !options->set_group))
        return FAIL(OMSHM_EINVAL, NULL, "set_group must be 1 if group is set, and otherwise 0");
    return OMSHM_OK;
}

omi_status omi_options_read(const omshm_options *given, omshm_options *options)
{
    *options = (omshm_options)OMSHM_OPTIONS_INIT;
    omi_status status = given != NULL ? copy_options(given, options) : OMSHM_OK;
    return status == OMSHM_OK ? verify_options(options) : status;
}

void omi_options_complete(omshm_options *options)
{
    if (options->max_capacity == 0)
        options->max_capacity = CAPACITY_LIMIT;
    if (options->capacity == 0)
        options->capacity = min64(DEFAULT_CAPACITY, options->max_capacity);
    if (options->mode == 0)
        options->mode = DEFAULT_MODE;
}

static void write_header(omshm *draft, uint64_t capacity, uint64_t retired)
{
    struct header *header = draft->header;
    header->identity = draft->identity;
    STORE(&header->rooms[0], omi_room_for(capacity + retired));
    STORE(&header->replaced, retired);
    STORE(&header->extents, 1);
    STORE(&header->capacity, capacity);
    STORE(&header->horizon, 1);
    STORE(&header->front, 1);
    STORE(&header->fresh_group, 2);
    STORE(&header->fresh_index, 1);
}

static void write_first_group(const struct view *view)
{
    STORE(&view->links[0], pair_make(1, 1));
    STORE(&view->labels[1], GROUP_LABEL_LIMIT / 2 << GROUP_TAG_BITS);
    STORE(&view->groups[1].occupancy, occupancy_make(0, 0, NO_HINT));
}

omi_status omi_draft_make(omshm *draft, const omshm_options *options, uint64_t retired)
{
    if ((options->mode & 0600) != 0600 && geteuid() != 0)
        return FAIL(OMSHM_EINVAL, name_of(draft),
                    "mode 0%" PRIo32 " would keep its owner from reading and writing it",
                    options->mode);
    omi_identity_make(&draft->identity, options);
    uint64_t room = omi_room_for(options->capacity + retired);
    uint64_t bytes = omi_segment_bytes(&draft->identity, room);
    omi_status status = omi_object_draft(&draft->object, options);
    if (status == OMSHM_OK)
        status = omi_numa_apply(&draft->object, &draft->identity, 0, bytes);
    if (status == OMSHM_OK)
        status = omi_object_allocate(&draft->object, 0, bytes);
    if (status == OMSHM_OK)
        status = omi_base_map(draft);
    if (status != OMSHM_OK)
        return status;
    write_header(draft, options->capacity, retired);
    struct view *view = NULL;
    status = omi_view_map(draft, &(struct extents){1, 0, {room}}, &view);
    if (status != OMSHM_OK)
        return status;
    omi_view_install(draft, view);
    write_first_group(view);
    return OMSHM_OK;
}

void omi_draft_close(omshm *draft)
{
    int saved = errno;
    omi_views_close(draft);
    omi_object_close(&draft->object);
    errno = saved;
}

static omi_status try_create(const char *name, unsigned flags, const omshm_options *options)
{
    omshm draft = {.flags = flags};
    omi_status status = omi_object_init(&draft.object, name, true);
    if (status == OMSHM_OK)
        status = omi_object_expect_absent(&draft.object);
    if (status == OMSHM_OK)
        status = omi_draft_make(&draft, options, 0);
    if (status == OMSHM_OK)
        status = omi_object_publish(&draft.object);
    omi_draft_close(&draft);
    return status;
}

/* Racing creators each have a draft, which together may fill what has room for any one of them. */
omi_status omi_create(const char *name, unsigned flags, const omshm_options *options)
{
    omi_status status = try_create(name, flags, options);
    for (unsigned tries = 0; status == OMSHM_ENOSPC && tries < CROWDED_TRIES; tries++) {
        omi_sleep_ns(omi_random() % (CROWDED_PAUSE_NS << tries));
        status = try_create(name, flags, options);
    }
    return status;
}
