/*
 * METIS: "VERTICES EDGES [FORMAT [WEIGHTS]]", and then a line for each vertex, even a blank one.
 * FORMAT's three digits say whether a line begins with a size, then has WEIGHTS weights, and has a
 * weight after each neighbour. Each edge is in the lines of both its ends.
 */
#include "say.h"
#include "weights.h"
#include "words.h"

#include <inttypes.h>
#include <stdio.h>

struct metis {
    struct rows rows;
    uint64_t header_line, vertices, edges;
    uint64_t leading; /* numbers before the first neighbour */
    uint64_t step;    /* from one neighbour to the next */
    uint64_t entries, balance, missing;
    const struct request *request; /* or NULL, to look and add nothing */
};

static bool read_header(struct metis *metis)
{
    struct row row;
    uint64_t numbers[4] = {0, 0, 0, 0};
    if (!words_next(&metis->rows, "%", &row) || row.count < 2 || row.count > 4)
        return false;
    for (uint32_t i = 0; i < row.count; i++)
        if (!number_from(field_at(&row, i), &numbers[i]) || numbers[i] > UINT32_MAX)
            return false;
    uint64_t format = numbers[2];
    metis->header_line = row.line;
    metis->vertices = numbers[0];
    metis->edges = numbers[1];
    metis->leading = format / 100 + format / 10 % 10 * (numbers[3] != 0 ? numbers[3] : 1);
    metis->step = 1 + format % 10;
    return format <= 111 && format / 10 % 10 <= 1 && format % 10 <= 1;
}

/* The same for both directions of an edge. */
static uint64_t fingerprint(uint64_t low, uint64_t high)
{
    uint64_t bits = (low << 32 | high) * UINT64_C(0x9e3779b97f4a7c15);
    return (bits ^ bits >> 29) * UINT64_C(0xbf58476d1ce4e5b9);
}

static const char *read_vertex(struct metis *metis, const struct row *row, uint64_t vertex)
{
    if (row->count < metis->leading || (row->count - metis->leading) % metis->step != 0)
        return "it does not have the weights that the header announces";
    char name[24];
    snprintf(name, sizeof name, "%" PRIu64, vertex);
    if (metis->request != NULL)
        vertex_add(metis->request->edges, name);
    const char *word = row->fields;
    for (uint32_t i = 0; i < row->count; i++, word = field_after(word)) {
        uint64_t other;
        if (i < metis->leading || (i - metis->leading) % metis->step != 0)
            continue;
        if (!number_from(word, &other) || other - 1 >= metis->vertices || other == vertex)
            return "each neighbour must be another vertex, from 1 to the header's number";
        metis->entries++;
        metis->balance += vertex < other ? fingerprint(vertex, other) : -fingerprint(other, vertex);
        if (metis->request == NULL || vertex > other)
            continue;
        edges_add(metis->request->edges, name, word + strspn(word, "0"), row->line);
        add_weight(metis->request, row, metis->step == 2 ? field_after(word) : NULL);
    }
    return NULL;
}

/* Returns the first fault, whose line is metis->rows.line, or NULL. */
static const char *read_vertices(struct metis *metis)
{
    uint64_t vertex = 0;
    for (struct row row; rows_next(&metis->rows, &row);) {
        if (row.mark == '%' || (vertex == metis->vertices && row.count == 0))
            continue;
        const char *fault = vertex == metis->vertices ? "there are more lines than vertices"
                                                      : read_vertex(metis, &row, ++vertex);
        if (fault != NULL)
            return fault;
    }
    metis->rows.line = metis->header_line;
    metis->missing = metis->vertices - vertex;
    return metis->balance != 0                  ? "an edge is in the line of only one of its ends"
           : metis->entries != 2 * metis->edges ? "the lines do not hold this number of edges"
                                                : NULL;
}

/* As those of an edge list are. */
static bool lines_are_alike(struct rows rows)
{
    struct row first;
    bool are_alike = true;
    if (rows_next_unmarked(&rows, &first))
        for (struct row row; are_alike && rows_next_unmarked(&rows, &row);)
            are_alike = row.count == first.count;
    return are_alike;
}

bool is_metis(const struct input *input, bool wholly)
{
    struct metis metis = {.rows = words_begin(input)};
    bool found = read_header(&metis) && metis.edges != 0 &&
                 ((!wholly && !lines_are_alike(metis.rows)) || read_vertices(&metis) == NULL);
    rows_end(&metis.rows);
    return found;
}

void read_metis(const struct request *request)
{
    struct metis metis = {.rows = words_begin(&request->input), .request = request};
    const char *fault =
        read_header(&metis) ? read_vertices(&metis) : "it is not VERTICES EDGES [FORMAT [WEIGHTS]]";
    if (fault == NULL && metis.missing > 1)
        fault = "there are fewer lines than this number of vertices, and one without edges needs a "
                "blank line";
    if (fault == NULL && metis.missing == 1) /* the last is empty, and has no line feed */
        fault = read_vertex(&metis, &(struct row){.fields = ""}, metis.vertices);
    if (fault != NULL)
        input_die(&request->input, metis.rows.line, "%s; if this is no METIS graph, give --format",
                  fault);
    rows_end(&metis.rows);
    say("%s: read as METIS: line N after the header has the neighbours of vertex N",
        request->input.name);
    note_undirected(request);
}
