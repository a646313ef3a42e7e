#include "queues/bodies.h"

#include "cells/cursor.h"
#include "records/room.h"

enum outcome omi_pack(struct writer *writer, struct packing *packing, uint32_t offset,
                      struct purse *purse)
{
    uint64_t cells = cells_for(offset + packing->data.size);
    uint64_t trades = LOAD(&cell_slot_of(writer)->trades);
    uint64_t *chain = purse_chain(writer, purse, cells);
    if (chain == NULL)
        return NO_CELLS;
    if (*chain != packing->chain || trades != packing->trades) {
        struct cursor cursor = cursor_at(writer->view, chain_first(*chain), offset);
        writes_begin();
        if (cursor.cell - 1 >= cursor.count - 1 ||
            !omi_cursor_write(&cursor, packing->data.data, packing->data.size))
            return as_outcome(fail_cells(writer->view->om));
        *packing = (struct packing){packing->data, *chain, trades, cursor.cell};
    }
    chain_drop(writer->view, chain, packing->last_cell, cells);
    return DONE;
}

omi_status omi_attempt_with_cells(struct writer *writer, attempt_function *attempt, void *argument,
                                  const uint64_t *cells, const size_t *progress)
{
    enum outcome outcome = NO_CELLS;
    while (outcome == NO_CELLS) {
        struct shortage shortage = {.is_for_queue = true};
        for (size_t before = *progress; outcome == NO_CELLS && *progress == before;) {
            outcome = as_outcome(omi_make_room_for_cells(writer, *cells, 0, &shortage));
            if (outcome == DONE)
                outcome = attempt_until_done(writer, attempt, argument);
        }
    }
    return as_status(outcome);
}
