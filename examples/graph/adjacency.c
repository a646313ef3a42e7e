#include "adjacency.h"

#include "workers.h"

struct adjacency adjacency_make(const struct edges *edges, enum direction direction)
{
    size_t *starts = shared_array((size_t)edges->vertices + 1, sizeof *starts);
    for (size_t i = 0; i < edges->count; i++) {
        starts[edges->edges[i].from + 1] += (direction & OUTWARD) != 0;
        starts[edges->edges[i].to + 1] += (direction & INWARD) != 0;
    }
    for (uint32_t vertex = 0; vertex < edges->vertices; vertex++)
        starts[vertex + 1] += starts[vertex];
    size_t entries = starts[edges->vertices];
    return (struct adjacency){starts, shared_array(edges->vertices, sizeof(uint32_t)),
                              shared_array(entries, sizeof(uint32_t)),
                              direction == BOTH_WAYS ? shared_array(entries, sizeof(uint32_t))
                                                     : NULL};
}

static void set_entry(const struct adjacency *adjacency, uint32_t vertex, uint32_t at,
                      uint32_t neighbour, uint32_t twin)
{
    adjacency->neighbours[adjacency->starts[vertex] + at] = neighbour;
    adjacency->twins[adjacency->starts[vertex] + at] = twin;
}

void adjacency_link(const struct adjacency *adjacency, struct edge edge)
{
    uint32_t at_from = adjacency->degrees[edge.from]++;
    uint32_t at_to = adjacency->degrees[edge.to]++;
    set_entry(adjacency, edge.from, at_from, edge.to, at_to);
    set_entry(adjacency, edge.to, at_to, edge.from, at_from);
}

/* The vertex's last entry takes its place. */
static void drop_entry(const struct adjacency *adjacency, uint32_t vertex, uint32_t at)
{
    uint32_t last = --adjacency->degrees[vertex];
    if (at == last)
        return;
    uint32_t neighbour = adjacency->neighbours[adjacency->starts[vertex] + last];
    uint32_t twin = adjacency->twins[adjacency->starts[vertex] + last];
    set_entry(adjacency, vertex, at, neighbour, twin);
    set_entry(adjacency, neighbour, twin, vertex, at);
}

bool adjacency_unlink(const struct adjacency *adjacency, struct edge edge)
{
    bool from_has_fewer = adjacency->degrees[edge.from] < adjacency->degrees[edge.to];
    uint32_t vertex = from_has_fewer ? edge.from : edge.to;
    uint32_t neighbour = from_has_fewer ? edge.to : edge.from;
    size_t start = adjacency->starts[vertex];
    for (uint32_t at = 0, degree = adjacency->degrees[vertex]; at < degree; at++) {
        if (adjacency->neighbours[start + at] == neighbour) {
            drop_entry(adjacency, neighbour, adjacency->twins[start + at]);
            drop_entry(adjacency, vertex, at);
            return true;
        }
    }
    return false;
}
