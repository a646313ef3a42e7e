/*
 * Giving memory back to the system.
 *
 * Time is cut into *windows* of a few seconds. What a pool has not needed at any time in a whole
 * window, beyond some slack, is its *surplus*. So a load that rises and falls within a window
 * trades no pages with the kernel, and the memory of a burst goes back within two. That takes these
 * stages, of which any call may do a step:
 *
 *   shed       The structures free what they have finished with.
 *   gather     For each pool with a surplus, the free elements go into its map,
 *   withdraw   and its free chunks become absent (segment/chunks.h).
 *   grace      The turns and visits that were under way end (engine/visit.h).
 *   punch      The pages that only absent chunks lie in become holes.
 *
 * The stage is only a hint. What makes a punch safe is that its grace period was for the present
 * count of withdrawals, and the grow lock guards both.
 */
#ifndef OMSHM_MEMORY_TRIM_H
#define OMSHM_MEMORY_TRIM_H

#include "engine/writer.h"

/* All of these are called outside a turn. None waits long for a process that has stopped. */

/* Gives back all that is free now. */
omi_status omi_trim(struct writer *writer);

/* The `upkeep` of struct structure: a short step, or a longer one if calls are rare. */
uint64_t omi_trim_in_passing(struct writer *writer);

/* All steps that are due. Returns when to come again, or NEVER for a segment with nothing to give.
 */
uint64_t omi_trim_as_keeper(struct writer *writer);

/* For a pool that the system has refused memory. False unless others have given some back. */
bool omi_trim_for_room(struct writer *writer);

/* Comes before a writing attachment closes, after which there may be no one to take the steps. */
void omi_trim_at_close(omshm *om);

#endif
