/* Keeping writers supplied with free indices and groups, growing only as the last resort. */
#ifndef OMSHM_LIST_SUPPLY_H
#define OMSHM_LIST_SUPPLY_H

#include "engine/turn.h"

/* Runs an update on this thread's writer, finding it the indices and groups that it asks for. */
omi_status omi_update(omshm *om, attempt_function *attempt, void *argument);

/* Passes on what deletes have gathered in the writer's slot. Gives up rather than wait. */
void omi_tidy(struct writer *writer);

/* The same after a read section, which may have made ghosts pile up with writers now idle. */
void omi_tidy_after_section(struct writer *writer, uint64_t epoch);

/* Frees the reclaimable ghosts of all slots, if one has at least so many. Gives up rather than
 * wait. */
void omi_clear_limbos(struct writer *writer, uint32_t least_ghosts);

#endif
