/* Core numbers from scratch, in linear time. */
#ifndef EXAMPLES_PEELING_H
#define EXAMPLES_PEELING_H

#include "adjacency.h"

struct peeling {
    uint32_t *order; /* the vertices as they were taken away, which is a k-order */
    uint32_t *cores; /* of each vertex */
};

struct peeling peel(const struct adjacency *graph, uint32_t vertices);
void peeling_free(struct peeling *peeling);

#endif
