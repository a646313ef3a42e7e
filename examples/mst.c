/* A minimum spanning forest, on worker processes. examples/graph/forest.h has the algorithm. */
#include "forest.h"
#include "progress.h"
#include "reading.h"
#include "workers.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct task {
    struct sollin *sollin;
    omshm *om;
};

static void work(unsigned worker, const void *context)
{
    const struct task *task = context;
    (void)worker;
    sollin_work(task->sollin, task->om);
}

static struct weighted_graph graph_of(const struct edges *edges)
{
    struct weighted_graph graph = {edges->vertices, (uint32_t)edges->count,
                                   allocated(edges->count, sizeof *graph.edges), NULL, NULL};
    for (size_t i = 0; i < edges->count; i++)
        graph.edges[i] = (struct weighted_edge){edges->edges[i].from, edges->edges[i].to,
                                                edges->weights[i].value};
    graph_index(&graph);
    return graph;
}

/* Kruskal's algorithm gives the weight to compare with, and at width 1 confirms the forest. */
static void report(const struct weighted_graph *graph, struct forest *forest, unsigned width,
                   double ms)
{
    struct forest *minimal = forest_make(graph);
    uint64_t start = clock_ns();
    kruskal(graph, minimal);
    double kruskal_ms = ms_since(start);
    long double weight = forest_weight(forest, graph);
    long double least = forest_weight(minimal, graph);
    if (forest->count != minimal->count || (width == 1 && weight != least))
        die("the forest went wrong");
    uint32_t trees = graph->vertices - forest->count;
    say("%" PRIu32 " edges in %" PRIu32 " tree%s, of weight %.15Lg", (uint32_t)forest->count, trees,
        trees == 1 ? "" : "s", weight);
    if (width > 1 && least > 0)
        say("excess weight %.15Lg (%.2Lf%%) over the minimum of %.15Lg", weight - least,
            100 * (weight - least) / least, least);
    else if (width > 1)
        say("excess weight %.15Lg over the minimum of %.15Lg", weight - least, least);
    say("%.1f ms; Kruskal's algorithm in one process takes %.1f ms", ms, kruskal_ms);
    forest_free(minimal, graph);
}

static int run(const struct cli_args *args)
{
    unsigned workers = (unsigned)cli_count(args, "workers", 1, MOST_WORKERS, 1);
    unsigned width = (unsigned)cli_count(args, "width", 1, OMSHM_QUEUE_WIDTH_MAX, 1);
    struct edges edges = edges_read_weighted(args, args->count != 0 ? args->operands[0] : "-");
    struct weighted_graph graph = graph_of(&edges);
    struct forest *forest = forest_make(&graph);
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 1;
    struct task task = {sollin_make(&graph, width, workers, forest),
                        scratch_segment(OMSHM_QUEUES, &options)};
    uint64_t start = clock_ns();
    workers_start(workers, work, &task);
    workers_await(workers);
    report(&graph, forest, width, ms_since(start));
    for (uint32_t i = 0; i < forest->count; i++) {
        print_text(edges.names[edges.edges[forest->edges[i]].from]);
        putchar('\t');
        print_text(edges.names[edges.edges[forest->edges[i]].to]);
        printf("\t%s\n", edges.weights[forest->edges[i]].text);
    }
    omshm_close(task.om);
    sollin_free(task.sollin);
    forest_free(forest, &graph);
    graph_free(&graph);
    edges_free(&edges);
    return EXIT_SUCCESS;
}

int main(int argc, char **argv)
{
    static const struct cli_command command = {
        .operands = "[FILE]",
        .most = 1,
        .summary = "Find a minimum spanning forest, and print its edges as U<TAB>V<TAB>WEIGHT",
        .details =
            "Edges are undirected, and may repeat. Weights may be fractional or negative, and are\n"
            "compared as doubles. At width 1 the forest is minimal, and the same on any number of\n"
            "workers. At greater widths it may be heavier, and the excess is "
            "reported.\n\n" EDGE_LIST_HELP,
        .options = {{"width", "W", "of each vertex's priority queue (1)"}, GRAPH_OPTIONS},
        .run = run,
    };
    return cli_main_single("omshm-mst", &command, argc, argv);
}
