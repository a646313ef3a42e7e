#include "cells/snapshot.h"

#include <inttypes.h>

static bool read_chain(void *cursor, void *out, size_t size)
{
    return omi_cursor_read(cursor, out, size);
}

bool omi_write_chain(struct snapshot_writer *writer, struct cursor *cursor, uint64_t size)
{
    return omi_write_bytes(writer, size, read_chain, cursor);
}

omi_status omi_plan_max_bytes(const struct snapshot_reader *reader, struct restore_plan *plan,
                              uint64_t saved)
{
    uint64_t needed = plan->needs.cells * CELL_BYTES;
    if (plan->needs.cells > CELL_LIMIT / 2 || (saved != 0 && saved < max64(needed, CELL_BYTES)))
        return REFUSE(reader, "has more keys and data than its max_bytes allows");
    plan->chosen.max_bytes = plan->given.max_bytes != 0 ? plan->given.max_bytes : saved;
    if (plan->chosen.max_bytes != 0 && plan->chosen.max_bytes < needed)
        return FAIL(OMSHM_EFULL, reader->name,
                    "the snapshot's keys and data take %" PRIu64
                    " bytes, and max_bytes is %" PRIu64,
                    needed, plan->chosen.max_bytes);
    return OMSHM_OK;
}
