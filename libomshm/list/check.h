/* The list's part of omshm_check(). engine/audit.h has the rules that it follows. */
#ifndef OMSHM_LIST_CHECK_H
#define OMSHM_LIST_CHECK_H

#include "engine/structure.h"
#include "segment/view.h"

omi_status omi_list_check(const struct view *view, struct tally used[POOL_LIMIT]);

#endif
