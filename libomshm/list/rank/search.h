/* Finding positions and values in a ranked list: rank, range, seek, and where a value belongs. */
#ifndef OMSHM_LIST_RANK_SEARCH_H
#define OMSHM_LIST_RANK_SEARCH_H

#include "list/place.h"

/* Where a sorted list has room for this value: behind its equals. The caller holds the list. */
enum outcome omi_sorted_place(const struct view *view, struct list *list, uint64_t value,
                              struct place *place, bool *after);

struct range {
    uint64_t position; /* 0 unless the list is ranked */
    omshm_entry *entries;
    size_t max, count;
};

/* The list_reader for a range. */
enum outcome omi_read_range(const struct view *view, const struct list *list, void *argument);

#endif
