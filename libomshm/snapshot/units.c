#include "snapshot/units.h"

#include <inttypes.h>
#include <string.h>

omshm_entry *omi_room_in_block(struct output *output)
{
    if (output->units == BLOCK_RECORDS) {
        output->status = omi_output_end(output);
        output->units = 0;
    }
    return &output->writer->block->records[output->units];
}

void omi_write_unit(struct output *output, uint64_t first, uint64_t second)
{
    *omi_room_in_block(output) = (omshm_entry){first, second};
    output->units++;
}

omi_status omi_output_end(struct output *output)
{
    return output->status == OMSHM_OK ? omi_snapshot_write_block(output->writer, output->units)
                                      : output->status;
}

/* The next units, at most *count of them. */
static omi_status read_units(struct input *input, const omshm_entry **units, size_t *count)
{
    if (input->count == 0) {
        omi_status status = omi_snapshot_reader_next(input->reader, &input->units, &input->count);
        if (status != OMSHM_OK || input->count == 0)
            return status != OMSHM_OK ? status
                                      : REFUSE(input->reader, "ends within a %s", input->thing);
    }
    *units = input->units;
    *count = min64(*count, input->count);
    input->units += *count;
    input->count -= *count;
    return OMSHM_OK;
}

omi_status omi_read_unit(struct input *input, omshm_entry *unit)
{
    const omshm_entry *units = NULL;
    omi_status status = read_units(input, &units, &(size_t){1});
    *unit = status == OMSHM_OK ? *units : (omshm_entry){0, 0};
    return status;
}

omi_status omi_read_bytes(struct input *input, uint64_t size, char *to)
{
    omi_status status = OMSHM_OK;
    while (size > 0 && status == OMSHM_OK) {
        const omshm_entry *units = NULL;
        size_t count = units_for(size);
        status = read_units(input, &units, &count);
        size_t part = min64(size, count * UNIT);
        if (status == OMSHM_OK && to != NULL)
            to = mempcpy(to, units, part);
        size -= part;
    }
    return status;
}

omi_status omi_input_end(const struct input *input)
{
    return is_at_its_end(input) ? OMSHM_OK
                                : REFUSE(input->reader, "has more than its %" PRIu64 " %ss",
                                         input->reader->header.items, input->thing);
}
