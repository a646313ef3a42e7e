#include "cores.h"

#include "crew.h"
#include "peeling.h"
#include "say.h"
#include "workers.h"

#include <inttypes.h>
#include <stdlib.h>

enum state { RESTING, QUEUED, CANDIDATE, EVICTED };

struct vertex {
    uint32_t core;
    _Atomic uint32_t later;   /* neighbours after it in the order */
    _Atomic uint32_t support; /* neighbours whose core is at least its own */
    /* Only during an insertion: */
    uint32_t earlier; /* candidates among its neighbours before it */
    enum state state; /* an evicted one counts as a candidate until it is moved */
};

struct stack {
    uint32_t *vertices;
    size_t count;
};

static struct adjacency graph;
static struct vertex *vertices;
static omshm_item
    *markers; /* markers[k] stands just before the vertices of core k; made as needed */
static struct stack heap, candidates, leaving; /* each worker's own */

static struct {
    uint32_t vertices;
    _Atomic size_t edges;
    uint64_t visits, visits_at_peeling; /* of neighbours, by the searches */
    uint64_t peelings;
} * totals;

/* Puts the markers from `core` up to `last` at the back, and returns the core after them. */
static uint32_t place_markers(uint32_t core, uint32_t last)
{
    for (; core <= last; core++) {
        if (markers[core] == 0)
            markers[core] = append_marker();
        else
            move_to_back(markers[core]);
    }
    return core;
}

static void peel_afresh(void)
{
    struct peeling peeling = peel(&graph, totals->vertices);
    uint32_t *ranks = allocated(totals->vertices, sizeof *ranks);
    uint32_t unmarked = 1;
    for (uint32_t rank = 0; rank < totals->vertices; rank++) {
        uint32_t vertex = peeling.order[rank];
        ranks[vertex] = rank;
        unmarked = place_markers(unmarked, peeling.cores[vertex]);
        move_to_back(items[vertex]);
    }
    for (; unmarked < totals->vertices && markers[unmarked] != 0; unmarked++) /* of emptied cores */
        move_to_back(markers[unmarked]);
    for (uint32_t vertex = 0; vertex < totals->vertices; vertex++) {
        uint32_t later = 0;
        uint32_t support = 0;
        for (struct neighbours each = neighbours_of(&graph, vertex); each.next < each.end;
             each.next++) {
            later += ranks[*each.next] > ranks[vertex];
            support += peeling.cores[*each.next] >= peeling.cores[vertex];
        }
        vertices[vertex] = (struct vertex){peeling.cores[vertex], later, support, 0, RESTING};
    }
    free(ranks);
    peeling_free(&peeling);
}

const struct adjacency *cores_make(const struct edges *edges, size_t base)
{
    graph = adjacency_make(edges, BOTH_WAYS);
    vertices = shared_array(edges->vertices, sizeof *vertices);
    markers = shared_array((size_t)edges->vertices + 1, sizeof *markers);
    heap.vertices = allocated(edges->vertices, sizeof(uint32_t));
    candidates.vertices = allocated(edges->vertices, sizeof(uint32_t));
    leaving.vertices = allocated(edges->vertices, sizeof(uint32_t));
    totals = shared_array(1, sizeof *totals);
    totals->vertices = edges->vertices;
    totals->edges = base;
    for (size_t i = 0; i < base; i++)
        adjacency_link(&graph, edges->edges[i]);
    if (base != 0)
        peel_afresh();
    return &graph;
}

void cores_report(void)
{
    say("searches visited %" PRIu64 " neighbours; fresh peelings: %" PRIu64, totals->visits,
        totals->peelings);
}

uint32_t core_of(uint32_t vertex)
{
    return vertices[vertex].core;
}

static void push(struct stack *stack, uint32_t vertex)
{
    stack->vertices[stack->count++] = vertex;
}

/* A binary heap in list order. The vertices in it do not move while they are there. */
static void heap_push(uint32_t vertex)
{
    size_t at = heap.count++;
    for (; at > 0 && precedes(vertex, heap.vertices[(at - 1) / 2]); at = (at - 1) / 2)
        heap.vertices[at] = heap.vertices[(at - 1) / 2];
    heap.vertices[at] = vertex;
    vertices[vertex].state = QUEUED;
}

static uint32_t heap_pop(void)
{
    uint32_t first = heap.vertices[0];
    uint32_t last = heap.vertices[--heap.count];
    size_t at = 0;
    for (size_t child = 1; child < heap.count; at = child, child = 2 * child + 1) {
        child += child + 1 < heap.count && precedes(heap.vertices[child + 1], heap.vertices[child]);
        if (precedes(last, heap.vertices[child]))
            break;
        heap.vertices[at] = heap.vertices[child];
    }
    heap.vertices[at] = last;
    vertices[first].state = RESTING;
    return first;
}

static uint32_t earlier_end(struct edge edge)
{
    return precedes(edge.from, edge.to) ? edge.from : edge.to;
}

static uint32_t neighbours_from_core(uint32_t vertex, uint32_t core)
{
    uint32_t count = 0;
    for (struct neighbours each = neighbours_of(&graph, vertex); each.next < each.end; each.next++)
        count += core_of(*each.next) >= core;
    return count;
}

