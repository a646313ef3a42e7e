/* The order list, as the layers above know it. A structure that extends it has extension.h too. */
#ifndef OMSHM_LIST_LIST_H
#define OMSHM_LIST_LIST_H

#include "list/layout.h"
#include "list/tree/shape.h"
#include "memory/quota.h"

/* The second is the levels of nodes that a tree shape adds. The third needs the cells too. */
extern const struct structure omi_list, omi_tree, omi_named_lists;

/* Chooses the quick paths for this processor. Call it before the first attachment is made. */
void omi_dispatch_setup(void);

/* Moves an item to the tail of whichever list it is in. */
omi_status omi_touch(omshm *om, omshm_item item);

/* Gets the credit for so many items and the index for one. It is BLOCKED by a long read section. */
enum outcome omi_acquire_room(struct writer *writer, uint64_t items, enum patience patience);

#endif
