/*
 * A private copy of the list as of one instant. Writers wait only while three arrays are copied as
 * they lie; the items are put in order afterwards.
 */
#ifndef OMSHM_LIST_ORDERED_COPY_H
#define OMSHM_LIST_ORDERED_COPY_H

#include "segment/view.h"

struct instant {
    uint64_t items, capacity;
    uint64_t indices, groups; /* how many are in use, counting the 0 of each */
    uint64_t *positions, *values, *links;
    uint32_t *order; /* the indices of the items, in list order */
    struct mapping memory;
};

/* On success the caller frees it. */
int omi_instant_take(omshm *om, struct instant *instant);
void omi_instant_free(struct instant *instant);

/* Fills in the items [first, first + count) of the list. */
void omi_instant_entries(const struct instant *instant, uint64_t first, size_t count,
                         omshm_entry *entries);

#endif
