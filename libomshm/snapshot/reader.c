#include "snapshot/reader.h"

#include "base/stream.h"
#include "base/system.h"
#include "segment/shape.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MOST_RECORDS (UINT64_C(1) << 36) /* more than any part has */

static omi_status fail_reading(const struct snapshot_reader *reader)
{
    omi_explain_errno(reader->name, "read the snapshot");
    return OMSHM_ESYS;
}

static omi_status read_header(struct snapshot_reader *reader, uint64_t known_features)
{
    struct snapshot_header *header = &reader->header;
    ssize_t got = omi_stream_read(reader->fd, header, sizeof *header);
    if (got < 0)
        return fail_reading(reader);
    if (got == 0)
        return REFUSE(reader, "is empty");
    if (memcmp(&header->magic, &(uint64_t){SNAPSHOT_MAGIC},
               min64((size_t)got, sizeof header->magic)) != 0)
        return FAIL(OMSHM_ECORRUPT, reader->name,
                    "the input is not an omshm snapshot; unpack a compressed one first, and give "
                    "text to 'omshm-admin load'");
    if ((size_t)got < sizeof *header)
        return REFUSE(reader, "is cut short, within its header");
    if (header->checksum != checksum_header(header) || header->format == 0)
        return REFUSE(reader, "is damaged: the checksum of its header does not match");
    struct shape shape;
    known_features = (known_features & ~FEATURE_TREE) | SNAPSHOT_TREE_MASK | SNAPSHOT_ABANDONED;
    if (header->format > snapshot_format(header->features) ||
        !omi_shape_read(snapshot_tree(header), &shape) || (header->features & ~known_features) != 0)
        return FAIL(OMSHM_EVERSION, reader->name,
                    "the snapshot has format %" PRIu64 " with the features 0x%" PRIx64
                    ", which this library does not know; upgrade omshm",
                    header->format, header->features);
    if (header->records >= MOST_RECORDS || header->items > header->records ||
        header->capacity - 1 >= header->max_capacity || header->max_capacity > CAPACITY_LIMIT)
        return REFUSE(reader,
                      "claims %" PRIu64 " items in a capacity of %" PRIu64 ", which cannot be",
                      header->items, header->capacity);
    return OMSHM_OK;
}

static omi_status measure_file(struct snapshot_reader *reader, bool is_last)
{
    struct stat file;
    bool is_file = fstat(reader->fd, &file) == 0 && S_ISREG(file.st_mode);
    reader->start = is_file ? lseek(reader->fd, 0, SEEK_CUR) : -1;
    if (reader->start < 0)
        return OMSHM_OK;
    uint64_t has = (uint64_t)(file.st_size - reader->start) + sizeof reader->header;
    uint64_t needs = snapshot_bytes(reader->header.records);
    if (has == needs || (has > needs && !is_last))
        return OMSHM_OK;
    return REFUSE(reader, "%s: it has %" PRIu64 " bytes and should have %" PRIu64,
                  has < needs ? "is cut short" : "goes on past its end", has, needs);
}

static omi_status read_block(struct snapshot_reader *reader, size_t count)
{
    size_t bytes = count * sizeof(omshm_entry);
    ssize_t got = omi_stream_read(reader->fd, reader->block, bytes + sizeof reader->sum);
    if (got < 0)
        return fail_reading(reader);
    if ((size_t)got < bytes + sizeof reader->sum)
        return REFUSE(reader, "is cut short: it has %" PRIu64 " bytes and should have %" PRIu64,
                      snapshot_bytes(reader->done) + (uint64_t)got,
                      snapshot_bytes(reader->header.records));
    const omshm_entry *records = reader->block->records;
    reader->sum = checksum_records(reader->sum, records, count);
    if (memcmp((const char *)reader->block + bytes, &reader->sum, sizeof reader->sum) != 0)
        return REFUSE(reader, "is damaged: a checksum does not match in the block at byte %" PRIu64,
                      snapshot_bytes(reader->done));
    return OMSHM_OK;
}

static omi_status keep_block(struct snapshot_reader *reader, size_t count)
{
    if (reader->done + count > reader->kept_room) {
        uint64_t room = min64(2 * (reader->done + count), reader->header.records);
        omshm_entry *kept = reallocarray(reader->kept, room, sizeof *kept);
        if (kept == NULL)
            return fail_errno(reader->name, "hold the snapshot in memory; give it as a file");
        reader->kept = kept;
        reader->kept_room = room;
    }
    memcpy(reader->kept + reader->done, reader->block->records, count * sizeof *reader->kept);
    return OMSHM_OK;
}

omi_status omi_snapshot_reader_open(struct snapshot_reader *reader, const char *name, int fd,
                                    uint64_t known_features)
{
    *reader = (struct snapshot_reader){.name = name, .dice = omi_random(), .fd = fd};
    return read_header(reader, known_features);
}

omi_status omi_snapshot_reader_begin(struct snapshot_reader *reader, bool is_last)
{
    omi_status status = measure_file(reader, is_last);
    if (status != OMSHM_OK)
        return status;
    reader->sum = reader->header.checksum;
    reader->block = malloc(sizeof *reader->block);
    return reader->block != NULL ? OMSHM_OK : fail_errno(reader->name, "allocate a buffer");
}

omi_status omi_snapshot_reader_next(struct snapshot_reader *reader, const omshm_entry **records,
                                    size_t *count)
{
    *count = min64(reader->header.records - reader->done, BLOCK_RECORDS);
    if (*count == 0)
        return OMSHM_OK;
    bool is_pipe = reader->start < 0;
    omi_status status = is_pipe && reader->rewound ? OMSHM_OK : read_block(reader, *count);
    if (status == OMSHM_OK && is_pipe && !reader->rewound)
        status = keep_block(reader, *count);
    if (status != OMSHM_OK)
        return status;
    *records = is_pipe ? reader->kept + reader->done : reader->block->records;
    reader->done += *count;
    return OMSHM_OK;
}

omi_status omi_snapshot_reader_rewind(struct snapshot_reader *reader)
{
    reader->rewound = true;
    reader->done = 0;
    reader->sum = reader->header.checksum;
    if (reader->start >= 0 && lseek(reader->fd, reader->start, SEEK_SET) < 0)
        return fail_reading(reader);
    return OMSHM_OK;
}

void omi_snapshot_reader_close(struct snapshot_reader *reader)
{
    free(reader->block);
    free(reader->kept);
}
