/*
 * Each edge has a *level*, which only rises. The tree edges of level i and above are forest i,
 * whose trees have at most n / 2^i vertices. Any other edge has both ends in one tree of its
 * level's forest. Forest 0 spans the graph.
 */
#include "connectivity.h"

#include "say.h"
#include "tours.h"
#include "workers.h"

#include <inttypes.h>

/* A vertex's node lists the edges of its level in `spare`, by kind, and is marked for each list. */
enum kind { TREE_EDGE, OTHER_EDGE };

/* Edge e has the *ends* 2e and 2e + 1. There is no edge 0. */
struct link {
    struct end {
        uint32_t vertex, next, previous;
    } ends[2];
    uint32_t chain; /* the next edge in its bucket, or the next free one */
    uint32_t arcs;  /* in the forest of its level, or 0. Their spare[0] leads to those beneath. */
    uint32_t level;
};

struct connectivity {
    uint32_t vertices, most_edges, bucket_count;
    uint32_t fresh_edge, free_edge, fresh_arcs, free_arcs;
    uint32_t *buckets;
    struct link *edges;
    struct tour_node *nodes; /* 0, then the vertices of each level, then pairs of arcs */
};

struct connectivity *connectivity_create(uint64_t vertices, uint64_t edges)
{
    if (vertices > MOST_CONNECTED_VERTICES || edges > MOST_CONNECTED_EDGES)
        die("the graph may have %" PRIu64 " vertices and %" PRIu64
            " edges, and the limits are %u and %u",
            vertices, edges, MOST_CONNECTED_VERTICES, MOST_CONNECTED_EDGES);
    uint64_t vertex_nodes = vertices * (uint64_t)(64 - __builtin_clzll(vertices | 1));
    struct connectivity *graph = shared_array(1, sizeof *graph);
    *graph = (struct connectivity){
        .vertices = (uint32_t)vertices,
        .most_edges = (uint32_t)edges,
        .bucket_count = (uint32_t)edges + 1,
        .fresh_edge = 1,
        .fresh_arcs = 1 + (uint32_t)vertex_nodes,
        .buckets = sparse_array(edges + 1, sizeof(uint32_t)),
        .edges = sparse_array(edges + 1, sizeof(struct link)),
        .nodes = sparse_array(1 + 3 * vertex_nodes, sizeof(struct tour_node))};
    return graph;
}

static uint32_t node_of(const struct connectivity *graph, uint32_t level, uint32_t vertex)
{
    return 1 + level * graph->vertices + vertex;
}

static uint32_t tree_of(const struct connectivity *graph, uint32_t level, uint32_t vertex)
{
    return tour_of(graph->nodes, node_of(graph, level, vertex));
}

/* ---- The lists of edges ---- */

static struct end *end_at(const struct connectivity *graph, uint32_t end)
{
    return &graph->edges[end / 2].ends[end % 2];
}

static void set_listed(struct connectivity *graph, uint32_t edge, enum kind kind, bool is_listed)
{
    for (uint32_t end = 2 * edge; end <= 2 * edge + 1; end++) {
        struct end *own = end_at(graph, end);
        uint32_t node = node_of(graph, graph->edges[edge].level, own->vertex);
        uint32_t *lists = graph->nodes[node].spare;
        if (is_listed) {
            *own = (struct end){own->vertex, lists[kind], 0};
            end_at(graph, own->next)->previous = lists[kind] = end;
        } else {
            *(own->previous != 0 ? &end_at(graph, own->previous)->next : &lists[kind]) = own->next;
            end_at(graph, own->next)->previous = own->previous;
        }
        tour_set_marks(graph->nodes, node,
                       (unsigned)(lists[TREE_EDGE] != 0) << TREE_EDGE |
                           (unsigned)(lists[OTHER_EDGE] != 0) << OTHER_EDGE);
    }
}

/* The end in this tree of any such edge of the tree's level, or 0. */
static uint32_t any_end(const struct connectivity *graph, uint32_t tree, enum kind kind)
{
    return graph->nodes[tour_find_mark(graph->nodes, tree, 1U << kind)].spare[kind];
}

/* ---- The forests ---- */

static void link_at(struct connectivity *graph, struct link *edge, uint32_t level)
{
    uint32_t arcs = graph->free_arcs != 0 ? graph->free_arcs : graph->fresh_arcs;
    if (graph->free_arcs != 0)
        graph->free_arcs = graph->nodes[arcs].spare[0];
    else
        graph->fresh_arcs += 2;
    graph->nodes[arcs].spare[0] = edge->arcs;
    edge->arcs = arcs;
    tour_link(graph->nodes, node_of(graph, level, edge->ends[0].vertex),
              node_of(graph, level, edge->ends[1].vertex), arcs);
}

