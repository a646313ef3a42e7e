/* Looking at the whole segment while no update is under way. */
#ifndef OMSHM_ENGINE_QUIESCE_H
#define OMSHM_ENGINE_QUIESCE_H

#include "segment/view.h"

/*
 * It only reads the segment and has a current view. Through a read-only attachment it may be run
 * on changing data and then again, so it must survive anything and start afresh each time. It may
 * then also return OMSHM_EBUSY, to be run again.
 */
typedef omi_status quiescent_function(const struct view *view, void *argument);

/*
 * A writing attachment repairs after the dead and closes the gate. A read-only one repeats the
 * function until no turn overlapped it, or returns OMSHM_EBUSY.
 */
omi_status omi_quiesce(omshm *om, quiescent_function *function, void *argument);

/* How long a read-only attachment waits for a quiet moment. */
static inline uint32_t quiet_patience_ms(const omshm *om)
{
    return om->lock_timeout_ms != 0 ? om->lock_timeout_ms : 1000;
}

#endif
