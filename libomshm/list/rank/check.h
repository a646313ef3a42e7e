/* Verifying the ranks of a list, and the order of a sorted one (I23). */
#ifndef OMSHM_LIST_RANK_CHECK_H
#define OMSHM_LIST_RANK_CHECK_H

#include "list/rank/tree.h"

/* The list's groups, from `first` on, have been found sound. It adds the list's nodes to the tally.
 */
omi_status omi_rank_check(const struct view *view, const struct list *list, uint32_t first,
                          struct tally *nodes);

#endif
