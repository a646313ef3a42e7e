/* A graph's edges, with its vertices numbered as they first appear. */
#ifndef GRAPH_EDGES_H
#define GRAPH_EDGES_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define NO_VERTEX UINT32_MAX

struct edge {
    uint32_t from, to;
    uint64_t line;
};

struct weight {
    double value;
    char *text; /* as the file has it, but with a decimal point and a plain minus */
};

/* Starts as zeros. */
struct edges {
    char file[512]; /* as messages name it */
    struct edge *edges;
    struct weight *weights; /* of each edge, if they were asked for */
    size_t count, room;
    char **names;
    uint32_t vertices;
    uint32_t *table; /* a hash table of the names */
    size_t table_size;
};

/* The vertex of this name, which is added if it is new. */
uint32_t vertex_add(struct edges *edges, const char *name);

/* Or NO_VERTEX. */
uint32_t vertex_named(const struct edges *edges, const char *name);

void edges_add(struct edges *edges, const char *from, const char *to, uint64_t line);

/* Leaves out repeated edges, and unless `directed` also reversed ones and self-loops. Says so. */
void edges_simplify(struct edges *edges, bool directed);

/* Adds another undirected graph, less the edges that the first has. Messages then name both. */
void edges_join(struct edges *edges, const struct edges *more);

void edges_free(struct edges *edges);

#endif
