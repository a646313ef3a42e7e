/* What the structures that stand on cells share in their parts of a snapshot. */
#ifndef OMSHM_CELLS_SNAPSHOT_H
#define OMSHM_CELLS_SNAPSHOT_H

#include "cells/cursor.h"
#include "snapshot/part.h"
#include "snapshot/stream.h"

static inline void measure_cells(const struct view *view, struct copy *copy)
{
    copy->arrays[REGION_CELLS].count = copy->arrays[REGION_CELL_LINKS].count = cells_within(view);
    uint64_t max_bytes = view->om->identity.max_bytes;
    uint64_t counted = min64(cells_counted(view->om), cells_at_most(view->om));
    copy->max_bytes = max_bytes != 0 ? max64(max_bytes, counted * CELL_BYTES) : 0;
}

static inline struct cursor cursor_in_copy(const struct copy *copy, uint32_t cell, uint32_t offset)
{
    return (struct cursor){(char *)copy->arrays[REGION_CELLS].words,
                           (void *)copy->arrays[REGION_CELL_LINKS].words,
                           (uint32_t)copy->arrays[REGION_CELLS].count, cell, offset};
}

/* Writes so many bytes of a chain, padded to whole units. False if the chain strays. */
bool omi_write_chain(struct snapshot_writer *writer, struct cursor *cursor, uint64_t size);

/* Chooses max_bytes, given the snapshot's, once the plan has the cells of the parts so far. */
omi_status omi_plan_max_bytes(const struct snapshot_reader *reader, struct restore_plan *plan,
                              uint64_t saved);

#endif
