#include "edges.h"

#include "say.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MOST_EDGES (1U << 30)

static size_t spread(uint64_t bits)
{
    bits *= UINT64_C(0x9e3779b97f4a7c15);
    return bits ^ bits >> 32;
}

/* The name's entry in the table, which holds its vertex plus 1, or 0. */
static uint32_t *entry_of(const struct edges *edges, const char *name)
{
    size_t at = 0;
    for (const char *next = name; *next != '\0'; next++)
        at = spread(at + (unsigned char)*next);
    for (;; at++) {
        uint32_t *entry = &edges->table[at & (edges->table_size - 1)];
        if (*entry == 0 || strcmp(edges->names[*entry - 1], name) == 0)
            return entry;
    }
}

uint32_t vertex_named(const struct edges *edges, const char *name)
{
    return edges->table != NULL ? *entry_of(edges, name) - 1 : NO_VERTEX;
}

static void double_table(struct edges *edges)
{
    free(edges->table);
    edges->table_size = edges->table_size != 0 ? 2 * edges->table_size : 1024;
    edges->table = allocated(edges->table_size, sizeof *edges->table);
    edges->names = resized(edges->names, edges->table_size / 2, sizeof *edges->names);
    for (uint32_t vertex = 0; vertex < edges->vertices; vertex++)
        *entry_of(edges, edges->names[vertex]) = vertex + 1;
}

uint32_t vertex_add(struct edges *edges, const char *name)
{
    if (edges->vertices == 2 * MOST_EDGES)
        die("%s has more than %u vertices", edges->file, 2 * MOST_EDGES);
    if (edges->vertices == edges->table_size / 2)
        double_table(edges);
    uint32_t *entry = entry_of(edges, name);
    if (*entry == 0) {
        edges->names[edges->vertices] = copy_of_text(name);
        *entry = ++edges->vertices;
    }
    return *entry - 1;
}

void edges_add(struct edges *edges, const char *from, const char *to, uint64_t line)
{
    if (edges->count == MOST_EDGES)
        die("%s has more than %u edges", edges->file, MOST_EDGES);
    if (edges->count == edges->room)
        edges->edges =
            resized(edges->edges, edges->room = 2 * edges->room + 1024, sizeof(struct edge));
    uint32_t first = vertex_add(edges, from);
    edges->edges[edges->count++] = (struct edge){first, vertex_add(edges, to), line};
}

static bool is_new(uint64_t *seen, size_t mask, struct edge edge, bool directed)
{
    bool swapped = !directed && edge.from > edge.to;
    uint64_t key =
        ((uint64_t)(swapped ? edge.to : edge.from) << 32 | (swapped ? edge.from : edge.to)) + 1;
    size_t at = spread(key);
    while (seen[at & mask] != 0 && seen[at & mask] != key)
        at++;
    bool fresh = seen[at & mask] == 0;
    seen[at & mask] = key;
    return fresh;
}

void edges_simplify(struct edges *edges, bool directed)
{
    size_t room = 4;
    while (room < 2 * edges->count)
        room *= 2;
    uint64_t *seen = allocated(room, sizeof *seen);
    size_t loops = 0;
    size_t kept = 0;
    for (size_t i = 0; i < edges->count; i++) {
        struct edge edge = edges->edges[i];
        if (!directed && edge.from == edge.to)
            loops++;
        else if (is_new(seen, room - 1, edge, directed))
            edges->edges[kept++] = edge;
    }
    if (edges->count != kept + loops)
        say("%s: repeated edges skipped: %zu", edges->file, edges->count - kept - loops);
    if (loops != 0)
        say("%s: self-loops skipped: %zu", edges->file, loops);
    edges->count = kept;
    free(seen);
}

void edges_join(struct edges *edges, const struct edges *more)
{
    size_t length = strlen(edges->file);
    snprintf(edges->file + length, sizeof edges->file - length, " and %.250s", more->file);
    for (uint32_t vertex = 0; vertex < more->vertices; vertex++)
        vertex_add(edges, more->names[vertex]);
    for (size_t i = 0; i < more->count; i++) {
        struct edge edge = more->edges[i];
        edges_add(edges, more->names[edge.from], more->names[edge.to], edge.line);
    }
    edges_simplify(edges, false);
}

void edges_free(struct edges *edges)
{
    for (uint32_t vertex = 0; vertex < edges->vertices; vertex++)
        free(edges->names[vertex]);
    for (size_t i = 0; edges->weights != NULL && i < edges->count; i++)
        free(edges->weights[i].text);
    free(edges->weights);
    free(edges->names);
    free(edges->table);
    free(edges->edges);
}
