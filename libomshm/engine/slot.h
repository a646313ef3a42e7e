/* Taking a writer slot and giving it up. Its chains stay in it, for whoever needs them next. */
#ifndef OMSHM_ENGINE_SLOT_H
#define OMSHM_ENGINE_SLOT_H

#include "engine/writer.h"

/* Gives the writer a free slot. */
omi_status omi_slot_take(omshm *om, struct writer *writer);

/*
 * A process that is stopped in a turn keeps its slot's chains from everyone. So long chains are put
 * into the *depot*, a slot that no one takes while there is another. A legacy process may take it
 * all the same, so it is treated like any slot. NULL if there is none.
 */
static inline struct slot *depot_of(const omshm *om)
{
    uint32_t number = LOAD(&om->header->depot) - 1;
    return number < slots_used(om) ? &om->slots[number] : NULL;
}

/* The depot, after naming a new one if there is none without an owner. NULL if no slot is free. */
struct slot *omi_depot_provide(omshm *om);

/* Makes the attachment the slot's owner, unless `token` no longer is. */
bool omi_slot_adopt(omshm *om, struct slot *slot, uint64_t token);

/*
 * Frees a slot that no thread will use again, and ends its read section. In the middle of a turn it
 * returns false instead, and leaves the slot as if its owner had died, for anyone to repair.
 */
bool omi_slot_leave(omshm *om, struct slot *slot);

#endif
