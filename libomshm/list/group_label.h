/* The labels of groups: choosing one for a new group, and rebalancing when there is none. */
#ifndef OMSHM_LIST_GROUP_LABEL_H
#define OMSHM_LIST_GROUP_LABEL_H

#include "base/error.h"
#include "list/arrays.h"

/* Where the next arrivals are expected, relative to this one. */
enum trend { TREND_NONE, TREND_UP, TREND_DOWN };

static inline uint64_t group_label_of(const struct view *view, uint32_t group)
{
    return LOAD(&labels_of(view)[group]) >> GROUP_TAG_BITS;
}

static inline omi_status fail_ring(const struct writer *writer)
{
    return FAIL(OMSHM_ECORRUPT, segment_of(writer), "the ring of groups is damaged (I1)");
}

/*
 * Gives `group`, which is not linked yet, a label between those of two neighbours in the ring. The
 * caller holds the list lock. The labels are in order after every store (I2), so a crash in here
 * needs no repair.
 */
omi_status omi_group_label(struct writer *writer, uint32_t group, uint32_t prev, uint32_t next,
                           enum trend trend);

#endif
