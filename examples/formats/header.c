/* Telling a header from an edge, and choosing the columns by its names. */
#include "edge_rows.h"

#include "say.h"
#include "vocabulary.h"

#include <inttypes.h>

bool names_the_ends(const struct sheet *sheet, const struct row *row)
{
    uint32_t columns[2];
    if (row->fault != NULL)
        return false;
    if (asks_by_name(sheet))
        return has_asked_names(sheet, row);
    return !sheet->request->skips &&
           (find_roles(row, false, columns) || find_pair(row, false, columns) ||
            (row->gaps[0] != BLANKS && find_roles(row, true, columns)));
}

/* ---- Whether a row is a header ---- */

static bool has_no_number(const struct row *row)
{
    const char *field = row->fields;
    for (uint32_t i = 0; i < row->count; i++, field = field_after(field))
        if (is_number(field))
            return false;
    return true;
}

static bool is_from_pandas(const struct sheet *sheet, const struct row *row)
{
    return is_table(sheet) && row->count >= 3 && *row->fields == '\0' &&
           (has_no_number(row) || is_numbered_by_pandas(row, row_below(sheet, row)));
}

static bool is_numeric_below(const struct sheet *sheet, const struct row *row, uint32_t column)
{
    const struct row *end = sheet->rows + sheet->count;
    size_t numbers = 0;
    for (const struct row *below = row + 1; below < end; below++) {
        const char *field = field_at(below, column);
        if (*field != '\0' && !is_number(field) && !rows_equal(below, row) &&
            !has_summary_form(below))
            return false;
        numbers += *field != '\0';
    }
    return numbers >= (row->count > 2 ? 1U : 2U);
}

/* Words above numbers: those of both ends, or of a third or last column. */
static bool heads_numbers(const struct sheet *sheet, const struct row *row)
{
    if (row + 1 == sheet->rows + sheet->count || !has_no_number(row) ||
        (row[1].cells != row->cells && row[1].count - row->count > 1))
        return false;
    return (is_numeric_below(sheet, row, 0) && is_numeric_below(sheet, row, 1)) ||
           (row->count > 2 &&
            (is_numeric_below(sheet, row, 2) || is_numeric_below(sheet, row, row->count - 1)));
}

/* As "task,depends_on" or "node1,node2", unless the rows below have "node3". */
static bool has_vertex_words(const struct sheet *sheet, const struct row *row)
{
    uint32_t pair[2];
    char stem[WORD_BYTES];
    char word[WORD_BYTES];
    const struct row *end = sheet->rows + sheet->count;
    if (end - row <= (row->count > 2 ? 1 : 2))
        return false;
    if (!find_pair(row, !has_only_weights(row, 2), pair))
        return is_vertex_word(row->fields) && is_vertex_word(field_at(row, 1));
    is_pair(field_at(row, pair[0]), field_at(row, pair[1]), stem);
    for (const struct row *below = row + 1; below < end && row->count == 2; below++) {
        for (unsigned i = 0; i < 2 && !rows_equal(below, row); i++) {
            size_t length = to_word(field_at(below, i), word);
            if (length < strlen(stem) + 3 && strncmp(word, stem, strlen(stem) - 1) == 0 &&
                (stem[1] != 'u' || stem[2] != ' ' || length == 1))
                return false;
        }
    }
    return true;
}

/* With blanks between, "Flights from Oslo to Rome" would pass otherwise. */
static bool has_roles(const struct sheet *sheet, const struct row *row, uint32_t columns[2])
{
    return (find_roles(row, false, columns) ||
            (is_table(sheet) && find_roles(row, true, columns))) &&
           (is_table(sheet) || columns[0] + columns[1] == 1 ||
            row_below(sheet, row)->count == row->count);
}

/* Whether a row above this one is surely an edge, or for `may_be`, has the form of one. */
static bool is_below_an_edge(const struct sheet *sheet, const struct row *row, bool may_be)
{
    for (const struct row *above = sheet->rows; above < row; above++)
        if (row_fault(sheet, above) == NULL && above[1].line == above->line + 1 &&
            ((may_be && above->gaps[0] == row->gaps[0]) || has_numeric_ends(sheet, above) ||
             has_recurring_end(sheet, above, 0)))
            return true;
    return false;
}

