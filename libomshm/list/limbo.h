/* Ghosts: deleted items that wait in their groups for a grace period, queued by their deleter. */
#ifndef OMSHM_LIST_LIMBO_H
#define OMSHM_LIST_LIMBO_H

#include "engine/writer.h"

/* Makes a dying item a ghost in the writer's limbo. The caller holds its group's lock. */
omi_status omi_limbo_admit(struct writer *writer, uint32_t index);

/* Whether the oldest ghost of a slot is past its grace period. Without the gate, roughly. */
bool omi_limbo_is_reclaimable(const struct writer *writer, struct slot *slot);

/*
 * Frees or retires up to *budget reclaimable ghosts of a slot, and counts them off. The caller
 * holds no group, and has closed the gate or, for its own slot, passed it.
 */
enum outcome omi_limbo_purge(struct writer *writer, struct slot *slot, uint32_t *budget);

#endif
