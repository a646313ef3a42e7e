/* Running an update of the list from start to end. */
#ifndef OMSHM_LIST_UPDATE_H
#define OMSHM_LIST_UPDATE_H

#include "engine/turn.h"

/*
 * Runs the attempt on this thread's writer, and finds it what it asks for: an index for NO_INDEX,
 * and a group for NO_SPARE.
 */
omi_status omi_update(omshm *om, attempt_function *attempt, void *argument);

#endif
