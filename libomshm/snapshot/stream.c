#include "snapshot/stream.h"

#include "base/system.h"
#include "segment/layout.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MOST_RECORDS (UINT64_C(1) << 36) /* more than any part has */

/* ---- Writing ---- */

void omi_snapshot_writer_open(struct snapshot_writer *writer, const char *name, int fd,
                              struct snapshot_header header)
{
    *writer = (struct snapshot_writer){name, fd, header, .block = malloc(sizeof *writer->block)};
    if (writer->block == NULL)
        writer->status = fail_errno(name, "allocate a buffer");
}

omi_status omi_snapshot_writer_close(struct snapshot_writer *writer)
{
    free(writer->block);
    return writer->status;
}

/* A full disk is no OMSHM_ENOSPC, which speaks of shared memory. */
static void write_out(struct snapshot_writer *writer, const void *bytes, size_t count)
{
    if (writer->status != OMSHM_OK || omi_stream_write(writer->fd, bytes, count))
        return;
    omi_explain_errno(writer->name, "write the snapshot");
    writer->status = OMSHM_ESYS;
}

static void write_block(struct snapshot_writer *writer)
{
    size_t bytes = writer->filled * UNIT;
    if (bytes != 0 && !writer->only_counts) {
        writer->sum = checksum_records(writer->sum, writer->block->records, writer->filled);
        memcpy((char *)writer->block + bytes, &writer->sum, sizeof writer->sum);
        write_out(writer, writer->block, bytes + sizeof writer->sum);
    }
    writer->filled = 0;
}

void omi_part_begin(struct snapshot_writer *writer, uint64_t items, uint64_t units)
{
    struct snapshot_header header = writer->header;
    header.magic = SNAPSHOT_MAGIC;
    header.format = SNAPSHOT_FORMAT;
    header.items = items;
    header.records = units;
    header.checksum = writer->sum = checksum_header(&header);
    write_out(writer, &header, sizeof header);
}

void omi_part_end(struct snapshot_writer *writer)
{
    write_block(writer);
}

bool omi_part_write(struct snapshot_writer *writer, bool (*write)(void *context), void *context)
{
    writer->header.items = writer->header.records = 0;
    writer->only_counts = true;
    bool is_sound = write(context);
    write_block(writer);
    writer->only_counts = false;
    if (is_sound)
        omi_part_begin(writer, writer->header.items, writer->header.records);
    if (is_sound && writer->status == OMSHM_OK)
        is_sound = write(context);
    omi_part_end(writer);
    return is_sound;
}

omshm_entry *omi_add_units(struct snapshot_writer *writer, size_t *count)
{
    if (writer->filled == BLOCK_RECORDS)
        write_block(writer);
    omshm_entry *units = &writer->block->records[writer->filled];
    *count = min64(*count, BLOCK_RECORDS - writer->filled);
    writer->filled += *count;
    writer->header.records += *count;
    return units;
}

void omi_write_unit(struct snapshot_writer *writer, uint64_t first, uint64_t second)
{
    *omi_add_units(writer, &(size_t){1}) = (omshm_entry){first, second};
}

bool omi_write_bytes(struct snapshot_writer *writer, uint64_t size,
                     bool (*read)(void *source, void *out, size_t size), void *source)
{
    if (writer->only_counts)
        writer->header.records += units_for(size);
    while (size > 0 && !writer->only_counts) {
        size_t count = units_for(size);
        omshm_entry *units = omi_add_units(writer, &count);
        size_t part = min64(size, count * UNIT);
        units[count - 1] = (omshm_entry){0, 0};
        if (!read(source, units, part))
            return false;
        size -= part;
    }
    return true;
}

/* ---- Reading ---- */

omi_status omi_fail_snapshot_version(const struct snapshot_reader *reader)
{
    return FAIL(OMSHM_EVERSION, reader->name,
                "the snapshot has format %" PRIu64 " with the features 0x%" PRIx64
                ", which this library does not know; upgrade omshm",
                reader->header.format, reader->header.features);
}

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

    known_features |= SNAPSHOT_TREE_MASK | SNAPSHOT_ABANDONED | SNAPSHOT_LISTS;
    if (header->format > SNAPSHOT_FORMAT || (header->features & ~known_features) != 0)
        return omi_fail_snapshot_version(reader);
    if (header->records >= MOST_RECORDS || header->items > header->records)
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
                      snapshot_bytes(reader->fetched) + (uint64_t)got,
                      snapshot_bytes(reader->header.records));
    const omshm_entry *records = reader->block->records;
    reader->sum = checksum_records(reader->sum, records, count);
    if (memcmp((const char *)reader->block + bytes, &reader->sum, sizeof reader->sum) != 0)
        return REFUSE(reader, "is damaged: a checksum does not match in the block at byte %" PRIu64,
                      snapshot_bytes(reader->fetched));
    return OMSHM_OK;
}

static omi_status keep_block(struct snapshot_reader *reader, size_t count)
{
    if (reader->fetched + count > reader->kept_room) {
        uint64_t room = min64(2 * (reader->fetched + count), reader->header.records);
        omshm_entry *kept = reallocarray(reader->kept, room, sizeof *kept);
        if (kept == NULL)
            return fail_errno(reader->name, "hold the snapshot in memory; give it as a file");
        reader->kept = kept;
        reader->kept_room = room;
    }
    memcpy(reader->kept + reader->fetched, reader->block->records, count * sizeof *reader->kept);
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

omi_status omi_snapshot_reader_rewind(struct snapshot_reader *reader)
{
    reader->rewound = true;
    reader->fetched = 0;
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

static omi_status fetch_block(struct snapshot_reader *reader)
{
    size_t count = min64(reader->header.records - reader->fetched, BLOCK_RECORDS);
    if (count == 0)
        return REFUSE(reader, "has a part that ends within its contents");
    bool is_pipe = reader->start < 0;
    omi_status status = is_pipe && reader->rewound ? OMSHM_OK : read_block(reader, count);
    if (status == OMSHM_OK && is_pipe && !reader->rewound)
        status = keep_block(reader, count);
    if (status != OMSHM_OK)
        return status;
    reader->units = is_pipe ? reader->kept + reader->fetched : reader->block->records;
    reader->left = count;
    reader->fetched += count;
    return OMSHM_OK;
}

omi_status omi_read_units(struct snapshot_reader *reader, const omshm_entry **units, size_t *count)
{
    omi_status status = reader->left == 0 ? fetch_block(reader) : OMSHM_OK;
    if (status != OMSHM_OK)
        return status;
    *units = reader->units;
    *count = min64(*count, reader->left);
    reader->units += *count;
    reader->left -= *count;
    return OMSHM_OK;
}

omi_status omi_read_unit(struct snapshot_reader *reader, omshm_entry *unit)
{
    const omshm_entry *units = NULL;
    omi_status status = omi_read_units(reader, &units, &(size_t){1});
    *unit = status == OMSHM_OK ? *units : (omshm_entry){0, 0};
    return status;
}

omi_status omi_read_bytes(struct snapshot_reader *reader, uint64_t size, char *to)
{
    omi_status status = OMSHM_OK;
    while (size > 0 && status == OMSHM_OK) {
        const omshm_entry *units = NULL;
        size_t count = units_for(size);
        status = omi_read_units(reader, &units, &count);
        size_t part = min64(size, count * UNIT);
        if (status == OMSHM_OK && to != NULL)
            to = mempcpy(to, units, part);
        size -= part;
    }
    return status;
}
