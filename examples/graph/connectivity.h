/*
 * The fully dynamic connectivity of Holm, de Lichtenberg and Thorup (2001). An update takes
 * O(log^2 n) amortised time, and a question O(log n).
 *
 * It is plain sequential code. Its memory is shared with forked processes, which must keep their
 * updates apart from each other and from questions.
 */
#ifndef GRAPH_CONNECTIVITY_H
#define GRAPH_CONNECTIVITY_H

#include <stdbool.h>
#include <stdint.h>

#define MOST_CONNECTED_VERTICES (1U << 25)
#define MOST_CONNECTED_EDGES (1U << 30)

struct connectivity;

/* For so many vertices, numbered from 0, and so many edges at a time. Dies if that is too many. */
struct connectivity *connectivity_create(uint64_t vertices, uint64_t edges);

struct graph_request {
    enum graph_action { ADD_EDGE, REMOVE_EDGE, ASK_PATH } action;
    uint32_t u, v;
    bool answer; /* whether the graph has changed, or has a path. A loop changes nothing. */
};

/* An omshm_apply. ASK_PATH only reads. */
void connectivity_apply(void *graph, void *request);

#endif
