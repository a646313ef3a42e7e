#include "table.h"

#include "number.h"
#include "record_text.h"
#include "say.h"

#include <strings.h>

#define SAMPLE_ROWS 1000U
#define SEPARATORS "\t;, "

const char *parse_at(const struct sheet *sheet, const struct row *row, uint64_t *value)
{
    return parse_cell(&sheet->notation, field_at(row, sheet->columns[0]), value);
}

bool is_name(const char *field)
{
    size_t length = trim_blanks(&field);
    static const char *const missing[] = {"NA", "N/A", "NaN", "NULL", "None", "inf", "-inf"};
    for (size_t i = 0; i < sizeof missing / sizeof missing[0]; i++)
        if (length == strlen(missing[i]) && strncasecmp(field, missing[i], length) == 0)
            return false;
    const char *start =
        field + (strncmp(field, "\xe2\x88\x92", 3) == 0 ? 3 : strspn(field, "+-.,($'=\""));
    return *field != '\0' && (*start < '0' || *start > '9') && !is_spreadsheet_error(field);
}

static bool has_only_names(const struct row *row)
{
    const char *field = row->fields;
    for (uint32_t i = 0; i < row->count; i++, field = field_after(field))
        if (!is_name(field) && (*field != '\0' || row->count == 1))
            return false;
    return true;
}

/* ---- What load takes for a header or a title ---- */

/* With one column there is no separator to find. */
static bool has_the_names(const struct sheet *sheet, const struct row *row)
{
    uint32_t count = row->count + lacks_a_name(sheet, row, true);
    return has_asked_names(sheet, row) && count > 1 &&
           (is_table(sheet) || (row->mark == 0 && row_below(sheet, row)->count == count));
}

static bool has_the_name_alone(const struct sheet *sheet, const struct row *row)
{
    return row->mark == 0 && row->count == 1 && has_asked_names(sheet, row);
}

/* pandas writes the row numbers under no name, and one column of its own under any. */
static bool heads_a_series(const struct sheet *sheet, const struct row *row)
{
    const struct row *below = row_below(sheet, row);
    return row->count == 2 && *row->fields == '\0' && below->count == 2 &&
           is_whole_number(below->fields) &&
           (is_name(field_at(row, 1)) || is_numbered_by_pandas(row, below));
}

/* Where a value should be. */
static bool has_words(const struct sheet *sheet, const struct row *row)
{
    if (row->count == 0 || row->fault != NULL)
        return false;
    if (row->count > sheet->columns[0] && !is_by_line(sheet))
        return is_name(field_at(row, sheet->columns[0])) ||
               is_numbered_by_pandas(row, row_below(sheet, row));
    return has_only_names(row) || (is_name(row->fields) && row->gaps[0] == BLANKS);
}

/* Words in two rows running may be bad values, unless a blank line or the header's name tells. */
static bool ends_the_words(const struct sheet *sheet, const struct row *row)
{
    const struct row *below = row_below(sheet, row);
    return row->mark == 0 && has_words(sheet, sheet->rows) &&
           (row == sheet->rows + TOP_ROWS - 1 || !has_words(sheet, below) ||
            (below->line == row->line + 1 && column_named(below, "value") == NO_COLUMN &&
             (is_by_line(sheet) || below->count <= row->count)));
}

static const char *skips_as(const struct sheet *sheet, const struct row *row)
{
    uint64_t value;
    if (row == sheet->header)
        return "a header";
    bool may_be_data = sheet->header == NULL || parse_at(sheet, row, &value) == NULL ||
                       (sheet->reader.dialect.is_exact && !is_name(row->fields));
    return may_be_data ? NULL : "a title";
}

/* ---- The separator and the column ---- */

/* Starts afresh with the sheet's input and columns. A "sep=" line overrides the separator. */
static void begin(struct sheet *sheet, struct dialect dialect)
{
    if (sheet->input->separator != 0 && !dialect.is_loose)
        dialect.separator = sheet->input->separator;
    sheet_end(sheet);
    *sheet = sheet_begin(sheet->input, dialect, sheet->asked, sheet->asked_count);
    sheet_fill(sheet, SAMPLE_ROWS);
}

/* Takes the first separator that gives a header. Only a dump of records has several columns. */
static bool settle_by_header(struct sheet *sheet, const char *separators, header_test *is_header)
{
    for (; *separators != '\0'; separators++) {
        begin(sheet, (struct dialect){*separators, .is_exact = sheet->asked_count > 1});
        if (sheet_find_header(sheet, is_header))
            return true;
    }
    return false;
}

