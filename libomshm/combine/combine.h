/* The combiner of the user's structure, as the engine and api/ know it. */
#ifndef OMSHM_COMBINE_COMBINE_H
#define OMSHM_COMBINE_COMBINE_H

#include "combine/station.h"

extern const struct structure omi_combiner;

/*
 * Runs `function` once while no update or repair is under way, even if the structure is abandoned.
 * It runs it at once if this attachment or thread cannot wait for that, or there is no combiner.
 */
omi_status omi_between_updates(omshm *om, omshm_apply *function, void *context, void *argument);

#endif
