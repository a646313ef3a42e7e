/*
 * Timing several ways to make the same calls, on several numbers of workers. The ways take turns in
 * short rounds, so that a noisy machine slows them alike.
 */
#ifndef BENCH_RELAY_H
#define BENCH_RELAY_H

#include "bench.h"

#define MOST_WAYS 12U

struct relay {
    struct plan plan;
    unsigned ways;
    uint64_t calls; /* in a round, of all workers together */
    void (*call)(const void *context, unsigned way, omshm *om, uint64_t *random, unsigned count);
    const void *context;

    double ns[MOST_TEAMS][MOST_WAYS]; /* the result: the median round's time, for each call */
};

/* Runs it on the scratch segment. */
void relay_run(struct relay *relay);

/* The row of `ns` for so many workers, or one of NANs. */
const double *relay_result(const struct relay *relay, unsigned workers);

#endif
