/* The combiner of the user's structure, as the engine and api/ know it. */
#ifndef OMSHM_COMBINE_COMBINER_H
#define OMSHM_COMBINE_COMBINER_H

#include "combine/round.h"

extern const struct structure omi_combiner;

static inline bool has_combiner(const omshm *om)
{
    return (om->features & OMSHM_COMBINER) != 0;
}

static inline void inherit_combiner_lock(struct writer *heir)
{
    omi_lock_inherit(heir, HOLD_COMBINER, &combiner_of(heir->view)->station.lock);
}

/*
 * Runs `function` once while no update or repair is under way, even if the structure is abandoned.
 * It runs it at once if this attachment or thread cannot wait for that, or there is no combiner.
 */
omi_status omi_between_updates(omshm *om, omshm_apply *function, void *context, void *argument);

#endif
