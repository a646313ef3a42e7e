/* A part whose records are *units* of 16 bytes, each with a meaning of its own. */
#ifndef OMSHM_SNAPSHOT_UNITS_H
#define OMSHM_SNAPSHOT_UNITS_H

#include "base/bits.h"
#include "snapshot/reader.h"
#include "snapshot/writer.h"

#define UNIT sizeof(omshm_entry)

static inline uint64_t units_for(uint64_t bytes)
{
    return round_up(bytes, UNIT) / UNIT;
}

struct output {
    struct snapshot_writer *writer;
    size_t units;      /* in the block */
    omi_status status; /* the first failure, after which nothing is written */
};

/* Room for at least one unit. */
omshm_entry *omi_room_in_block(struct output *output);

void omi_write_unit(struct output *output, uint64_t first, uint64_t second);

/* Writes what is left, and returns how it all went. */
omi_status omi_output_end(struct output *output);

struct input {
    struct snapshot_reader *reader;
    const omshm_entry *units; /* those of the block that are left */
    size_t count;
    const char *thing; /* what the part holds, for messages */
};

omi_status omi_read_unit(struct input *input, omshm_entry *unit);

/* Reads bytes that are padded to whole units. With a null `to` it passes over them. */
omi_status omi_read_bytes(struct input *input, uint64_t size, char *to);

static inline bool is_at_its_end(const struct input *input)
{
    return input->count == 0 && input->reader->done == input->reader->header.records;
}

omi_status omi_input_end(const struct input *input);

#endif
