/* Edge lists that can be read in a second way. */
#include "edge_rows.h"

#include "say.h"
#include "words.h"

#include <inttypes.h>
#include <stdio.h>

static void doubt_row_numbers(const struct sheet *sheet)
{
    const struct row *row = &sheet->rows[sheet->first];
    if (sheet->columns[0] == 0 && row->count >= 3U + sheet->request->weighted &&
        numbers_rows(sheet, sheet->first, false) && !is_a_path(sheet, sheet->first) &&
        third_has_vertices(sheet, sheet->first) &&
        (sheet->header == NULL || !names_the_ends(sheet, sheet->header)))
        die("%s: its first column counts the rows, so it may be their numbers or a vertex; give "
            "--columns 2,3 or --columns 1,2",
            sheet->input->name);
}

/* Whether all fields are whole numbers, and the further ones not much larger than the ends. */
static bool has_only_small_numbers(const struct sheet *sheet)
{
    uint64_t largest[2] = {0, 0}; /* of the ends, and of the rest */
    for (const struct row *row = sheet->rows + sheet->first; row < sheet->rows + sheet->count;
         row++) {
        const char *field = row->fields;
        for (uint32_t i = 0; i < row->count; i++, field = field_after(field)) {
            uint64_t number;
            if (!number_from(field, &number))
                return false;
            largest[i >= 2] = number > largest[i >= 2] ? number : largest[i >= 2];
        }
    }
    return largest[1] / 2 <= largest[0];
}

/* Lines of four or more small whole numbers may be tsort's pairs, or adjacency lists. */
static void doubt_long_lines(const struct sheet *sheet)
{
    const struct row *longest = &sheet->rows[sheet->first];
    uint32_t least = longest->count;
    for (const struct row *row = longest; row < sheet->rows + sheet->count; row++) {
        longest = row->count > longest->count ? row : longest;
        least = row->count < least ? row->count : least;
    }
    if (longest->count >= 4 && longest->gaps[0] == BLANKS &&
        (least != longest->count || (sheet->request->directed && least % 2 == 0)) &&
        has_only_small_numbers(sheet))
        input_die(sheet->input, longest->line,
                  "'%.*s' may be an edge and its weights, or several edges; give --format edges, "
                  "tsort, adjlist or metis",
                  SHOWN(longest));
}

/* pandas names columns 0 and 1 if they have no names. */
static void doubt_numbered_header(const struct sheet *sheet)
{
    const struct row *row = sheet->rows;
    if (sheet->first != 0 || sheet->count < 3 || !is_table(sheet) || sheet->request->skips ||
        strcmp(row->fields, "0") != 0 || strcmp(field_at(row, 1), "1") != 0)
        return;
    for (size_t i = 1; i < sheet->count; i++)
        if (is_number(end_of(sheet, &row[i], 0)) || is_number(end_of(sheet, &row[i], 1)))
            return;
    input_die(sheet->input, row->line,
              "'%.*s' may be a header or an edge; give --skip %" PRIu64
              " if it is a header, or --skip 0",
              SHOWN(row), row->line);
}

/* As "-,-,km" or "[id],[id],[km]", which would otherwise be an edge where weights are ignored. */
static void doubt_units(const struct sheet *sheet)
{
    const struct row *row = &sheet->rows[sheet->first];
    if (sheet->header != NULL && row->count > 2 && strchr("-[(", *end_of(sheet, row, 0)) != NULL &&
        strcmp(end_of(sheet, row, 0), end_of(sheet, row, 1)) == 0 && !has_only_weights(row, 2) &&
        !has_recurring_end(sheet, row, sheet->first))
        input_die(sheet->input, row->line,
                  "'%.*s' may be a row of units or an edge; remove it, or give --columns if it is "
                  "an edge",
                  SHOWN(row));
}

void refuse_if_ambiguous(const struct sheet *sheet)
{
    doubt_numbered_header(sheet);
    if (sheet->request->column_count != 0 || sheet->first == sheet->count)
        return;
    doubt_units(sheet);
    doubt_row_numbers(sheet);
    if (sheet->header == NULL && !is_table(sheet) && !sheet->request->is_format_given)
        doubt_long_lines(sheet);
}

/* As "2.0" beside "2". */
static const char *find_float_twin(const struct edges *edges)
{
    for (uint32_t vertex = 0; vertex < edges->vertices; vertex++) {
        const char *name = edges->names[vertex];
        char whole[32];
        size_t digits = strspn(name, "0123456789");
        if (strcmp(name + digits, ".0") != 0)
            continue;
        snprintf(whole, sizeof whole, "%.*s", (int)digits, name);
        if (vertex_named(edges, whole) != NO_VERTEX)
            return name;
    }
    return NULL;
}

/* Blanks at the ends of a name are hard to see, so the first such name is shown between quotes. */
static void note_outer_blanks(const struct sheet *sheet)
{
    const struct edges *edges = sheet->request->edges;
    for (uint32_t vertex = 0; vertex < edges->vertices; vertex++) {
        const char *name = edges->names[vertex];
        const char *bare = name;
        size_t length = trim_blanks(&bare);
        if (length != strlen(name)) {
            say("%s: blanks inside quotes are part of a name, so '%.60s' is not the vertex '%.*s'",
                sheet->input->name, name, (int)(length < 60 ? length : 60), bare);
            return;
        }
    }
}

void warn_of_misreadings(const struct sheet *sheet)
{
    const struct request *request = sheet->request;
    const char *twin = find_float_twin(request->edges);
    if (twin != NULL)
        say("%s: names are compared as text, so '%.60s' is not the vertex without the .0",
            sheet->input->name, twin);
    note_outer_blanks(sheet);
    if (sheet->first == sheet->count)
        return;
    const struct row *row = &sheet->rows[sheet->first];
    const char *ends[2] = {end_of(sheet, row, 0), end_of(sheet, row, 1)};
    if (strchr("([", ends[0][0]) != NULL || ends[0][strlen(ends[0]) - 1] == ':')
        input_say(sheet->input, row->line,
                  "brackets and colons are taken as part of a name, as in '%.60s'", ends[0]);
    else if (sheet->header == NULL && !request->skips && sheet->count - sheet->first > 2 &&
             !is_number(ends[0]) && !is_number(ends[1]) &&
             !has_recurring_end(sheet, row, sheet->first))
        input_say(sheet->input, row->line,
                  "read as an edge; if it is a header, give --skip %" PRIu64, row->line);
}
