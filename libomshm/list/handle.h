/* What a handle names at this moment, for calls that take no lock. */
#ifndef OMSHM_LIST_HANDLE_H
#define OMSHM_LIST_HANDLE_H

#include "list/arrays.h"

static ALWAYS_INLINE bool is_end(omshm_item item)
{
    return item >= OMSHM_HEAD;
}

/* The group where an end of the list is. It may lie beyond the view. */
static ALWAYS_INLINE uint32_t end_group(const struct view *view, struct header *header,
                                        omshm_item end)
{
    return end == OMSHM_HEAD ? (uint32_t)LOAD(&list_header(header)->front)
                             : links_prev(LOAD(&links_of(view)[0]));
}

/* OMSHM_EINVAL for an end of the list, and otherwise OMSHM_ESTALE. */
omi_status omi_fail_handle(const omshm *om, omshm_item item) __attribute__((cold));

/* OMSHM_EINVAL, for what would lie before the head or after the tail. */
omi_status omi_fail_outside(const omshm *om, omshm_item end) __attribute__((cold));

/*
 * Loads the position word of a live item, moving *view on to a newer view if it must. With
 * `or_kept`, which needs view_enter(), also that of a deleted item that this thread's read section
 * keeps.
 */
omi_status omi_handle_find(omshm *om, const struct view **view, omshm_item item, bool or_kept,
                           uint64_t *position);

#endif
