/*
 * Taking a writer slot and giving it up. Its caches stay in it, for whoever comes next.
 *
 * A thread usually *keeps* its slot from one call to the next, which costs its calls nothing. No
 * one can take a kept slot away, so only some of the slots may be kept. A thread that comes later
 * *borrows* one for each call or read section, and gives it back while it sleeps. Idle threads thus
 * lock no one out, however many they are.
 */
#ifndef OMSHM_ENGINE_SLOTS_H
#define OMSHM_ENGINE_SLOTS_H

#include "engine/writer.h"

#define FIRST_SLOTS THRESHOLD(64U, 8U) /* that a new segment has memory for */

/* Gives a writer that has none a slot, to keep or to borrow. */
omi_status omi_slot_take(omshm *om, struct writer *writer, bool may_wait);

/* The same if it can keep one. It repairs nothing, and waits for no one. */
void omi_slot_take_to_read(omshm *om, struct writer *writer);

/* For a borrower that is between its turns. */
void omi_slot_give_back(struct writer *writer);

/* Fails if the writer has one of the last slots, which must stay free for calls that end. */
omi_status omi_slot_expect_lasting(const struct writer *writer);

/* Makes the attachment the slot's owner, unless `token` no longer is. */
bool omi_slot_adopt(omshm *om, struct slot *slot, uint64_t token);

/*
 * Frees a slot that no thread will use again, and ends its read section. In the middle of a turn it
 * returns false instead, and leaves the slot as if its owner had died, for anyone to repair.
 */
bool omi_slot_leave(omshm *om, struct slot *slot);

#endif
