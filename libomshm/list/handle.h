/* What a handle names at this moment, for calls that take no lock. */
#ifndef OMSHM_LIST_HANDLE_H
#define OMSHM_LIST_HANDLE_H

#include "engine/epoch.h"
#include "list/locks.h"

static ALWAYS_INLINE bool is_end(omshm_item item)
{
    return item >= OMSHM_HEAD;
}

/* The group where an end of the list is. It may lie beyond the view. */
static ALWAYS_INLINE uint32_t end_group(const struct list *list, omshm_item end)
{
    return (uint32_t)LOAD(end == OMSHM_HEAD ? &list->front : &list->back);
}

/* An item, live or not, as it was seen. */
struct seen_item {
    omshm_item item;
    uint64_t position;
};

/* Whether the number is the handle of a ghost within the view. */
static inline bool find_ghost(const struct view *view, omshm_item item, struct seen_item *ghost)
{
    if (!view_has_index(view, handle_index(item)))
        return false;
    *ghost = (struct seen_item){item, LOAD(&positions_of(view)[handle_index(item)])};
    return position_state(ghost->position) == ITEM_GHOST &&
           generation_of(ghost->position) == generation_of(item) &&
           view_has_group(view, position_group(ghost->position));
}

/* ---- The items of a destroyed list, which look live until they are swept (named/destroy.h) ----
 */

static ALWAYS_INLINE bool may_be_doomed(const struct view *view)
{
    return UNLIKELY(LOAD(view->era) & 1);
}

/* The era for a usual read to validate with, which fails while items may be doomed. */
static ALWAYS_INLINE uint64_t settled_era(const struct view *view)
{
    return LOAD(view->era) & ~UINT64_C(1);
}

/* The rest of is_doomed(). */
bool omi_is_doomed(omshm *om, omshm_item item, uint64_t position) __attribute__((cold));

/* For an item that was just seen so, in this turn or visit. True too if it has gone since. */
static ALWAYS_INLINE bool is_doomed(const struct view *view, omshm_item item, uint64_t position)
{
    return may_be_doomed(view) && omi_is_doomed(view->om, item, position);
}

/* find_live() for a reader. If it is false, omi_handle_find() has the answer. */
static ALWAYS_INLINE bool find_surely_live(const struct view *view, omshm_item item,
                                           struct live_item *live)
{
    return !may_be_doomed(view) && find_live(view, item, live);
}

/* ---- Finding a handle in any circumstances ---- */

/* OMSHM_EINVAL for an end of the list, and otherwise OMSHM_ESTALE. */
omi_status omi_fail_handle(const omshm *om, omshm_item item) __attribute__((cold));

/* OMSHM_EINVAL, for what would lie before the head or after the tail. */
omi_status omi_fail_outside(const omshm *om, omshm_item end) __attribute__((cold));

/*
 * Loads the position word of a live item, moving *view on to a newer view if it must. With
 * `or_kept`, which needs a visit, also that of a deleted item that this thread's read section
 * keeps.
 */
omi_status omi_handle_find(omshm *om, const struct view **view, omshm_item item, bool or_kept,
                           uint64_t *position);

/* ---- Deleted items in a read section ---- */

/* The epoch in which a ghost was deleted, or a later one. */
static inline uint64_t ghost_stamp(const struct view *view, uint32_t index)
{
    return LOAD(&aux_of(view)[index]);
}

/* For a ghost. */
static inline bool is_marker(const struct view *view, uint32_t index)
{
    return ghost_stamp(view, index) >= TOKEN_MARK;
}

/* Begins the writer's outermost read section. omi_list_section_end() ends it. */
omi_status omi_list_section_begin(struct writer *writer);

/* Whether this thread's section keeps the deleted `item`, whose position word was just loaded. */
bool omi_section_keeps(const omshm *om, const struct view *view, omshm_item item,
                       uint64_t position);

#endif
