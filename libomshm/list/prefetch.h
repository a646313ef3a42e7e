/* Prefetching along the list. The groups may be changing meanwhile, which does no harm. */
#ifndef OMSHM_LIST_PREFETCH_H
#define OMSHM_LIST_PREFETCH_H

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

/* ---- For the coming updates of a batch ---- */

/*
 * Updates prefetch the groups of later ones in bursts, the first of which is LEAD updates away.
 * A locked instruction waits until earlier prefetches have their addresses translated, so Zen 5
 * does best with long bursts, whose page walks overlap. Zen 3 does best with 16 lines a burst.
 */
#ifdef __AVX512BW__
enum { INSERT_BURST = 32, DELETE_BURST = 32, LEAD = 8 };
#else
enum { INSERT_BURST = 4, DELETE_BURST = 8, LEAD = 16 };
#endif

/* The part of a group that a delete touches. */
#define DELETE_BYTES offsetof(struct group, indices)

static ALWAYS_INLINE void fetch_position(const struct view *view, omshm_item item)
{
    prefetch_to_read(positions_of(view), handle_index(item) * sizeof(word64));
}

static ALWAYS_INLINE void fetch_group_of(const struct view *view, uint64_t index, size_t bytes)
{
    uint64_t position = LIKELY(index < index_count(view)) ? LOAD(&positions_of(view)[index]) : 0;
    fetch_group(&groups_of(view)[min64(position >> GROUP_SHIFT, last_group(view))], 0, bytes);
}

/* Once in a burst, fetches the groups of later elements, and the position words of those after. */
static ALWAYS_INLINE void look_ahead(omshm *om, const omshm_item *items, size_t i, size_t n,
                                     size_t burst, size_t group_bytes)
{
    if (LIKELY(i % burst != 0))
        return;
    const struct view *view = view_newest(attachment_behind(om));
    size_t near = i + LEAD;
    size_t far = near + max64(burst, LEAD);
    for (size_t next = i != 0 ? far : 0; next < min64(far + burst, n); next++)
        fetch_position(view, items[next]);
    for (size_t next = i != 0 ? near : 0; next < min64(near + burst, n); next++)
        fetch_group_of(view, handle_index(items[next]), group_bytes);
}

#endif
