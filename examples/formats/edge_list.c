/* Edge lists and tables: one edge a row, in the dialect and the columns that are settled first. */
#include "edge_rows.h"

#include "progress.h"
#include "say.h"
#include "weights.h"

#include <ctype.h>

struct reader {
    struct sheet sheet;
    bool is_numeric;      /* all the vertices are */
    bool has_marked_ends; /* some vertex begins with # or % */
    size_t comments, marked_edges, with_more;
};

/* Where " # " and a word end the row, in a vertex that has no quotes; or NULL. */
static char *find_remark(const struct sheet *sheet, const struct row *row)
{
    uint32_t last = row->count - 1;
    char *cell = sheet->reader.fields + (field_at(row, last) - sheet->reader.fields);
    char *remark =
        last == sheet->columns[0] || last == sheet->columns[1] ? strstr(cell, " # ") : NULL;
    if (remark == NULL || isdigit((unsigned char)remark[3]) || row->ends_quoted)
        return NULL;
    while (remark > cell && remark[-1] == ' ')
        remark--;
    return remark;
}

/*
 * In a table "Issue # 3" is a name. "b # note" is a vertex and a comment if "b" is a number or
 * comes again, and otherwise unclear. The first such row settles it for all.
 */
static void cut_remarks(const struct sheet *sheet)
{
    bool is_settled = false;
    for (const struct row *row = sheet->rows + sheet->first; row < sheet->rows + sheet->count;
         row++) {
        char *remark = find_remark(sheet, row);
        const char *name = field_at(row, row->count - 1);
        if (remark == NULL)
            continue;
        if (!is_settled && is_an_end(sheet, name, sheet->first, row))
            return;
        *remark = '\0';
        if (is_settled)
            continue;
        if (!has_numeric_ends(sheet, row) && !is_an_end(sheet, name, sheet->first, row))
            input_die(sheet->input, row->line,
                      "'%.*s' may end in a comment or in a name; give --format edges for the one, "
                      "or --format %s",
                      SHOWN(row), row->gaps[0] == '\t' ? "tsv" : "csv");
        input_say(sheet->input, row->line, "a # between blanks begins a comment, here and below");
        is_settled = true;
    }
}

static void survey(struct reader *reader)
{
    const struct sheet *sheet = &reader->sheet;
    reader->is_numeric = sheet->first < sheet->count;
    for (size_t i = sheet->first; i < sheet->count; i++) {
        reader->is_numeric &= has_numeric_ends(sheet, &sheet->rows[i]);
        reader->has_marked_ends |=
            strspn(end_of(sheet, &sheet->rows[i], 1), "#%") != 0 && !sheet->rows[i].is_quoted[1];
    }
}

/* Unlike a table's cells, a sentence has a blank after each comma. */
static bool is_prose(const struct sheet *sheet, const struct row *row)
{
    const char *separator = strchr(row->text, sheet->reader.dialect.separator);
    return *separator != '\t' && separator[1] == ' ' && row->fields[1] == ' ';
}

/* Above a table's rows such a line is usually their header, as "#Drug,Gene". */
static bool is_first_edge(const struct reader *reader, const struct row *row)
{
    const struct sheet *sheet = &reader->sheet;
    const char *second = end_of(sheet, row, 1);
    if (row->fields[1] == ' ')
        return false;
    return sheet->request->is_format_given || sheet->count == 0 || reader->has_marked_ends ||
           isdigit((unsigned char)row->fields[1]) || *second == row->mark ||
           (sheet->rows[0].line - row->line <= TOP_ROWS && is_an_end(sheet, second, 0, row));
}

static bool may_be_an_edge(const struct reader *reader, const struct row *row)
{
    const struct sheet *sheet = &reader->sheet;
    const struct row *header = sheet->header;
    bool begins_with_an_end = sheet->columns[0] == 0 || sheet->columns[1] == 0;
    bool is_exact = sheet->reader.dialect.is_exact;
    bool is_on_top = header == NULL && (sheet->count == 0 || row->line < sheet->rows[0].line);
    if (row->breaks != 0)
        return true;
    if (row_fault(sheet, row) != NULL || (header != NULL && row->line < header->line) ||
        (reader->is_numeric && !has_numeric_ends(sheet, row) && begins_with_an_end &&
         (!is_exact || is_on_top)))
        return false;
    if (!is_table(sheet))
        return sheet->request->format != EDGES && row->fields[1] != '\0' &&
               (reader->has_marked_ends || *end_of(sheet, row, 1) == row->mark ||
                !begins_with_an_end);
    return is_on_top ? is_first_edge(reader, row) : is_exact || !is_prose(sheet, row);
}

