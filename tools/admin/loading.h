/*
 * Loading all items or none. omshm_reserve() would see to that, but the segment would then keep
 * their memory for good.
 */
#ifndef ADMIN_LOADING_H
#define ADMIN_LOADING_H

#include <omshm.h>

/* Dies unless max_capacity has room for so many more. */
void expect_room_for(omshm *om, size_t count);

/* After a failure to load: deletes the items that did arrive, and dies with the cause. */
_Noreturn void take_back(omshm *om, const omshm_item *items, size_t count);

#endif
