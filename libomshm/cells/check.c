#include "cells/check.h"

#include "cells/stock.h"

#include <inttypes.h>

bool omi_tally_cells(const struct view *view, uint64_t chain, bool is_run, struct tally *tally)
{
    uint32_t end = cells_within(view);
    uint32_t cell = chain_first(chain);
    for (uint32_t done = 0; done < chain_count(chain); done++) {
        if (cell == 0 || cell >= end || tally->count >= end ||
            (is_run && cell != chain_first(chain) + done))
            return false;
        tally_add(tally, cell);
        cell = LOAD(&cell_links_of(view)[cell]);
    }
    return true;
}

static omi_status check_slots(const struct view *view, struct tally *used)
{
    const omshm *om = view->om;
    uint64_t lent = 0;
    for (uint32_t i = 0; i < SLOT_COUNT; i++) {
        const struct cell_slot *slot = &cell_slots_of(view)[i];
        if (!omi_tally_cells(view, LOAD(&slot->stock), false, used) ||
            !omi_tally_cells(view, LOAD(&slot->freed), false, used) ||
            LOAD(&slot->loan) > cells_held(slot) || (cells_held(slot) != 0 && i >= slots_used(om)))
            return FAULT(om, "I12", "a chain of cells of slot %" PRIu32 " is broken", i);
        lent += LOAD(&slot->loan);
    }
    if (lent != LOAD(&om->header->cells_lent) || used->count - lent > cells_at_most(om))
        return FAULT(om, "I12", "its %" PRIu64 " cells in use disagree with max_bytes",
                     used->count);
    return OMSHM_OK;
}

omi_status omi_cells_check(const struct view *view, struct tally *of_others)
{
    struct tally used = *of_others;
    const omshm *om = view->om;
    uint64_t cells = LOAD(&om->header->cells);
    if (cells == 0 || cells % CELL_STEP != 0 || cells > view->cell_count)
        return FAULT(om, "I12", "it claims to have %" PRIu64 " cells", cells);
    omi_status status = check_slots(view, &used);
    if (status != OMSHM_OK)
        return status;
    struct tally marked = {0};
    for (uint64_t at = 0; at < cells / 64; at++)
        for (uint64_t bits = LOAD(&cell_map_of(view)[at]); bits != 0; bits &= bits - 1)
            tally_add(&marked, 64 * at + (uint64_t)__builtin_ctzll(bits));
    uint64_t count = used.count;
    tally_add(&used, 0);
    if (!tally_equal(marked, used) || count != LOAD(&om->header->cells_out))
        return FAULT(om, "I12",
                     "records, queues and slots hold %" PRIu64 " cells, and the map has others",
                     count);
    return OMSHM_OK;
}
