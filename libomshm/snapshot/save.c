/* The whole list as of one instant: as a snapshot, or as an array. */
#include "base/error.h"
#include "base/stream.h"
#include "list/ordered_copy.h"
#include "snapshot/format.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

static omshm_item last_handle(uint32_t index, uint64_t position)
{
    if (position != 0 && position_state(position) != ITEM_FREE)
        return handle_make(index, position);
    return handle_make(index, position == POSITION_RETIRED ? LAST_GENERATION
                                                           : free_generation(position) - 1);
}

static bool write_records(const struct ordered_copy *copy, int fd, uint64_t sum,
                          struct snapshot_block *block)
{
    uint64_t records = copy->indices - 1;
    uint32_t index = 1;
    for (uint64_t first = 0; first < records; first += BLOCK_RECORDS) {
        size_t count = min64(records - first, BLOCK_RECORDS);
        size_t filled = min64(copy->items - min64(first, copy->items), count);
        omi_ordered_copy_entries(copy, first, filled, block->records);
        for (; filled < count; index++)
            if (!position_is_live(copy->positions[index]))
                block->records[filled++] =
                    (omshm_entry){last_handle(index, copy->positions[index]), 0};
        sum = checksum_records(sum, block->records, count);
        memcpy((char *)block + count * sizeof(omshm_entry), &sum, sizeof sum);
        if (!omi_stream_write(fd, block, count * sizeof(omshm_entry) + sizeof sum))
            return false;
    }
    return true;
}

static omi_status write_snapshot(const omshm *om, const struct ordered_copy *copy, int fd)
{
    struct snapshot_block *block = malloc(sizeof *block);
    if (block == NULL)
        return fail_errno(name_of(om), "allocate a buffer");
    struct snapshot_header header = {.magic = SNAPSHOT_MAGIC,
                                     .format = SNAPSHOT_FORMAT,
                                     .items = copy->items,
                                     .records = copy->indices - 1,
                                     .capacity = copy->capacity,
                                     .max_capacity = om->identity.max_capacity};
    header.checksum = checksum_header(&header);
    bool written = omi_stream_write(fd, &header, sizeof header) &&
                   write_records(copy, fd, header.checksum, block);
    if (!written) /* a full disk is no OMSHM_ENOSPC, which speaks of shared memory */
        omi_explain_errno(name_of(om), "write the snapshot");
    free(block);
    return written ? OMSHM_OK : OMSHM_ESYS;
}

int omshm_save(omshm *om, int fd)
{
    if (om == NULL)
        return fail_null("om");
    if (fd < 0)
        return FAIL(OMSHM_EINVAL, name_of(om), "%d is not a file descriptor", fd);
    struct ordered_copy copy;
    omi_status status = omi_ordered_copy_take(om, &copy);
    if (status != OMSHM_OK)
        return status;
    status = write_snapshot(om, &copy, fd);
    int saved = errno;
    omi_ordered_copy_free(&copy);
    errno = saved;
    return status;
}

int omshm_copy(omshm *om, omshm_entry **entries, size_t *count)
{
    if (om == NULL || entries == NULL || count == NULL)
        return fail_null(om == NULL ? "om" : entries == NULL ? "entries" : "count");
    *entries = NULL;
    *count = 0;
    struct ordered_copy copy;
    omi_status status = omi_ordered_copy_take(om, &copy);
    if (status != OMSHM_OK)
        return status;
    *entries = reallocarray(NULL, copy.items + 1, sizeof **entries);
    if (*entries == NULL) {
        status = fail_errno(name_of(om), "allocate a copy of its entries");
    } else {
        *count = copy.items;
        omi_ordered_copy_entries(&copy, 0, *count, *entries);
    }
    omi_ordered_copy_free(&copy);
    return status;
}
