/*
 * Euler tours of forests, as treaps. A tour has one node for each vertex of its tree, and one for
 * each direction of each edge, an *arc*. Nodes are numbers into one array, and 0 is none. A node of
 * zeros is a tour by itself. Nothing that only reads changes a node.
 */
#ifndef GRAPH_TOURS_H
#define GRAPH_TOURS_H

#include <stdint.h>

struct tour_node {
    uint32_t parent, children[2];
    uint32_t below;    /* nodes in its treap, less itself */
    uint8_t marks;     /* the caller's bits */
    uint8_t all_marks; /* those of its whole treap */
    uint32_t spare[2]; /* for the caller */
};

/* The same for all nodes of a tour, until it is linked or cut. */
uint32_t tour_of(const struct tour_node *nodes, uint32_t node);

/* Joins the trees of two vertices. The arcs are the unused nodes `arc` and `arc + 1`. */
void tour_link(struct tour_node *nodes, uint32_t u, uint32_t v, uint32_t arc);

/* Undoes that, and leaves the arcs unused. */
void tour_cut(struct tour_node *nodes, uint32_t arc);

void tour_set_marks(struct tour_node *nodes, uint32_t node, unsigned marks);

/* Any node of the tour with this mark, or 0. */
uint32_t tour_find_mark(const struct tour_node *nodes, uint32_t tour, unsigned mark);

#endif
