/* The titles, the count line and the totals of an edge list. What may be an edge is not skipped. */
#include "edge_rows.h"

#include "number.h"
#include "say.h"
#include "weights.h"
#include "words.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#define TOO_MANY_FOR_CHANCE 10U /* edges, for a first line to give their number by accident */
#define MOST_WORDS 32U          /* of a title that are looked for among the vertices */
#define OVERRIDE " (--skip overrides this)"

/* A bit for the kind of its first character. */
static unsigned kind_of(const char *word)
{
    unsigned char first = (unsigned char)*word;
    return isdigit(first) ? 1U : isupper(first) ? 2U : islower(first) ? 4U : 8U;
}

/* The kinds of the vertices in the rows from here on that are edges. */
static unsigned kinds_from(const struct sheet *sheet, size_t from)
{
    unsigned kinds = 0;
    for (const struct row *row = sheet->rows + from; row < sheet->rows + sheet->count; row++)
        if (row->count >= 2 && row != sheet->header && row_fault(sheet, row) == NULL &&
            !has_summary_form(row))
            kinds |= kind_of(end_of(sheet, row, 0)) | kind_of(end_of(sheet, row, 1));
    return kinds;
}

/* A number after a title's first word does not count, as in "Graph with 4 nodes". */
static bool mentions_a_vertex(const struct sheet *sheet, const struct row *row, size_t from)
{
    const char *word = row->fields;
    for (uint32_t i = 0; i < row->count && i < MOST_WORDS; i++, word = field_after(word))
        if (*word != '\0' && (!is_number(word) || is_number(row->fields)) &&
            is_an_end(sheet, word, from, row))
            return true;
    return false;
}

static bool has_word_unlike(const struct row *row, unsigned kinds)
{
    const char *word = row->fields;
    for (uint32_t i = 0; i < row->count; i++, word = field_after(word))
        if ((kind_of(word) & kinds) == 0 || strchr(word, ':') != NULL)
            return true;
    return false;
}

/* With blanks, above rows that all have a tab, a comma or a semicolon. */
static bool stands_apart(const struct sheet *sheet, size_t which)
{
    bool is_apart = sheet->rows[which].gaps[0] == BLANKS && sheet->count - which > 2;
    for (size_t i = which + 1; i < sheet->count; i++)
        is_apart &= sheet->rows[i].gaps[0] != BLANKS || sheet->rows[i].count < 2;
    return is_apart;
}

static bool is_title(const struct sheet *sheet, size_t which)
{
    const struct row *row = &sheet->rows[which];
    size_t body = sheet->header != NULL ? (size_t)(sheet->header + 1 - sheet->rows) : which + 1;
    if (row->count == 1 && which + 1 < sheet->count && is_number(row->fields))
        return true;
    if (which + 1 == sheet->count ||
        mentions_a_vertex(sheet, row, row_fault(sheet, row) == NULL ? 0 : body))
        return false;
    unsigned kinds = kinds_from(sheet, body);
    bool is_padded = is_table(sheet) && row->cells == row[1].cells; /* or has an empty cell */
    bool is_unlike = kinds != 0 && has_word_unlike(row, kinds);
    if (row_fault(sheet, row) != NULL)
        return sheet->header != NULL ||
               (row->cells == 1 && (is_table(sheet) || isupper((unsigned char)*row->fields))) ||
               (is_unlike && *row->fields != '\0' && (!is_padded || row->count == 1));
    if (is_number(end_of(sheet, row, 0)))
        return false;
    if (sheet->header != NULL)
        return is_unlike || row->count != sheet->header->count || row[1].line > row->line + 1;
    return !is_number(end_of(sheet, row, 1)) &&
           ((kinds == kind_of("0") && sheet->count - body >= 2) || stands_apart(sheet, which));
}

