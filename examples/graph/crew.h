/*
 * Worker processes that take edges one at a time, and the order of the vertices that they share.
 *
 * Most edges agree with the order and change nothing else, so many workers can add theirs at once.
 * An edge that needs vertices moved has the graph to itself.
 */
#ifndef GRAPH_CREW_H
#define GRAPH_CREW_H

#include "edges.h"

#include <omshm.h>

/* One item for each vertex, whose value is the vertex. Forked workers inherit the attachment. */
extern omshm *order;
extern omshm_item *items;

/* The vertices start in their own order. No segment is left behind. */
void order_make(uint32_t vertices);

/* Calls on the list, counted for the report. */
bool precedes(uint32_t a, uint32_t b);
void move_after(uint32_t vertex, omshm_item anchor);
void move_before(uint32_t vertex, omshm_item anchor);
void move_to_back(omshm_item item);
omshm_item append_marker(void);

struct task {
    const struct edge *edges;
    size_t count;
    bool (*try_together)(struct edge edge); /* false if it needs the graph alone; may be NULL */
    void (*do_alone)(size_t number, struct edge edge);
};

/* Returns when every edge is done. If a worker dies, so does the program. */
void crew_run(const struct task *task, unsigned workers);

/* Says what the runs so far have called and taken, beside one computation from scratch. */
void crew_report(double scratch_ms);

#endif
