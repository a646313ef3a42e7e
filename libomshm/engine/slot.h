/* Taking a writer slot and giving it up. Its chains stay in it, for whoever needs them next. */
#ifndef OMSHM_ENGINE_SLOT_H
#define OMSHM_ENGINE_SLOT_H

#include "engine/writer.h"

/* Gives the writer a free slot. */
omi_status omi_slot_take(omshm *om, struct writer *writer);

/* Makes the attachment the slot's owner, unless `token` no longer is. */
bool omi_slot_adopt(omshm *om, struct slot *slot, uint64_t token);

/*
 * Frees a slot that no thread will use again, and ends its read section. In the middle of a turn it
 * returns false instead, and leaves the slot as if its owner had died, for anyone to repair.
 */
bool omi_slot_leave(omshm *om, struct slot *slot);

#endif
