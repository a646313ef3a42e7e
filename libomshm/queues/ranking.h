/* A small binary heap in private memory, with which a batch picks the least of a few nodes. */
#ifndef OMSHM_QUEUES_RANKING_H
#define OMSHM_QUEUES_RANKING_H

#include "queues/blocks.h"

struct candidate {
    omshm_element element;
    uint64_t tag;
};

struct ranking {
    unsigned count;
    unsigned steps; /* comparisons so far */
    struct candidate heap[BATCH_MOST + 1];
};

static inline bool ranks_before(struct ranking *ranking, struct candidate a, struct candidate b)
{
    ranking->steps++;
    return is_lower(a.element, b.element);
}

static inline void ranking_add(struct ranking *ranking, struct candidate candidate)
{
    unsigned hole = ranking->count++;
    for (; hole > 0 && ranks_before(ranking, candidate, ranking->heap[(hole - 1) / 2]);
         hole = (hole - 1) / 2)
        ranking->heap[hole] = ranking->heap[(hole - 1) / 2];
    ranking->heap[hole] = candidate;
}

/* Drops the least, which is heap[0]. */
static inline void ranking_drop(struct ranking *ranking)
{
    struct candidate last = ranking->heap[--ranking->count];
    unsigned hole = 0;
    for (unsigned child = 1; child < ranking->count; hole = child, child = 2 * child + 1) {
        if (child + 1 < ranking->count)
            child += ranks_before(ranking, ranking->heap[child + 1], ranking->heap[child]);
        if (!ranks_before(ranking, ranking->heap[child], last))
            break;
        ranking->heap[hole] = ranking->heap[child];
    }
    ranking->heap[hole] = last;
}

#endif
