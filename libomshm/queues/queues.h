/* The priority queues, as the layers above know them. */
#ifndef OMSHM_QUEUES_QUEUES_H
#define OMSHM_QUEUES_QUEUES_H

#include "engine/structure.h"

extern const struct structure omi_queues;

#endif
