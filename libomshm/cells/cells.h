/* The cells as the engine and api/ know them: a structure on which records and queues stand. */
#ifndef OMSHM_CELLS_CELLS_H
#define OMSHM_CELLS_CELLS_H

#include "engine/structure.h"

extern const struct structure omi_cells;

static inline bool has_cells(const omshm *om)
{
    return (om->features & omi_cells.serves) != 0;
}

/* The memory that max_bytes limits. It takes no lock. */
uint64_t omi_cells_used_bytes(const omshm *om);

/* Their part of omshm_maintain(). */
omi_status omi_cells_maintain(struct writer *writer, unsigned grow_at_percent);

#endif
