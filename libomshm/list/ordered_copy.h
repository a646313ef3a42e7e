/*
 * A private copy of the list as of one instant. Writers wait only while three arrays are copied as
 * they lie; the items are put in order afterwards.
 */
#ifndef OMSHM_LIST_ORDERED_COPY_H
#define OMSHM_LIST_ORDERED_COPY_H

#include "segment/view.h"

struct ordered_copy {
    uint64_t items, capacity;
    uint64_t indices, groups; /* how many are in use, counting the 0 of each */
    uint64_t *positions, *values, *links;
    uint32_t *order; /* the indices of the items, in list order */
    struct mapping memory;
};

/* On success the caller frees it. */
omi_status omi_ordered_copy_take(omshm *om, struct ordered_copy *copy);
void omi_ordered_copy_free(struct ordered_copy *copy);

/* Fills in the items [first, first + count) of the list. */
void omi_ordered_copy_entries(const struct ordered_copy *copy, uint64_t first, size_t count,
                              omshm_entry *entries);

#endif