static void cut_everywhere(struct connectivity *graph, struct link *edge)
{
    for (uint32_t arcs; (arcs = edge->arcs) != 0; graph->free_arcs = arcs) {
        tour_cut(graph->nodes, arcs);
        edge->arcs = graph->nodes[arcs].spare[0];
        graph->nodes[arcs].spare[0] = graph->free_arcs;
    }
}

static void raise_level(struct connectivity *graph, uint32_t edge, enum kind kind)
{
    set_listed(graph, edge, kind, false);
    graph->edges[edge].level++;
    set_listed(graph, edge, kind, true);
    if (kind == TREE_EDGE)
        link_at(graph, &graph->edges[edge], graph->edges[edge].level);
}

/*
 * Looks among the smaller tree's edges of this level for one that leads out of it. Each that does
 * not pays for the look by rising a level, where the tree then has to be too.
 */
static bool reconnect(struct connectivity *graph, uint32_t level, uint32_t u, uint32_t v)
{
    uint32_t trees[] = {tree_of(graph, level, u), tree_of(graph, level, v)};
    uint32_t small = trees[graph->nodes[trees[1]].below < graph->nodes[trees[0]].below];
    for (uint32_t end; (end = any_end(graph, small, OTHER_EDGE)) != 0;) {
        if (tree_of(graph, level, end_at(graph, end ^ 1)->vertex) != small) {
            set_listed(graph, end / 2, OTHER_EDGE, false);
            set_listed(graph, end / 2, TREE_EDGE, true);
            for (uint32_t each = 0; each <= level; each++)
                link_at(graph, &graph->edges[end / 2], each);
            return true;
        }
        for (uint32_t in_tree; (in_tree = any_end(graph, small, TREE_EDGE)) != 0;)
            raise_level(graph, in_tree / 2, TREE_EDGE);
        raise_level(graph, end / 2, OTHER_EDGE);
    }
    return false;
}

/* ---- Requests ---- */

/* The word that names the edge, or else the 0 that ends its bucket. `u` is the lower vertex. */
static uint32_t *find_edge(const struct connectivity *graph, uint32_t u, uint32_t v)
{
    uint64_t hash = ((uint64_t)u << 32 | v) * UINT64_C(0x9e3779b97f4a7c15);
    hash = (hash ^ hash >> 32) * UINT64_C(0xbf58476d1ce4e5b9);
    uint32_t *word = &graph->buckets[(hash >> 32) * graph->bucket_count >> 32];
    while (*word != 0 &&
           (graph->edges[*word].ends[0].vertex != u || graph->edges[*word].ends[1].vertex != v))
        word = &graph->edges[*word].chain;
    return word;
}

static bool add_edge(struct connectivity *graph, uint32_t u, uint32_t v)
{
    uint32_t *word = find_edge(graph, u, v);
    if (*word != 0 || u == v)
        return false;
    uint32_t edge = graph->free_edge != 0 ? graph->free_edge : graph->fresh_edge++;
    if (edge > graph->most_edges)
        die("the graph has more edges than it was made for");
    graph->free_edge = graph->edges[edge].chain;
    graph->edges[ *word = edge] = (struct link){.ends = {{.vertex = u}, {.vertex = v}}};
    bool joins = tree_of(graph, 0, u) != tree_of(graph, 0, v);
    set_listed(graph, edge, joins ? TREE_EDGE : OTHER_EDGE, true);
    if (joins)
        link_at(graph, &graph->edges[edge], 0);
    return true;
}

static bool remove_edge(struct connectivity *graph, uint32_t u, uint32_t v)
{
    uint32_t *word = find_edge(graph, u, v);
    uint32_t number = *word;
    struct link *edge = &graph->edges[number];
    if (number == 0)
        return false;
    *word = edge->chain;
    edge->chain = graph->free_edge;
    graph->free_edge = number;
    uint32_t levels = edge->arcs != 0 ? edge->level + 1 : 0;
    set_listed(graph, number, levels != 0 ? TREE_EDGE : OTHER_EDGE, false);
    cut_everywhere(graph, edge);
    while (levels > 0 && !reconnect(graph, levels - 1, u, v))
        levels--;
    return true;
}

void connectivity_apply(void *graph, void *request)
{
    struct graph_request *asked = request;
    uint32_t u = asked->u < asked->v ? asked->u : asked->v;
    uint32_t v = asked->u < asked->v ? asked->v : asked->u;
    if (asked->action == ASK_PATH)
        asked->answer = tree_of(graph, 0, u) == tree_of(graph, 0, v);
    else
        asked->answer =
            asked->action == ADD_EDGE ? add_edge(graph, u, v) : remove_edge(graph, u, v);
}
