/*
 * What a named list counts of the items that come and go: its length, and its ranks. The caller
 * holds the list, and the group in question.
 *
 * Before the commit the length word leaves the item out, and names it. A reader counts it if it is
 * in the list, and so has the exact length while the writer is stopped or dead.
 */
#ifndef OMSHM_LIST_NAMED_LENGTH_H
#define OMSHM_LIST_NAMED_LENGTH_H

#include "list/rank/tree.h"

/* Outside an update. */
static inline uint32_t length_of(const struct list *list)
{
    return pair_low(LOAD(&list->length));
}

static inline bool is_full(const struct list *list)
{
    return length_of(list) >= LOAD(&list->limit);
}

/* An attempt's outcome for a full list. The need has POOL_LISTS, the list's number and serial. */
enum outcome omi_need_room_in(struct writer *writer, const struct list *list);

static inline struct list_id list_in_need(const struct need *need)
{
    return (struct list_id){(uint32_t)need->elements, need->charge};
}

static inline void named_will_gain(struct list *list, uint32_t index)
{
    STORE(&list->length, pair_make(length_of(list), index));
}

static inline void named_has_gained(const struct view *view, struct list *list, uint32_t group,
                                    uint64_t value)
{
    STORE(&list->length, length_of(list) + 1);
    if (is_ranked(list))
        omi_rank_count(view, list, group, 1, value);
}

static inline void named_will_lose(const struct view *view, struct list *list, uint32_t index)
{
    notify_one(view->header, &list->room);
    STORE(&list->length, pair_make(length_of(list) - 1, index));
}

static inline void named_has_lost(const struct view *view, struct list *list, uint32_t group)
{
    STORE(&list->length, length_of(list));
    if (is_ranked(list))
        omi_rank_count(view, list, group, -1, 0);
}

/* It needs a visit or a turn, and no lock. In a stale view it may miss the update under way. */
uint64_t omi_named_length(const struct view *view, uint32_t number);

/* omshm_wait_room() for the items of a named list. */
omi_status omi_named_await_room(struct writer *writer, struct list_id id, uint64_t items,
                                struct limit *limit);

#endif
