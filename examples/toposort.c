/*
 * Keeps a topological order while edges arrive.
 *
 * An edge u -> v with v before u affects only what lies between them. Two searches take turns in
 * that stretch, one forward from v and one backward from u. The first to run out has found all that
 * must move: to just after u, or to just before v. If one reaches the other's start, the edge would
 * close a cycle.
 */
#include "adjacency.h"
#include "crew.h"
#include "progress.h"
#include "reading.h"
#include "workers.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

struct search {
    struct adjacency adjacency;
    bool forward;
    bool *is_found; /* these two are each worker's own */
    uint32_t *found;
    size_t count, expanded;
};

static struct search ahead, behind;
static omshm_item *moving;
static bool *closes_cycle; /* for each edge */

static void add_edge(struct edge edge)
{
    adjacency_add(&ahead.adjacency, edge.from, edge.to);
    adjacency_add(&behind.adjacency, edge.to, edge.from);
}

static bool add_if_forward(struct edge edge)
{
    bool forward = precedes(edge.from, edge.to);
    if (forward)
        add_edge(edge);
    return forward;
}

static void find(struct search *search, uint32_t vertex)
{
    search->is_found[vertex] = true;
    search->found[search->count++] = vertex;
}

static void begin(struct search *search, uint32_t vertex)
{
    while (search->count > 0)
        search->is_found[search->found[--search->count]] = false;
    search->expanded = 0;
    find(search, vertex);
}

/* Takes in the neighbours of one more vertex that lie short of `limit`. False if it is among them.
 */
static bool expand(struct search *search, uint32_t limit)
{
    struct neighbours each = neighbours_of(&search->adjacency, search->found[search->expanded++]);
    for (; each.next < each.end; each.next++) {
        if (*each.next == limit)
            return false;
        if (!search->is_found[*each.next] && precedes(*each.next, limit) == search->forward)
            find(search, *each.next);
    }
    return true;
}

/* They keep their order among themselves. */
static void move_past(const struct search *search, uint32_t limit)
{
    for (size_t i = 0; i < search->count; i++)
        moving[i] = items[search->found[i]];
    must(omshm_sort(order, moving, search->count));
    for (size_t i = 0; i < search->count; i++) {
        uint64_t vertex;
        must(omshm_get(order, moving[search->forward ? search->count - 1 - i : i], &vertex));
        (search->forward ? move_after : move_before)((uint32_t)vertex, items[limit]);
    }
}

static bool make_forward(struct edge edge)
{
    begin(&ahead, edge.to);
    begin(&behind, edge.from);
    for (struct search *search = &behind;; search = search->forward ? &behind : &ahead) {
        uint32_t limit = search->forward ? edge.from : edge.to;
        if (!expand(search, limit))
            return false;
        if (search->expanded == search->count) {
            move_past(search, limit);
            return true;
        }
    }
}

static void add_any(size_t number, struct edge edge)
{
    if (precedes(edge.from, edge.to) || (edge.from != edge.to && make_forward(edge)))
        add_edge(edge);
    else
        closes_cycle[number] = true;
}

static struct search search_make(const struct edges *edges, enum direction direction)
{
    return (struct search){adjacency_make(edges, direction),
                           direction == OUTWARD,
                           allocated(edges->vertices, sizeof(bool)),
                           allocated(edges->vertices, sizeof(uint32_t)),
                           0,
                           0};
}

/* Kahn's algorithm, for comparison. Returns its milliseconds. */
static double sort_from_scratch(uint32_t vertices)
{
    uint64_t start = clock_ns();
    uint32_t *waiting = allocated(vertices, sizeof *waiting);
    uint32_t *sorted = allocated(vertices, sizeof *sorted);
    uint32_t count = 0;
    for (uint32_t vertex = 0; vertex < vertices; vertex++)
        if ((waiting[vertex] = behind.adjacency.degrees[vertex]) == 0)
            sorted[count++] = vertex;
    for (uint32_t i = 0; i < count; i++)
        for (struct neighbours each = neighbours_of(&ahead.adjacency, sorted[i]);
             each.next < each.end; each.next++)
            if (--waiting[*each.next] == 0)
                sorted[count++] = *each.next;
    if (count != vertices)
        die("a cycle went unnoticed");
    free(waiting);
    free(sorted);
    return ms_since(start);
}

static int run(const struct cli_args *args)
{
    unsigned workers = (unsigned)cli_count(args, "workers", 1, MOST_WORKERS, 1);
    struct edges edges = edges_read(args, args->count != 0 ? args->operands[0] : "-", true);
    order_make(edges.vertices);
    ahead = search_make(&edges, OUTWARD);
    behind = search_make(&edges, INWARD);
    moving = allocated(edges.vertices, sizeof *moving);
    closes_cycle = shared_array(edges.count, sizeof *closes_cycle);
    crew_run(&(struct task){edges.edges, edges.count, add_if_forward, add_any}, workers);

    int status = EXIT_SUCCESS;
    for (size_t i = 0; i < edges.count; i++) {
        if (closes_cycle[i]) {
            const char *from = edges.names[edges.edges[i].from];
            const char *to = edges.names[edges.edges[i].to];
            say("%s, line %" PRIu64
                ": the edge %s%.200s%s -> %s%.200s%s would close a cycle, and is left out",
                edges.file, edges.edges[i].line, quote_for(from), from, quote_for(from),
                quote_for(to), to, quote_for(to));
            status = EXIT_FAILURE;
        }
    }
    crew_report(sort_from_scratch(edges.vertices));
    omshm_entry *entries;
    size_t count;
    must(omshm_copy(order, &entries, &count));
    for (size_t i = 0; i < count; i++) {
        print_text(edges.names[entries[i].value]);
        putchar('\n');
    }
    free(entries);
    edges_free(&edges);
    return status;
}

int main(int argc, char **argv)
{
    static const struct cli_command command = {
        .operands = "[FILE]",
        .most = 1,
        .summary = "Keep a topological order while edges arrive one at a time, and print it",
        .details =
            "An edge that would close a cycle, as a self-loop does, is reported and left out, and\n"
            "the exit status is then 1.\n\n"
            "Workers add the edges that already point forward in parallel. An edge that moves\n"
            "vertices is serialised against all others. With several workers edges arrive in no\n"
            "fixed order, so the result, and which edge of a cycle is left out, may "
            "vary.\n\n" EDGE_LIST_HELP,
        .options = {GRAPH_OPTIONS},
        .run = run,
    };
    return cli_main_single("omshm-toposort", &command, argc, argv);
}
