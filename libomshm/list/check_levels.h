/* Checking the links, labels and spares of the groups and of the nodes above them. */
#ifndef OMSHM_LIST_CHECK_LEVELS_H
#define OMSHM_LIST_CHECK_LEVELS_H

#include "segment/view.h"

/* Verifies I1, I2, I7, I20 and the nodes' part of I10, and finds the first group. */
omi_status omi_check_levels(const struct view *view, uint32_t *first_group);

#endif
