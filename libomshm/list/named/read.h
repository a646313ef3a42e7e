/*
 * Reading a named list as of one instant. All its updates hold its lock, so a read holds if that
 * word was free and has not changed. After a few tries a reader takes the lock itself.
 */
#ifndef OMSHM_LIST_NAMED_READ_H
#define OMSHM_LIST_NAMED_READ_H

#include "list/locks.h"

/* It runs in a visit or a turn, and may run again. NOT_FOUND says that it has been led astray. */
typedef enum outcome list_reader(const struct view *view, const struct list *list, void *argument);

/* `om` is an attachment. */
omi_status omi_read_list(omshm *om, struct list_id id, list_reader *read, void *argument);

#endif