static void add_row(struct reader *reader, const struct row *row)
{
    const struct sheet *sheet = &reader->sheet;
    const char *fault = row_fault(sheet, row);
    if (fault == NULL && sheet->columns[2] != NO_COLUMN && row->cells <= sheet->columns[2])
        fault = sheet->request->column_count == 3 ? "lacks the weight's column" : "has no weight";
    if (fault != NULL)
        input_die(sheet->input, row->line, "'%.*s' %s", SHOWN(row), fault);
    if (sheet->header != NULL && rows_equal(row, sheet->header)) {
        input_say(sheet->input, row->line, "skipped as the header again");
        return;
    }
    edges_add(sheet->request->edges, end_of(sheet, row, 0), end_of(sheet, row, 1), row->line);
    add_weight_of_row(sheet, row);
    reader->with_more += row->count > 2 && !sheet->request->weighted;
}

/* RFC 4180 has no comments, so in what is called a table such a line is a row. */
static void add_marked_row(struct reader *reader, const struct row *row)
{
    const struct sheet *sheet = &reader->sheet;
    if (!may_be_an_edge(reader, row)) {
        reader->comments++;
        return;
    }
    if (!is_table(sheet) || sheet->request->format == UNKNOWN ||
        (!sheet->request->is_format_given && row->fields[1] == ' '))
        input_die(sheet->input, row->line,
                  "'%.*s' may be a comment or an edge; give --format edges for the one, or for the "
                  "other %s",
                  SHOWN(row),
                  row->gaps[0] == '\t'     ? "--format tsv"
                  : row->gaps[0] != BLANKS ? "--format csv"
                                           : "put quotes around its first field");
    add_row(reader, row);
    reader->marked_edges++;
}

static void say_what_was_taken(const struct reader *reader)
{
    const struct sheet *sheet = &reader->sheet;
    const char *file = sheet->input->name;
    char from[96];
    char to[96];
    describe_column(from, sheet->columns[0], sheet->header, sheet->shift);
    describe_column(to, sheet->columns[1], sheet->header, sheet->shift);
    say("%s: read as %s%s: edges go from %s to %s", file,
        is_table(sheet) ? "a table with " : "an edge list",
        is_table(sheet) ? describe_separator(sheet->reader.dialect.separator) : "", from, to);
    if (sheet->request->weighted && sheet->first < sheet->count) {
        describe_column(from, weight_column(sheet), sheet->header, sheet->shift);
        say("%s: the weights are in %s%s", file, from,
            sheet->notation.decimal == POINT   ? ", with a decimal point"
            : sheet->notation.decimal == COMMA ? ", with a decimal comma"
                                               : "");
    }
    if (reader->comments != 0)
        say("%s: comment lines skipped: %zu", file, reader->comments);
    if (reader->marked_edges != 0)
        say("%s: lines that begin with # or %% and are read as edges: %zu", file,
            reader->marked_edges);
    if (reader->with_more != 0)
        say("%s: lines whose further columns, such as a weight, are ignored: %zu", file,
            reader->with_more);
}

void read_edge_list(const struct request *request)
{
    progress_during("Reading");
    struct reader reader = {.sheet = sheet_of(request, choose_dialect(request))};
    struct sheet *sheet = &reader.sheet;
    sheet_fill(sheet, SIZE_MAX);
    find_header(sheet);
    if (sheet->columns[0] == sheet->columns[1])
        die("%s: --columns has one column for both ends", sheet->input->name);
    skip_all_but_edges(sheet);
    if (is_table(sheet) && !request->is_format_given)
        cut_remarks(sheet);
    survey(&reader);
    size_t marked = 0;
    for (size_t i = sheet->first; i <= sheet->count; i++) {
        uint64_t line = i < sheet->count ? sheet->rows[i].line : UINT64_MAX;
        while (marked < sheet->marked_count && sheet->marked[marked].line < line)
            add_marked_row(&reader, &sheet->marked[marked++]);
        if (i < sheet->count)
            add_row(&reader, &sheet->rows[i]);
    }
    refuse_if_ambiguous(sheet);
    warn_of_misreadings(sheet);
    say_what_was_taken(&reader);
    sheet_end(sheet);
}
