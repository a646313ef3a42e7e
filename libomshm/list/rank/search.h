/* Finding positions and values in a ranked list: rank, range, seek, and where a value belongs. */
#ifndef OMSHM_LIST_RANK_SEARCH_H
#define OMSHM_LIST_RANK_SEARCH_H

#include "list/place.h"

/*
 * The place before which a value belongs, behind its equals. The caller holds the list. An item
 * whose `present` place would do stays there.
 */
enum outcome omi_sorted_place(const struct view *view, struct list *list, uint64_t value,
                              const struct place *present, struct place *place);

/* Starts to fetch the likely group of that place, and returns it. It needs a turn, and no lock. */
uint32_t omi_prefetch_sorted(const struct view *view, const struct list *list, uint64_t value);

struct range {
    uint64_t position; /* 0 unless the list is ranked */
    omshm_entry *entries;
    size_t max, count;
};

/* The list_reader for a range. */
enum outcome omi_read_range(const struct view *view, const struct list *list, void *argument);

#endif
