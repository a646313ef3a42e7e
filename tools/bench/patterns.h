/* Patterns of inserts that are hard on the labels, one insert at a time. */
#ifndef BENCH_PATTERNS_H
#define BENCH_PATTERNS_H

#include "trial.h"

enum pattern {
    AT_ANCHORS, /* after each of the trial's anchors */
    APPENDING,
    ZIGZAG /* always between the two latest items, which halves the same gap again and again */
};

/* Makes the share's insert number `i`. */
static inline void insert_in_pattern(const struct share *share, enum pattern pattern, size_t i)
{
    omshm_item *item = &share->inserted[i];
    if (pattern == APPENDING)
        expect(omshm_insert_before(share->om, OMSHM_TAIL, i, item));
    else if (pattern == AT_ANCHORS || i == 0)
        expect(omshm_insert_after(share->om, share->anchors[i], i, item));
    else
        expect((i % 2 ? omshm_insert_after : omshm_insert_before)(share->om, item[-1], i, item));
}

#endif
