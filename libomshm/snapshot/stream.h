/*
 * Writing and reading the parts of a snapshot, with their checksums. A part is a row of *units* of
 * 16 bytes, to which its structure gives meanings.
 */
#ifndef OMSHM_SNAPSHOT_STREAM_H
#define OMSHM_SNAPSHOT_STREAM_H

#include "base/bits.h"
#include "base/error.h"
#include "snapshot/format.h"

#include <stdbool.h>
#include <sys/types.h>

#define UNIT sizeof(omshm_entry)

static inline uint64_t units_for(uint64_t bytes)
{
    return round_up(bytes, UNIT) / UNIT;
}

/* ---- Writing ---- */

struct snapshot_writer {
    const char *name; /* the segment's, for messages */
    int fd;
    struct snapshot_header
        header;        /* of the present part; `items` and `records` count its contents */
    omi_status status; /* the first failure, after which nothing is written */
    bool only_counts;
    uint64_t sum;
    size_t filled; /* units in the block */
    struct snapshot_block *block;
};

/* `header` has what all parts say of the segment. The writer must be closed whatever happens. */
void omi_snapshot_writer_open(struct snapshot_writer *writer, const char *name, int fd,
                              struct snapshot_header header);

/* Returns the writer's status. */
omi_status omi_snapshot_writer_close(struct snapshot_writer *writer);

/* Between these two the caller writes exactly so many units. */
void omi_part_begin(struct snapshot_writer *writer, uint64_t items, uint64_t units);
void omi_part_end(struct snapshot_writer *writer);

/*
 * Writes a part whose size is not known in advance. It runs `write` twice, at first only to count.
 * That function raises `header.items` for each thing that it writes, and returns false on damage.
 */
bool omi_part_write(struct snapshot_writer *writer, bool (*write)(void *context), void *context);

/* Adds up to *count units to the part, lowers *count to how many, and returns where they go. */
omshm_entry *omi_add_units(struct snapshot_writer *writer, size_t *count);

void omi_write_unit(struct snapshot_writer *writer, uint64_t first, uint64_t second);

/*
 * Writes so many bytes, padded to whole units. `read` supplies them piece by piece, and returns
 * false on damage.
 */
bool omi_write_bytes(struct snapshot_writer *writer, uint64_t size,
                     bool (*read)(void *source, void *out, size_t size), void *source);

/* ---- Reading ----
 *
 * Each part is read twice, so that all is verified before anything is made from it. A file is read
 * again. A pipe is kept in memory, which grows only as sound blocks arrive.
 */

struct snapshot_reader {
    struct snapshot_header header;
    const char *name;  /* the segment's, for messages */
    uint64_t found[2]; /* what its structure keeps from the first pass for the second */
    uint64_t dice;     /* random, and the same in both passes */
    int fd;
    bool rewound;
    off_t start; /* of the units in a file; -1 for a pipe */
    uint64_t sum;
    uint64_t fetched;         /* units whose blocks have been read in this pass */
    const omshm_entry *units; /* those of the latest block that are left */
    size_t left;
    struct snapshot_block *block;
    omshm_entry *kept;
    uint64_t kept_room;
};

#define REFUSE(reader, ...) FAIL(OMSHM_ECORRUPT, (reader)->name, "the snapshot " __VA_ARGS__)

/* Reads the part's header. Whatever this returns, the caller closes the reader. */
omi_status omi_snapshot_reader_open(struct snapshot_reader *reader, const char *name, int fd,
                                    uint64_t known_features);

/* OMSHM_EVERSION, for a header that asks for more than this library has. */
omi_status omi_fail_snapshot_version(const struct snapshot_reader *reader);

/* Begins the first pass. A file must end where its last part does. */
omi_status omi_snapshot_reader_begin(struct snapshot_reader *reader, bool is_last);

/* Begins the second pass, once the first has reached the end. */
omi_status omi_snapshot_reader_rewind(struct snapshot_reader *reader);

void omi_snapshot_reader_close(struct snapshot_reader *reader);

/* Passes at least one unit and at most *count, and lowers *count to how many. */
omi_status omi_read_units(struct snapshot_reader *reader, const omshm_entry **units, size_t *count);

omi_status omi_read_unit(struct snapshot_reader *reader, omshm_entry *unit);

/* Reads bytes that are padded to whole units. With a null `to` it passes over them. */
omi_status omi_read_bytes(struct snapshot_reader *reader, uint64_t size, char *to);

static inline uint64_t units_read(const struct snapshot_reader *reader)
{
    return reader->fetched - reader->left;
}

static inline bool is_at_its_end(const struct snapshot_reader *reader)
{
    return units_read(reader) == reader->header.records;
}

#endif
