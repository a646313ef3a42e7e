/* The cells' part of omshm_check(). engine/audit.h has the rules that it follows. */
#ifndef OMSHM_CELLS_CHECK_H
#define OMSHM_CELLS_CHECK_H

#include "engine/audit.h"

/* Adds a chain's cells to `tally`. False if it strays, or is not the one run that it should be. */
bool omi_tally_cells(const struct view *view, uint64_t chain, bool is_run, struct tally *tally);

/* `of_others` has the cells of all records and queues. */
omi_status omi_cells_check(const struct view *view, struct tally *of_others);

#endif
