/* Growth: appending an extent to the object and publishing a larger capacity. */
#ifndef OMSHM_ENGINE_GROW_H
#define OMSHM_ENGINE_GROW_H

#include "engine/writer.h"

/* Indices that may be handed out. It changes exactly when the segment grows. */
static inline uint64_t indices_allowed(const struct header *header)
{
    return LOAD(&header->capacity) + LOAD(&header->replaced);
}

static inline uint64_t indices_retired(const omshm *om)
{
    uint64_t retired = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        retired += LOAD(&om->slots[i].retired);
    return retired;
}

/*
 * Makes up for retired indices or else doubles, unless indices_allowed() has passed `allowed`.
 * Returns DONE, a failure, or NO_INDEX at max_capacity.
 */
enum outcome omi_grow(struct writer *writer, uint64_t allowed);

/* As omshm_reserve(). */
omi_status omi_reserve(struct writer *writer, uint64_t capacity);

/* An attempt to have so many cells or more, a uint64_t: a multiple of CELL_STEP to the limit. */
enum outcome omi_grow_cells(struct writer *writer, void *cells);

/* The same for lanes. */
enum outcome omi_grow_lanes(struct writer *writer, void *lanes);

/* What those two do under their lock, within the view's room. A draft needs no lock. */
omi_status omi_fill_holes(const struct view *view, enum scale scale, uint64_t count);

/* An attempt to double the room of the cells and lanes, which is a hole and takes no memory. */
enum outcome omi_widen_cells(struct writer *writer, void *at_least);

/* Gives back the memory of a growth that the dead did not publish. Call after its journal. */
void omi_grow_repair(const struct writer *heir);

#endif
