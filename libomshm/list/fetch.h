/* Prefetching along the list. The groups may be changing meanwhile, which does no harm. */
#ifndef OMSHM_LIST_FETCH_H
#define OMSHM_LIST_FETCH_H

#include "list/arrays.h"

static ALWAYS_INLINE void fetch_group(const struct group *group, unsigned from, size_t end)
{
#pragma GCC unroll 4
    for (unsigned offset = from; offset < end; offset += CACHE_LINE)
        prefetch_to_write(group, offset);
}

/*
 * For whoever goes through the list from group to group, and is at this one. It fetches the words
 * of the next group's items, and the group after that.
 */
void omi_fetch_onward(const struct view *view, uint32_t group);

#endif
