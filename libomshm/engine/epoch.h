/*
 * Grace periods across processes.
 *
 * Each read section takes the next epoch. A delete stamps its item with the epoch current just
 * after its commit, so the sections that may have seen the item alive are those up to the stamp.
 * The horizon trails the oldest open section, and an index may be reused once its stamp is below
 * it.
 */
#ifndef OMSHM_ENGINE_EPOCH_H
#define OMSHM_ENGINE_EPOCH_H

#include "engine/writer.h"

/* A stamp from its low bits, loaded before this call. Any error makes it later, which is safe. */
static inline uint64_t stamp_from(const struct header *header, uint32_t low)
{
    uint64_t epoch = LOAD(&header->epoch);
    return epoch - (uint32_t)((uint32_t)epoch - low);
}

/* Begins the writer's outermost read section. */
void omi_section_begin(struct writer *writer);

/* Continues a section of the parent in the slot that a forked child has just taken. */
void omi_section_inherit(struct writer *writer);

/* Ends the writer's section, however deep. */
void omi_section_end(struct writer *writer);

/* Moves the horizon up to the oldest open section. Needs no lock. */
void omi_horizon_advance(omshm *om);

#endif
