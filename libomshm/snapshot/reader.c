#include "snapshot/reader.h"

#include "base/error.h"
#include "base/stream.h"
#include "base/system.h"
#include "segment/layout.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define REFUSE(source, ...) FAIL(OMSHM_ECORRUPT, (source)->name, "the snapshot " __VA_ARGS__)

static int fail_reading(const struct source *source)
{
    omi_explain_errno(source->name, "read the snapshot");
    return OMSHM_ESYS;
}

static int read_header(struct source *source)
{
    struct snapshot_header *header = &source->header;
    ssize_t got = omi_stream_read(source->fd, header, sizeof *header);
    if (got < 0)
        return fail_reading(source);
    if (got == 0)
        return REFUSE(source, "is empty");
    if (memcmp(&header->magic, &(uint64_t){SNAPSHOT_MAGIC},
               min64((size_t)got, sizeof header->magic)) != 0)
        return FAIL(OMSHM_ECORRUPT, source->name,
                    "the input is not an omshm snapshot; unpack a compressed one first, and give "
                    "text to 'omshm-admin load'");
    if ((size_t)got < sizeof *header)
        return REFUSE(source, "is cut short, within its header");
    if (header->checksum != checksum_header(header) || header->format == 0)
        return REFUSE(source, "is damaged: the checksum of its header does not match");
    if (header->format > SNAPSHOT_FORMAT || header->reserved != 0)
        return FAIL(OMSHM_EVERSION, source->name,
                    "the snapshot has format %" PRIu64
                    " and this library knows format %u; upgrade omshm",
                    header->format, SNAPSHOT_FORMAT);
    if (header->records >= ROOM_LIMIT || header->items > header->records ||
        header->items > header->capacity || header->capacity - 1 >= header->max_capacity ||
        header->max_capacity > CAPACITY_LIMIT)
        return REFUSE(source,
                      "claims %" PRIu64 " items in a capacity of %" PRIu64 ", which cannot be",
                      header->items, header->capacity);
    return OMSHM_OK;
}

static int measure_file(struct source *source)
{
    struct stat file;
    bool is_file = fstat(source->fd, &file) == 0 && S_ISREG(file.st_mode);
    source->start = is_file ? lseek(source->fd, 0, SEEK_CUR) : -1;
    if (source->start < 0)
        return OMSHM_OK;
    uint64_t has = (uint64_t)(file.st_size - source->start) + sizeof source->header;
    uint64_t needs = snapshot_bytes(source->header.records);
    if (has == needs)
        return OMSHM_OK;
    return REFUSE(source, "%s: it has %" PRIu64 " bytes and should have %" PRIu64,
                  has < needs ? "is cut short" : "goes on past its end", has, needs);
}

static int read_block(struct source *source, size_t count)
{
    size_t bytes = count * sizeof(omshm_entry);
    ssize_t got = omi_stream_read(source->fd, source->block, bytes + sizeof source->sum);
    if (got < 0)
        return fail_reading(source);
    if ((size_t)got < bytes + sizeof source->sum)
        return REFUSE(source, "is cut short: it has %" PRIu64 " bytes and should have %" PRIu64,
                      snapshot_bytes(source->done) + (uint64_t)got,
                      snapshot_bytes(source->header.records));
    const omshm_entry *records = source->block->records;
    source->sum = checksum_records(source->sum, records, count);
    if (memcmp((const char *)source->block + bytes, &source->sum, sizeof source->sum) != 0)
        return REFUSE(source, "is damaged: a checksum does not match in the block at byte %" PRIu64,
                      snapshot_bytes(source->done));
    for (size_t i = 0; i < count; i++) {
        bool is_item = source->done + i < source->header.items;
        uint32_t generation = position_generation(records[i].item);
        if (handle_index(records[i].item) - 1 >= source->header.records ||
            generation > LAST_GENERATION || (is_item ? generation == 0 : records[i].value != 0))
            return REFUSE(source, "has an impossible handle in record %" PRIu64, source->done + i);
        source->retired += !is_item && generation == LAST_GENERATION;
    }
    return OMSHM_OK;
}

static int keep_block(struct source *source, size_t count)
{
    if (source->done + count > source->kept_room) {
        uint64_t room = min64(2 * (source->done + count), source->header.records);
        omshm_entry *kept = reallocarray(source->kept, room, sizeof *kept);
        if (kept == NULL)
            return fail_errno(source->name, "hold the snapshot in memory; give it as a file");
        source->kept = kept;
        source->kept_room = room;
    }
    memcpy(source->kept + source->done, source->block->records, count * sizeof *source->kept);
    return OMSHM_OK;
}

static size_t next_count(const struct source *source)
{
    return min64(source->header.records - source->done, BLOCK_RECORDS);
}

static int verify_records(struct source *source)
{
    source->block = malloc(sizeof *source->block);
    if (source->block == NULL)
        return fail_errno(source->name, "allocate a buffer");
    source->sum = source->header.checksum;
    for (size_t count; (count = next_count(source)) != 0; source->done += count) {
        int status = read_block(source, count);
        if (status == OMSHM_OK && source->start < 0)
            status = keep_block(source, count);
        if (status != OMSHM_OK)
            return status;
    }
    if (source->header.records - source->retired > source->header.capacity)
        return REFUSE(source, "has more indices than its capacity allows");
    return OMSHM_OK;
}

int omi_source_open(struct source *source, const char *name, int fd)
{
    *source = (struct source){.name = name, .fd = fd};
    int status = read_header(source);
    if (status == OMSHM_OK)
        status = measure_file(source);
    if (status == OMSHM_OK)
        status = verify_records(source);
    source->done = 0;
    source->sum = source->header.checksum;
    if (status == OMSHM_OK && source->start >= 0 && lseek(fd, source->start, SEEK_SET) < 0)
        return fail_reading(source);
    return status;
}

int omi_source_next(struct source *source, const omshm_entry **records, size_t *count)
{
    *count = next_count(source);
    if (*count == 0)
        return OMSHM_OK;
    *records = source->start < 0 ? source->kept + source->done : source->block->records;
    uint64_t retired = source->retired;
    int status = source->start < 0 ? OMSHM_OK : read_block(source, *count);
    source->retired = retired;
    source->done += *count;
    return status;
}

void omi_source_close(struct source *source)
{
    free(source->block);
    free(source->kept);
}
