/* The order list, as the engine knows it. */
#ifndef OMSHM_LIST_LIST_H
#define OMSHM_LIST_LIST_H

#include "engine/structure.h"

extern const struct structure omi_list;

#endif