static void link_ends(struct edge edge)
{
    totals->edges++;
    adjacency_link(&graph, edge);
    vertices[edge.from].support += core_of(edge.to) >= core_of(edge.from);
    vertices[edge.to].support += core_of(edge.from) >= core_of(edge.to);
}

bool cores_try_insert(struct edge edge)
{
    struct vertex *first = &vertices[earlier_end(edge)];
    uint32_t later = first->later;
    do {
        if (later == first->core)
            return false;
    } while (!atomic_compare_exchange_weak(&first->later, &later, later + 1));
    link_ends(edge);
    return true;
}

static bool could_rise(const struct vertex *vertex)
{
    return vertex->earlier + vertex->later > vertex->core;
}

/* The paper's Forward: a new candidate lends its weight to its later neighbours in its core. */
static void nominate(uint32_t vertex)
{
    vertices[vertex].state = CANDIDATE;
    push(&candidates, vertex);
    totals->visits += graph.degrees[vertex];
    for (struct neighbours each = neighbours_of(&graph, vertex); each.next < each.end;
         each.next++) {
        if (core_of(*each.next) == core_of(vertex) && precedes(vertex, *each.next)) {
            vertices[*each.next].earlier++;
            if (vertices[*each.next].state == RESTING)
                heap_push(*each.next);
        }
    }
}

/* A vertex stays in its core. The candidates that counted on it will come after it, if at all. */
static void withdraw(uint32_t vertex, bool was_candidate)
{
    totals->visits += graph.degrees[vertex];
    vertices[vertex].state = RESTING;
    for (struct neighbours each = neighbours_of(&graph, vertex); each.next < each.end;
         each.next++) {
        struct vertex *other = &vertices[*each.next];
        if (other->state == RESTING)
            continue;
        if (other->state != QUEUED && (!was_candidate || precedes(*each.next, vertex)))
            other->later--;
        else if (was_candidate)
            other->earlier--;
        if (other->state == CANDIDATE && !could_rise(other)) {
            other->state = EVICTED;
            push(&leaving, *each.next);
        }
    }
    vertices[vertex].later += vertices[vertex].earlier;
    vertices[vertex].earlier = 0;
}

/* The paper's Backward: the candidates that fail with this vertex go just after it. */
static void reject(uint32_t vertex)
{
    leaving.count = 0;
    withdraw(vertex, false);
    for (size_t i = 0; i < leaving.count; i++) {
        withdraw(leaving.vertices[i], true);
        move_after(leaving.vertices[i], items[i == 0 ? vertex : leaving.vertices[i - 1]]);
    }
}

/* The remaining candidates go, in their order, to the front of the next core. */
static void promote(uint32_t core)
{
    while (candidates.count > 0) {
        uint32_t number = candidates.vertices[--candidates.count];
        struct vertex *vertex = &vertices[number];
        if (vertex->state != CANDIDATE)
            continue;
        if (markers[core] == 0)
            markers[core] = append_marker();
        move_after(number, markers[core]);
        vertex->core = core;
        vertex->earlier = 0;
        vertex->state = RESTING;
        vertex->support = neighbours_from_core(number, core);
        for (struct neighbours each = neighbours_of(&graph, number); each.next < each.end;
             each.next++)
            if (core_of(*each.next) == core)
                vertices[*each.next].support++;
    }
}

void cores_insert(struct edge edge)
{
    uint32_t root = earlier_end(edge);
    vertices[root].later++;
    link_ends(edge);
    heap_push(root);
    while (heap.count > 0) {
        uint32_t vertex = heap_pop();
        if (could_rise(&vertices[vertex]))
            nominate(vertex);
        else if (vertices[vertex].earlier > 0)
            reject(vertex);
    }
    promote(core_of(root) + 1);
    if (totals->visits - totals->visits_at_peeling >= totals->edges + totals->vertices) {
        peel_afresh();
        totals->visits_at_peeling = totals->visits;
        totals->peelings++;
    }
}

static void lose_support(uint32_t vertex)
{
    if (vertices[vertex].support-- == core_of(vertex))
        push(&leaving, vertex);
}

/* To the end of the core below. */
static void demote(uint32_t vertex)
{
    uint32_t core = vertices[vertex].core--;
    for (struct neighbours each = neighbours_of(&graph, vertex); each.next < each.end;
         each.next++) {
        if (core_of(*each.next) == core) {
            vertices[*each.next].later -= precedes(*each.next, vertex);
            lose_support(*each.next);
        }
    }
    move_before(vertex, markers[core]);
    vertices[vertex].later = neighbours_from_core(vertex, core);
    vertices[vertex].support = neighbours_from_core(vertex, core - 1);
}

bool cores_remove(struct edge edge)
{
    if (!adjacency_unlink(&graph, edge))
        return false;
    totals->edges--;
    vertices[earlier_end(edge)].later--;
    leaving.count = 0;
    if (core_of(edge.to) >= core_of(edge.from))
        lose_support(edge.from);
    if (core_of(edge.from) >= core_of(edge.to))
        lose_support(edge.to);
    while (leaving.count > 0)
        demote(leaving.vertices[--leaving.count]);
    return true;
}
