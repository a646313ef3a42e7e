#include "api/open.h"
#include "base/error.h"
#include "base/sized.h"
#include "list/list.h"
#include "memory/cells.h"

#include <inttypes.h>

#define DEFAULT_MODE 0600U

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

omi_status omi_limits_verify(uint64_t max_capacity, uint64_t max_bytes)
{
    if (max_capacity > CAPACITY_LIMIT)
        return FAIL(OMSHM_EINVAL, NULL, "max_capacity is %" PRIu64 " and the limit is %" PRIu64,
                    max_capacity, CAPACITY_LIMIT);
    if (max_bytes != 0 && max_bytes < CELL_BYTES)
        return FAIL(OMSHM_EINVAL, NULL, "max_bytes is %" PRIu64 " and the smallest record takes %u",
                    max_bytes, CELL_BYTES);
    return OMSHM_OK;
}

static omi_status verify_options(const omshm_options *options)
{
    if (options->capacity > CAPACITY_LIMIT)
        return FAIL(OMSHM_EINVAL, NULL, "capacity is %" PRIu64 " and the limit is %" PRIu64,
                    options->capacity, CAPACITY_LIMIT);
    omi_status status = omi_limits_verify(options->max_capacity, options->max_bytes);
    if (status != OMSHM_OK)
        return status;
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
    if (options->has_owner > 1 || (options->owner != 0 && !options->has_owner))
        return FAIL(OMSHM_EINVAL, NULL, "has_owner must be 1 if owner is set, and otherwise 0");

    if ((options->features & ~(uint64_t)ALL_FEATURES) != 0)
        return FAIL(OMSHM_EINVAL, NULL, "the features 0x%" PRIx64 " are unknown",
                    options->features & ~(uint64_t)ALL_FEATURES);
    return omi_shape_verify(options);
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
