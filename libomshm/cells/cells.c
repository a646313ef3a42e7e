#include "cells/cells.h"

#include "cells/check.h"
#include "cells/map.h"
#include "cells/stock.h"

static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    omi_cells_create(view, 0);
}

/* While calls are under way the slots are seen at different times. */
uint64_t omi_cells_used_bytes(const omshm *om)
{
    uint64_t held = omi_cells_held(view_enter(om));
    view_leave();
    uint64_t out = LOAD(&om->header->cells_out);
    return min64(out - min64(held, out), cells_at_most(om)) * CELL_BYTES;
}

omi_status omi_cells_maintain(struct writer *writer, unsigned grow_at_percent)
{
    omi_cells_collect(writer, false);
    return grow_at_percent != 0 ? omi_cells_grow_ahead(writer, grow_at_percent) : OMSHM_OK;
}

/* clang-format off */
const struct structure omi_cells = {
    .serves = OMSHM_RECORDS | OMSHM_QUEUES,
    .regions = {
        [REGION_CELLS] = {.shape = {CELL_BYTES, 1, 0, SCALE_CELLS}, .journaled = true},
        [REGION_CELL_LINKS] = {.shape = {sizeof(word32), 1, 0, SCALE_CELLS}},
        [REGION_CELL_MAP] = {.shape = {sizeof(word64), 64, 0, SCALE_CELLS}, .journaled = true},
        [REGION_CELL_SLOTS] = {.shape = {sizeof(struct cell_slot), 0, SLOT_COUNT, SCALE_INDICES},
                               .journaled = true},
    },
    .create = create,
    .check = omi_cells_check,
};
/* clang-format on */
