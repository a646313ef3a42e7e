#include "list/prefetch.h"

#include "list/group.h"

void omi_fetch_onward(const struct view *view, uint32_t group)
{
    uint32_t next = links_next(LOAD(&links_of(view)[group]));
    if (!view_has_group(view, next))
        return;
    uint32_t later = links_next(LOAD(&links_of(view)[next]));
    if (!view_has_group(view, later)) /* the last group is its writers' */
        return;
    for (unsigned offset = 0; offset < sizeof(struct group); offset += CACHE_LINE)
        prefetch_to_read(groups_of(view), later * sizeof(struct group) + offset);
    prefetch_to_read(links_of(view), later * sizeof(word64));
    const struct group *members = &groups_of(view)[next];
    const word64 *positions = positions_of(view);
    const word64 *values = values_of(view);
    for (uint64_t used = occupancy_mask(LOAD(&members->occupancy)); used != 0; used &= used - 1) {
        uint64_t index = LOAD(&members->indices[__builtin_ctzll(used)]);
        prefetch_to_read(values, index * sizeof(word64));
        /* A load, as in huge pages so many prefetches in a row measure a quarter slower. */
        (void)*(const volatile word64 *)&positions[index < index_count(view) ? index : 0];
    }
}
