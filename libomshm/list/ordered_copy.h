/* Putting the items of a private copy of the segment in list order. */
#ifndef OMSHM_LIST_ORDERED_COPY_H
#define OMSHM_LIST_ORDERED_COPY_H

#include "snapshot/copy.h"

struct ordered_copy {
    uint64_t items;
    uint64_t indices, groups;                   /* how many are in use, counting the 0 of each */
    const uint64_t *positions, *values, *links; /* in the copy that it was made from */
    uint32_t *order;                            /* the indices of the items, in list order */
    struct mapping memory;                      /* of `order` */
};

/* Whatever this returns, the caller frees `copy`. `raw` must outlast it. */
omi_status omi_ordered_copy_make(const struct copy *raw, struct ordered_copy *copy);

/* Keeps errno. */
void omi_ordered_copy_free(struct ordered_copy *copy);

/* Fills in the items [first, first + count) of the list. */
void omi_ordered_copy_entries(const struct ordered_copy *copy, uint64_t first, size_t count,
                              omshm_entry *entries);

#endif
