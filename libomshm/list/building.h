/* Laying out all the levels at once, in a draft. */
#ifndef OMSHM_LIST_BUILDING_H
#define OMSHM_LIST_BUILDING_H

#include "segment/view.h"

/* Links and labels the groups 1 to `groups` in that order, and builds the nodes above them. */
void omi_build_levels(const struct view *view, uint32_t groups);

#endif
