#include "forest.h"

#include "say.h"
#include "workers.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

#define VERTICES_AT_ONCE 16U

/* The bits of a double, so that they sort as it does. */
static uint64_t priority_of(double weight)
{
    uint64_t bits;
    weight += 0.0; /* which makes -0 a 0 */
    memcpy(&bits, &weight, sizeof bits);
    return bits >> 63 ? ~bits : bits | UINT64_C(1) << 63;
}

void graph_index(struct weighted_graph *graph)
{
    size_t *starts = graph->starts = allocated((size_t)graph->vertices + 1, sizeof *starts);
    graph->ends = allocated(2 * (size_t)graph->count, sizeof *graph->ends);
    for (uint32_t i = 0; i < graph->count; i++) {
        starts[graph->edges[i].from]++;
        starts[graph->edges[i].to]++;
    }
    for (uint32_t vertex = 0; vertex < graph->vertices; vertex++)
        starts[vertex + 1] += starts[vertex];
    for (uint32_t i = 0; i < graph->count; i++) {
        omshm_element end = {priority_of(graph->edges[i].weight), i};
        graph->ends[--starts[graph->edges[i].from]] = end;
        graph->ends[--starts[graph->edges[i].to]] = end;
    }
}

void graph_free(struct weighted_graph *graph)
{
    free(graph->edges);
    free(graph->starts);
    free(graph->ends);
}

struct forest *forest_make(const struct weighted_graph *graph)
{
    return shared_array((size_t)graph->vertices + 1, sizeof(uint32_t));
}

void forest_free(struct forest *forest, const struct weighted_graph *graph)
{
    shared_free(forest, (size_t)graph->vertices + 1, sizeof(uint32_t));
}

static int by_number(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

long double forest_weight(struct forest *forest, const struct weighted_graph *graph)
{
    long double weight = 0;
    qsort(forest->edges, forest->count, sizeof forest->edges[0], by_number);
    for (uint32_t i = 0; i < forest->count; i++)
        weight += graph->edges[forest->edges[i]].weight;
    return weight;
}

/* ---- Kruskal ---- */

static int by_weight(const void *left, const void *right)
{
    const omshm_element *a = left;
    const omshm_element *b = right;
    return a->priority != b->priority ? (a->priority > b->priority) - (a->priority < b->priority)
                                      : (a->value > b->value) - (a->value < b->value);
}

static uint32_t component_of(uint32_t *parents, uint32_t vertex)
{
    for (; parents[vertex] != vertex; vertex = parents[vertex])
        parents[vertex] = parents[parents[vertex]];
    return vertex;
}

void kruskal(const struct weighted_graph *graph, struct forest *forest)
{
    omshm_element *sorted = allocated(graph->count, sizeof *sorted);
    uint32_t *parents = allocated(graph->vertices, sizeof *parents);
    for (uint32_t i = 0; i < graph->count; i++)
        sorted[i] = (omshm_element){priority_of(graph->edges[i].weight), i};
    for (uint32_t vertex = 0; vertex < graph->vertices; vertex++)
        parents[vertex] = vertex;
    qsort(sorted, graph->count, sizeof *sorted, by_weight);
    uint32_t found = 0;
    for (uint32_t i = 0; i < graph->count && found + 1 < graph->vertices; i++) {
        uint32_t from = component_of(parents, graph->edges[sorted[i].value].from);
        uint32_t to = component_of(parents, graph->edges[sorted[i].value].to);
        parents[from] = to;
        if (from != to)
            forest->edges[found++] = (uint32_t)sorted[i].value;
    }
    forest->count = found;
    free(sorted);
    free(parents);
}

/* ---- Sollin ---- */

struct sollin {
    const struct weighted_graph *graph;
    struct forest *forest;
    unsigned width;
    pthread_barrier_t barrier;
    _Atomic uint64_t filled,
        used; /* vertices that workers have taken, for each of the two stages */
    omshm_queue *queues;
};

struct sollin *sollin_make(const struct weighted_graph *graph, unsigned width, unsigned workers,
                           struct forest *forest)
{
    struct sollin *sollin = shared_array(1, sizeof *sollin);
    sollin->graph = graph;
    sollin->forest = forest;
    sollin->width = width;
    sollin->queues = shared_array(graph->vertices, sizeof *sollin->queues);
    share_barrier(&sollin->barrier, workers);
    return sollin;
}

void sollin_free(struct sollin *sollin)
{
    shared_free(sollin->queues, sollin->graph->vertices, sizeof *sollin->queues);
    shared_free(sollin, 1, sizeof *sollin);
}

static void fill_queue(struct sollin *sollin, omshm *om, uint64_t vertex)
{
    const size_t *starts = sollin->graph->starts;
    must(omshm_queue_open(om, NULL, sollin->width, 0, &sollin->queues[vertex]));
    must(omshm_queue_push_many(om, sollin->queues[vertex], sollin->graph->ends + starts[vertex],
                               starts[vertex + 1] - starts[vertex], NULL));
}

/* An edge within the component merges nothing. An empty queue means that the component is whole. */
static void use_vertex(struct sollin *sollin, omshm *om, uint64_t vertex)
{
    const struct weighted_graph *graph = sollin->graph;
    for (int merged = 0; !merged && sollin->forest->count + 1 < graph->vertices;) {
        omshm_element lightest;
        int status = omshm_queue_pop(om, sollin->queues[vertex], 0, &lightest);
        if (status == OMSHM_EEMPTY)
            return;
        must(status);
        struct weighted_edge edge = graph->edges[lightest.value];
        must(omshm_queue_merge(om, sollin->queues[edge.from], sollin->queues[edge.to], &merged));
        if (merged)
            sollin->forest->edges[sollin->forest->count++] = (uint32_t)lightest.value;
    }
}

static void share_out(struct sollin *sollin, omshm *om, _Atomic uint64_t *taken,
                      void (*work)(struct sollin *sollin, omshm *om, uint64_t vertex))
{
    uint32_t vertices = sollin->graph->vertices;
    for (uint64_t first; (first = atomic_fetch_add(taken, VERTICES_AT_ONCE)) < vertices;)
        for (uint64_t vertex = first; vertex < first + VERTICES_AT_ONCE && vertex < vertices;
             vertex++)
            work(sollin, om, vertex);
}

void sollin_work(struct sollin *sollin, omshm *om)
{
    share_out(sollin, om, &sollin->filled, fill_queue);
    pthread_barrier_wait(&sollin->barrier);
    share_out(sollin, om, &sollin->used, use_vertex);
}
