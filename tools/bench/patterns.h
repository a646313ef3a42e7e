/* Patterns of inserts that are hard on the labels, one insert at a time. */
#ifndef BENCH_PATTERNS_H
#define BENCH_PATTERNS_H

#include "trial.h"

enum pattern {
    AT_ANCHORS, /* after each of the trial's anchors */
    APPENDING,
    ZIGZAG /* always between the two latest items, which halves the same gap again and again */
};

/*
 * Makes the share's inserts, and sets its first figure to the most labels that one wrote. Unless
 * `least_ns` is NULL, each of those falls to the time that its insert took.
 */
void insert_in_pattern(struct share *share, enum pattern pattern, uint32_t *least_ns);

#endif