static bool is_header(const struct sheet *sheet, const struct row *row)
{
    uint32_t columns[2];
    if (asks_by_name(sheet) || row->mark != 0)
        return names_the_ends(sheet, row);
    if (sheet->request->skips || row->count < 2 || row->gaps[0] == '>')
        return false;
    bool by_roles = has_roles(sheet, row, columns);
    bool by_words = by_roles || has_vertex_words(sheet, row);
    if (is_from_pandas(sheet, row) || (by_words && row_fault(sheet, row) != NULL))
        return true;
    bool by_numbers = heads_numbers(sheet, row);
    if ((!by_words && !by_numbers) || is_below_an_edge(sheet, row, !by_roles && !by_numbers))
        return false;
    if (!has_recurring_end(sheet, row, 0))
        return true;
    if (by_roles && row == sheet->rows)
        input_die(sheet->input, row->line,
                  "'%.*s' may be a header or an edge, as its names come again; give --skip %" PRIu64
                  " if it is a header, or --skip 0",
                  SHOWN(row), row->line);
    return false;
}

/* ---- The columns ---- */

/* A header that is a name short lacks that of the rows' numbers, as R's does, or the weight's. */
static bool begins_with_row_numbers(const struct sheet *sheet)
{
    const struct row *header = sheet->header;
    size_t first = (size_t)(header + 1 - sheet->rows);
    if (!lacks_a_name(sheet, header, false) || !numbers_rows(sheet, first, true))
        return false;
    bool ends_in_weights = sheet->columns[0] == 0 || sheet->columns[1] == 0;
    for (size_t i = first; i < sheet->count; i++)
        ends_in_weights &= has_only_weights(&sheet->rows[i], header->cells);
    if (ends_in_weights && names_the_ends(sheet, header) && !is_a_path(sheet, first) &&
        (sheet->asked_count == 0 || asks_by_name(sheet)) &&
        (numbers_rows(sheet, first, false) || third_has_vertices(sheet, first)))
        input_die(sheet->input, header->line,
                  "the rows have one column more than this header, which may be their numbers or "
                  "their weights; give --columns 2,3 or --columns 1,2");
    return !ends_in_weights;
}

static bool has_repeats_below(const struct sheet *sheet, uint32_t column)
{
    struct edges seen = {.count = 0};
    bool repeats = false;
    for (const struct row *row = sheet->header + 1; row < sheet->rows + sheet->count && !repeats;
         row++) {
        uint32_t before = seen.vertices;
        repeats = vertex_add(&seen, field_at(row, column)) < before;
    }
    edges_free(&seen);
    return repeats;
}

/* Whether the two columns from this one on are the ends, and not the second and the third. */
static bool are_surely_ends(const struct sheet *sheet, uint32_t first)
{
    const struct row *header = sheet->header;
    const char *from = field_at(header, first);
    const char *to = field_at(header, first + 1);
    char stem[WORD_BYTES];
    if (header->count <= first + 2 || header + 1 == sheet->rows + sheet->count ||
        is_pair(from, to, stem) ||
        (is_vertex_word(from) && is_vertex_word(to) && !is_id_word(from)))
        return true;
    uint32_t column = first + sheet->shift;
    const char *below = field_at(header + 1, column);
    bool is_date = is_number(below) && strpbrk(below + 1, "-/:") != NULL;
    if (is_date || is_index_word(from) || is_attribute_word(from) || is_attribute_word(to))
        return false;
    if (is_attribute_word(field_at(header, first + 2)))
        return true;
    const char *third = field_at(header + 1, column + 2);
    bool may_name_the_row =
        is_id_word(from) && !is_id_word(to) && !has_repeats_below(sheet, column);
    return !may_name_the_row && (*third == '\0' || is_number(third));
}

static void choose_by_names(struct sheet *sheet)
{
    const struct row *header = sheet->header;
    uint32_t *columns = sheet->columns;
    uint32_t pair[2];
    bool is_sure = true;
    if (has_roles(sheet, header, columns)) {
        require_unique(sheet->input, "--columns", header, columns[0]);
        require_unique(sheet->input, "--columns", header, columns[1]);
        is_sure = !find_pair(header, false, pair); /* as "user1,user2,from,to" */
    } else if (!find_pair(header, false, columns)) {
        columns[0] = 0;
        for (const char *name = header->fields;
             is_table(sheet) && header->count > columns[0] + 2 && is_index_word(name);
             name = field_after(name))
            columns[0]++;
        columns[1] = columns[0] + 1;
        is_sure = are_surely_ends(sheet, columns[0]);
    }
    if (!is_sure)
        input_die(sheet->input, header->line,
                  "the header '%.*s' does not tell which columns are an edge's ends; give "
                  "--columns U,V",
                  SHOWN(header));
    columns[0] += sheet->shift;
    columns[1] += sheet->shift;
}

void find_header(struct sheet *sheet)
{
    if (!sheet_find_header(sheet, is_header)) {
        if (asks_by_name(sheet))
            die("%s has no header with all the names in --columns, which also takes numbers",
                sheet->input->name);
        return;
    }
    sheet->shift = sheet->shift != 0 || begins_with_row_numbers(sheet);
    sheet_place_columns(sheet);
    if (sheet->asked_count == 0)
        choose_by_names(sheet);
}