/* Takes the separator that gives the most numbers, and among equals the most rows with columns. */
static void settle_by_number(struct sheet *sheet)
{
    char best = *SEPARATORS;
    size_t best_score = 0;
    for (const char *separator = SEPARATORS; *separator != '\0'; separator++) {
        begin(sheet, (struct dialect){.separator = *separator});
        size_t score = 0;
        uint64_t value;
        for (size_t i = 0; i < sheet->count; i++) {
            const struct row *row = &sheet->rows[i];
            bool has_number = parse_at(sheet, row, &value) == NULL ||
                              is_numeral(field_at(row, sheet->columns[0]));
            score += (has_number ? 2U : 0U) + (row->count > 1);
        }
        if (score > best_score) {
            best = *separator;
            best_score = score;
        }
    }
    begin(sheet, (struct dialect){.separator = best});
    if (!sheet_find_header(sheet, ends_the_words)) {
        sheet->width = sheet->count != 0 ? sheet->rows[0].cells : 0;
        return;
    }
    uint32_t names = sheet->header->cells;
    uint32_t cells = row_below(sheet, sheet->header)->cells;
    sheet->shift = cells == names + 1 && sheet->columns[0] != 0;
    sheet->width = cells > names ? cells : names;
}

/* Without a header to name the column: one value a line, or a dump's handle and value. */
static void settle_by_line(struct sheet *sheet)
{
    begin(sheet, (struct dialect){BLANKS, .is_loose = true});
    const struct row *first =
        sheet_find_header(sheet, ends_the_words) ? row_below(sheet, sheet->header) : sheet->rows;
    sheet->width = first != NULL && first->gaps[0] == '\t' ? 2 : 1;
    sheet->columns[0] = sheet->width - 1;
    sheet->shift = 0;
    if (sheet->header != NULL && sheet->header->count > 1 && sheet->header->gaps[0] == '\t')
        input_die(sheet->input, sheet->header->line,
                  "none of its columns is named 'value'; say which with --column");
}

/* The notation comes from all the rows, and not only from those in the sheet. */
static void pass_top(struct sheet *sheet)
{
    sheet_skip_top(sheet, skips_as);
    struct rows rows = sheet->reader;
    if (strpbrk(sheet->input->text, ".,") != NULL)
        for (struct row row; rows_next_unmarked(&rows, &row);)
            if (row.line > header_line(sheet))
                notation_learn(&sheet->notation, field_at(&row, sheet->columns[0]));
}

void settle_values(struct sheet *sheet, const struct input *input, const struct column *asked)
{
    struct column named =
        asked != NULL ? *asked : (struct column){.option = "--column", .name = "value"};
    named.index = NO_COLUMN;
    *sheet = (struct sheet){.input = input, .asked = &named, .asked_count = 1};
    bool has_name = settle_by_header(sheet, SEPARATORS, has_the_names);
    /* A number beyond the header's columns is a name, as in "name,2020,2021". */
    if (asked != NULL && asked->index != NO_COLUMN &&
        !(has_name && asked->index >= sheet->header->cells + sheet->shift)) {
        sheet->asked = asked;
        settle_by_number(sheet);
    } else if (has_name) {
        sheet_place_columns(sheet);
    } else if (asked == NULL && settle_by_header(sheet, SEPARATORS, heads_a_series)) {
        sheet->columns[0] = 1;
        sheet->width = sheet->header->cells;
    } else if (asked == NULL || settle_by_header(sheet, "\t", has_the_name_alone)) {
        settle_by_line(sheet);
    } else {
        die("%s has no header with a column '%s'; --column also takes a number" NOTHING,
            input->name, named.name);
    }
    pass_top(sheet);
    sheet->asked = asked;
    sheet->asked_count = asked != NULL;
}

/* A spreadsheet may have saved the dump with another separator. */
void settle_records(struct sheet *sheet, const struct input *input)
{
    static const struct column columns[] = {
        {NULL, "value", NO_COLUMN}, {NULL, KEY_COLUMN, NO_COLUMN}, {NULL, DATA_COLUMN, NO_COLUMN}};
    *sheet = (struct sheet){.input = input, .asked = columns, .asked_count = 3};
    if (!settle_by_header(sheet, "\t;,", has_the_names))
        input_die(input, input->marked_line,
                  "a dump of records has the columns value, " KEY_COLUMN " and " DATA_COLUMN
                  ", between tabs, commas or semicolons");
    sheet_place_columns(sheet);
    sheet->width = sheet->header->count + sheet->shift; /* a spreadsheet may have padded it */
    pass_top(sheet);
}
