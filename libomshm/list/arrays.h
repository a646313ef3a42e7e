/* The list's regions in a view. Positions and labels can be read without view_enter(). */
#ifndef OMSHM_LIST_ARRAYS_H
#define OMSHM_LIST_ARRAYS_H

#include "engine/generations.h"
#include "engine/pool.h"
#include "list/layout.h"

#define ITEM_POOL ((struct pool){REGION_POSITIONS, REGION_AUX})

static ALWAYS_INLINE word64 *positions_of(const struct view *view)
{
    return view->arrays[REGION_POSITIONS].start;
}

static ALWAYS_INLINE word64 *labels_of(const struct view *view)
{
    return view->arrays[REGION_LABELS].start;
}

static ALWAYS_INLINE word64 *values_of(const struct view *view)
{
    return view->arrays[REGION_VALUES].start;
}

static ALWAYS_INLINE word64 *aux_of(const struct view *view)
{
    return view->arrays[REGION_AUX].start;
}

static ALWAYS_INLINE word64 *links_of(const struct view *view)
{
    return view->arrays[REGION_LINKS].start;
}

static ALWAYS_INLINE struct group *groups_of(const struct view *view)
{
    return view->arrays[REGION_GROUPS].start;
}

/* The highest group that the view reaches. Order finds it in the cache line of `labels`. */
static ALWAYS_INLINE uint64_t last_group(const struct view *view)
{
    return view->arrays[REGION_LABELS].last;
}

/* Whether `group` is a real group, not the ring's group 0, within the view. */
static ALWAYS_INLINE bool view_has_group(const struct view *view, uint64_t group)
{
    return group - 1 < last_group(view);
}

/* Fetches what a move or a delete touches of the group of an index within the view. */
static ALWAYS_INLINE void prefetch_group_of(const struct view *view, omshm_item item)
{
    uint64_t group = position_group(LOAD(&positions_of(view)[handle_index(item)]));
    prefetch_to_write(groups_of(view), group * sizeof(struct group));
    prefetch_to_write(groups_of(view), group * sizeof(struct group) + CACHE_LINE);
}

/* A live item as it was loaded, in a group within the view. */
struct live_item {
    word64 *word;
    uint64_t position;
    uint64_t group;
};

/* Whether the view shows the item live. */
static ALWAYS_INLINE bool find_live(const struct view *view, omshm_item item,
                                    struct live_item *live)
{
    if (UNLIKELY(handle_index(item) >= view->index_count))
        return false;
    live->word = &positions_of(view)[handle_index(item)];
    live->position = LOAD(live->word);
    live->group = group_if_live(item, live->position);
    return LIKELY(view_has_group(view, live->group));
}

/* ---- Generations ---- */

/* That of a free index's next handle. */
static ALWAYS_INLINE uint32_t next_generation(const struct view *view, uint32_t index,
                                              uint64_t free_word)
{
    uint32_t usual = free_generation(free_word, view->first_generation);
    return LIKELY(index >= view->restored_end)
               ? usual
               : generation_above_floor(&view->om->header->floors[FLOORS_OF_ITEMS], index, usual);
}

/* Whether the item's index retires when it is freed. `word` is its handle or its position. */
static ALWAYS_INLINE bool is_last_of_index(const struct header *header, uint64_t word)
{
    return is_last_generation(generation_of(word), LOAD(&header->floors[FLOORS_OF_ITEMS].skip));
}

#endif
