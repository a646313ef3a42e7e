/*
 * Minimum spanning forests by Sollin's algorithm on mergeable queues, after Coulombe's thesis.
 *
 * Each vertex gets a queue of its edges, and merged queues are the components. A worker takes a
 * vertex, and pops edges from its queue until one of them merges that with another. A component
 * thus always has exactly one vertex that has not yet been used up, so only one worker pops for it.
 * At width 1 the edge is then the lightest that leaves the component, whatever the others do
 * meanwhile.
 */
#ifndef GRAPH_FOREST_H
#define GRAPH_FOREST_H

#include <omshm/queue.h>
#include <stdatomic.h>

struct weighted_edge {
    uint32_t from, to;
    double weight; /* finite; among equals the earlier edge is the lighter */
};

struct weighted_graph {
    uint32_t vertices, count;
    struct weighted_edge *edges;
    size_t *starts;      /* of each vertex's elements, and their end */
    omshm_element *ends; /* of each edge twice: its weight as a priority, and its number */
};

/* graph_index() fills in `starts` and `ends`; graph_free() frees those and `edges`. */
void graph_index(struct weighted_graph *graph);
void graph_free(struct weighted_graph *graph);

/* The numbers of a forest's edges, in memory that workers share. */
struct forest {
    _Atomic uint32_t count;
    uint32_t edges[];
};

struct forest *forest_make(const struct weighted_graph *graph);
void forest_free(struct forest *forest, const struct weighted_graph *graph);

/* It sorts the forest's edges first, so that equal forests give equal sums. */
long double forest_weight(struct forest *forest, const struct weighted_graph *graph);

/* The minimal one, in this process. */
void kruskal(const struct weighted_graph *graph, struct forest *forest);

struct sollin;

/* Call it before the workers are forked. Each then calls sollin_work() on a segment with queues. */
struct sollin *sollin_make(const struct weighted_graph *graph, unsigned width, unsigned workers,
                           struct forest *forest);
void sollin_work(struct sollin *sollin, omshm *om);
void sollin_free(struct sollin *sollin);

#endif
