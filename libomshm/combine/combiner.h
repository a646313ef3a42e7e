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

#endif
