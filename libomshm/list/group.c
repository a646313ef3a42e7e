#include "list/group.h"

#include "list/arrays.h"

#include <string.h>

/* The labels' ranks come from comparing each with all, which takes no branch. */
unsigned omi_group_sort(const struct group *group, uint64_t mask, uint8_t *slots)
{
    int16_t labels[GROUP_SLOTS];
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++)
        labels[slot] = (int16_t)((LOAD(&group->labels[slot]) - 1) & INT16_MAX); /* unused: last */
    for (uint64_t others = occupancy_mask(LOAD(&group->occupancy)) & ~mask; others != 0;
         others &= others - 1)
        labels[first_slot(others)] = INT16_MAX;
    int16_t ranks[GROUP_SLOTS] = {0};
    for (unsigned other = 0; other < GROUP_SLOTS; other++) {
#pragma GCC unroll 5
        for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) /* the compiler vectorises this */
            ranks[slot] = (int16_t)(ranks[slot] + (labels[other] < labels[slot]));
    }
    memset(slots, 0, GROUP_SLOTS);
    unsigned count = 0;
    for (; mask != 0; mask &= mask - 1, count++)
        slots[ranks[first_slot(mask)]] = (uint8_t)first_slot(mask);
    return count;
}

uint64_t omi_live_slots(const struct view *view, uint32_t group)
{
    const struct group *members = &groups_of(view)[group];
    uint64_t live = 0;
    for (uint32_t slot = 0; slot < NAMED_SLOTS; slot++)
        prefetch_to_read(positions_of(view), LOAD(&members->indices[slot]) * sizeof(word64));
    for (uint32_t slot = 0; slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&members->labels[slot]);
        uint32_t index = label != 0 ? LOAD(&members->indices[slot]) : 0;
        uint64_t position = LOAD(&positions_of(view)[index < index_count(view) ? index : 0]);
        live |= (uint64_t)(position_is_live(position) && position_is_at(position, group, label))
                << slot;
    }
    return live;
}
