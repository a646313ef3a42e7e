/*
 * One run of the paper's workload, as its authors' program has it. The list starts with n items and
 * has room for 2n. The workers take equal contiguous shares of n anchors, drawn from those items.
 */
#ifndef BENCH_TRIAL_H
#define BENCH_TRIAL_H

#include "say.h"

#include <omshm.h>
#include <stdbool.h>

/* Named after how much relabelling the inserts cause. */
enum relabel_case { CASE_NO, CASE_FEW, CASE_MANY, CASE_MAX, CASES };

extern const char *const case_names[CASES];

#define LOOKAHEAD 10U /* anchors that can be read beyond the end of a share */

#define FIGURES 3U

struct share {
    omshm *om;
    const omshm_item *anchors;
    const uint32_t *ranks; /* of the anchors among the first items */
    const uint64_t *words; /* plain memory, one word for each of the first items */
    omshm_item *inserted;  /* one for each anchor */
    size_t count;
    int64_t order_sum;       /* of all that Order answered, which the trial verifies */
    double figures[FIGURES]; /* whatever else the phase found */
};

struct phase {
    const char *name;
    void (*run)(struct share *share);
    int adds;          /* items for each anchor */
    unsigned compares; /* each anchor with so many of the following ones */
};

/* must(), without the cost of a call. */
static inline void expect(int status)
{
    if (__builtin_expect(status != OMSHM_OK, 0))
        must(status);
}

struct trial {
    enum relabel_case relabel_case;
    unsigned workers;
    uint64_t items;
    uint64_t seed;
    const char *tree;    /* as --tree has it, or NULL */
    bool is_at_defaults; /* no one passes OMSHM_POPULATE, or asks for huge pages of its own */
};

struct timing {
    double ns; /* from the first start to the last end, for each anchor */
    omshm_stats before, after;
    double figures[FIGURES]; /* the first worker's */
};

/* Runs the phases, which end with NULL, one after the other on one fresh list. */
void trial_run(const struct trial *trial, const struct phase *const *phases,
               struct timing *timings);

/* A number below `bound`, which is at most 2^32. */
uint32_t random_below(uint64_t *state, uint64_t bound);

/* By how much a hold puts an element's priority off; also the priorities at the start. */
static inline uint64_t hold_increment(uint64_t *state)
{
    return 1 + (uint64_t)random_below(state, UINT32_MAX);
}

/* Appends `count` items, and returns their handles for the caller to free. */
omshm_item *append_items(omshm *om, uint64_t count);

/* The same for the trial's items, in a new scratch segment with room for as many more. */
omshm_item *half_full_list(const struct trial *trial);

#endif