/* "VERTICES EDGES", or "ROWS COLUMNS ENTRIES" of a Matrix Market file that has lost its banner. */
static void skip_count_line(struct sheet *sheet)
{
    const struct row *row = &sheet->rows[sheet->first];
    uint64_t edges = sheet->count - sheet->first - 1;
    uint64_t vertices;
    uint64_t last;
    if (edges == 0 || row->count > 3 || !number_from(row->fields, &vertices) ||
        !is_whole_number(field_at(row, 1)) || !number_from(field_at(row, row->count - 1), &last) ||
        (last != edges && (edges % 2 != 0 || last != edges / 2)))
        return;
    for (size_t i = 2 * sheet->first + 2; i < 2 * sheet->count; i++) {
        uint64_t number;
        if (number_from(end_of(sheet, &sheet->rows[i / 2], i % 2), &number) && number > vertices)
            return;
    }
    if ((sheet->request->weighted ? row->count == 2 : edges >= TOO_MANY_FOR_CHANCE) ||
        (row->count == 3 && strcmp(row->fields, field_at(row, 1)) == 0))
        input_say(sheet->input, sheet->rows[sheet->first++].line,
                  "skipped as a count of vertices and edges" OVERRIDE ": %.*s", SHOWN(row));
    else if (last == edges)
        input_say(sheet->input, row->line,
                  "read as an edge; if it is a count of vertices and edges, give --skip %" PRIu64,
                  row->line);
}

static const char *skips_as(const struct sheet *sheet, const struct row *row)
{
    if (row == sheet->header)
        return row->count == 2 && !names_the_ends(sheet, row) ? "a title or header" OVERRIDE
                                                              : "a header";
    if (sheet->request->skips || !is_title(sheet, (size_t)(row - sheet->rows)))
        return NULL;
    return is_whole_number(row->fields)    ? "a count"
           : row_fault(sheet, row) == NULL ? "a title" OVERRIDE
                                           : "a title";
}

/* This index of the ends is built when the first row looks like a total. */
struct ends {
    const struct sheet *sheet;
    struct edges names;
    struct use {
        const struct row *first;
        bool recurs; /* in a row that is no copy of the first */
    } * uses;
};

static void index_ends(struct ends *ends)
{
    const struct sheet *sheet = ends->sheet;
    ends->uses = allocated(2 * sheet->count, sizeof *ends->uses);
    for (size_t i = 2 * sheet->first; i < 2 * sheet->count; i++) {
        const struct row *row = &sheet->rows[i / 2];
        struct use *use = &ends->uses[vertex_add(&ends->names, end_of(sheet, row, i % 2))];
        use->first = use->first != NULL ? use->first : row;
        use->recurs = use->recurs || !rows_equal(row, use->first);
    }
}

/*
 * A name that comes again is a vertex. But "a,Total" may sum up the edges of a, and "b,Total" those
 * of b. So a row that adds up is an edge only if edges above it have both its names.
 */
static enum standing standing_of(void *context, const struct row *row, bool adds_up)
{
    struct ends *ends = context;
    const struct sheet *sheet = ends->sheet;
    if (row_fault(sheet, row) != NULL)
        return NO_SIGN_OF_DATA;
    if (ends->uses == NULL)
        index_ends(ends);
    bool is_first = row == &sheet->rows[sheet->first];
    bool recurs = false;
    unsigned vertices = 0;
    for (unsigned end = 0; end < 2; end++) {
        const char *name = end_of(sheet, row, end);
        const struct use *use = &ends->uses[vertex_named(&ends->names, name)];
        recurs |= use->recurs;
        vertices += use->recurs && !is_number(name) && use->first->count != 0 &&
                    (!adds_up || is_first || use->first < row);
    }
    return vertices > adds_up ? IS_DATA : recurs ? MAY_BE_DATA : NO_SIGN_OF_DATA;
}

/* All rows stay in place while they are judged, and a count of 0 marks those to drop. */
static void skip_summaries(struct sheet *sheet)
{
    struct ends ends = {.sheet = sheet};
    struct tally tally = {.sheet = sheet,
                          .column = weight_column(sheet),
                          .choice = sheet->request->totals,
                          .standing_of = standing_of,
                          .context = &ends};
    for (size_t i = sheet->first; i < sheet->count; i++)
        if (skips_as_summary(&tally, &sheet->rows[i]))
            sheet->rows[i].count = 0;
    edges_free(&ends.names);
    free(ends.uses);
    size_t kept = sheet->first;
    for (size_t i = kept; i < sheet->count; i++)
        if (sheet->rows[i].count != 0)
            sheet->rows[kept++] = sheet->rows[i];
    sheet->count = kept;
}

void skip_all_but_edges(struct sheet *sheet)
{
    sheet_skip_top(sheet, skips_as);
    choose_weight_column(sheet);
    skip_summaries(sheet);
    if (sheet->header == NULL && !sheet->request->skips && sheet->first < sheet->count)
        skip_count_line(sheet);
}
