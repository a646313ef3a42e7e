/*
 * Grace periods across processes.
 *
 * Each read section takes the next epoch. A delete stamps its item with the epoch current just
 * after its commit, so the sections that may have seen the item alive are those up to the stamp.
 * The horizon trails the oldest open section, and an index may be reused once its stamp is below
 * it.
 *
 * A section may *pin* one index, and may be there for that alone. Such a section still makes
 * deletes stamp their items and still holds the horizon back, but all indices other than the
 * pinned one can be reused.
 */
#ifndef OMSHM_ENGINE_EPOCH_H
#define OMSHM_ENGINE_EPOCH_H

#include "engine/writer.h"

/* Whether the slot's section, if any, keeps more than a pin. */
static inline bool keeps_all(const struct slot *slot)
{
    return !LOAD(&slot->pin_only);
}

/* Begins the writer's outermost read section. */
void omi_section_begin(struct writer *writer, bool pin_only);

/* Continues a section of the parent in the slot that a forked child has just taken. */
void omi_section_inherit(struct writer *writer);

/*
 * Ends the writer's section, however deep. Returns what omi_horizon_advance() does, or 0 if an
 * older section keeps all that this one did.
 */
uint64_t omi_section_end(struct writer *writer);

/* Takes any section and pin out of the slot, and leaves the horizon to the caller. */
void omi_section_clear(struct slot *slot);

/*
 * Moves the horizon up to the oldest open section. Returns the stamp below which only a pin can
 * keep an index, which may be beyond the horizon. Needs no lock.
 */
uint64_t omi_horizon_advance(omshm *om);

/* A bit for each pinned index, modulo 64. */
uint64_t omi_pins_roughly(const omshm *om);

bool omi_is_pinned(const omshm *om, uint32_t index);

#endif
