#include "values.h"

#include "number.h"
#include "progress.h"
#include "record_text.h"
#include "say.h"
#include "table.h"

#include <inttypes.h>
#include <stdio.h>

/* Further cells may be a comment. */
static bool fits(const struct sheet *sheet, const struct row *row)
{
    if (row->count > sheet->width)
        return strncmp(field_at(row, sheet->width), "# ", 2) == 0;
    return is_table(sheet) ? row->cells > sheet->columns[0] : row->count == sheet->width;
}

/* Says what is wrong with a line of several fields, where there should be one value. */
static _Noreturn void refuse_line(const struct sheet *sheet, const struct row *row)
{
    char text[128];
    uint64_t value;
    snprintf(text, sizeof text, "%.*s", SHOWN(row));
    const char *fault = parse_value(text + strspn(text, " \t"), &value);
    input_die(sheet->input, row->line, "'%s' %s; for a table, give --column", text,
              fault != NULL ? fault : "is not one value");
}

static uint64_t value_of(const struct sheet *sheet, const struct row *row)
{
    const struct input *input = sheet->input;
    if (row->fault != NULL)
        input_die(input, row->line, "'%.*s' %s", SHOWN(row), row->fault);
    if (row->cells <= sheet->columns[0] && !is_by_line(sheet))
        input_die(input, row->line, "'%.*s' has no column %" PRIu32, SHOWN(row),
                  sheet->columns[0] + 1);
    if (is_by_line(sheet) && row->count > 1 && row->gaps[0] != '\t')
        refuse_line(sheet, row);
    if (!fits(sheet, row))
        input_die(input, row->line,
                  "it has %" PRIu32 " field%s where the table has %" PRIu32
                  "; if that is meant, give --column by number",
                  row->count, row->count == 1 ? "" : "s", sheet->width);
    uint64_t value;
    uint64_t handle;
    const char *cell = field_at(row, sheet->columns[0]);
    const char *fault = parse_at(sheet, row, &value);
    if (fault == NULL && is_by_line(sheet) && sheet->columns[0] == 1) {
        cell = row->fields;
        fault = parse_cell(&(struct notation){0}, cell, &handle) != NULL
                    ? "is no handle; for a table, give --column"
                    : NULL;
    }
    if (fault != NULL)
        input_die(input, row->line, "'%.100s' %s", cell, fault);
    return value;
}

/* A line with a mark is a comment, unless it has a value, or all of a row's cells. */
static bool is_comment(const struct sheet *sheet, const struct row *row)
{
    uint64_t value;
    bool is_below = !is_by_line(sheet) && row->line > header_line(sheet) && sheet->columns[0] != 0;
    bool has_value = fits(sheet, row) && parse_at(sheet, row, &value) == NULL;
    bool has_cells =
        row->cells == sheet->width && strchr(" #%", row->fields[1]) == NULL && is_table(sheet);
    if (row->breaks == 0 && !(is_below && (has_value || has_cells)))
        return true;
    if (sheet->asked == NULL)
        input_die(sheet->input, row->line,
                  "'%.*s' may be a comment or a row; remove it, or give --column %" PRIu32
                  " to take such lines as rows",
                  SHOWN(row), sheet->columns[0] + 1);
    return false;
}

/* They may be keys and data under other names, which must not be dropped unasked. */
static void refuse_further_columns(const struct sheet *sheet, const struct row *row)
{
    if (is_by_line(sheet) ? row->count > 2 && !fits(sheet, row) : sheet->width > 1)
        input_die(sheet->input, row->line,
                  "a table of records needs a header with the columns value, " KEY_COLUMN
                  " and " DATA_COLUMN "; to load values alone, give --column");
}

static void say_what_was_taken(const struct sheet *sheet, size_t comments)
{
    const char *file = sheet->input->name;
    char column[96];
    describe_column(column, sheet->columns[0], sheet->header, sheet->shift);
    if (!is_by_line(sheet))
        say("%s: the values are those of %s, between %s", file, column,
            describe_separator(sheet->reader.dialect.separator));
    else if (sheet->columns[0] == 1)
        say("%s has two columns, so it is read as a dump: the values are in the second (--column "
            "overrides this)",
            file);
    else
        say("%s: the values are those of %s, the only one", file, column);
    if (comments != 0)
        say("%s: comment lines skipped: %zu", file, comments);
}

uint64_t *values_read(const struct input *input, const struct column *column, enum totals totals,
                      bool has_skipped, bool wants_records, size_t *count)
{
    struct sheet sheet;
    settle_values(&sheet, input, column);
    uint64_t top = header_line(&sheet);
    struct tally tally = {.sheet = &sheet, .column = sheet.columns[0], .choice = totals};
    progress_during("Reading");
    uint64_t *values = NULL;
    size_t room = 0;
    size_t comments = 0;
    *count = 0;
    for (struct row row; rows_next(&sheet.reader, &row);) {
        if (row.count == 0)
            continue;
        if (row.mark != 0 && row.line != top && is_comment(&sheet, &row)) {
            comments++;
        } else if (row.line > top && !skips_as_summary(&tally, &row)) {
            if (wants_records && *count == 0)
                refuse_further_columns(&sheet, &row);
            if (*count == room)
                values = resized(values, room += room / 2 + 1024, sizeof *values);
            values[(*count)++] = value_of(&sheet, &row);
            if (*count == 1 && top == 0 && !has_skipped && is_name(row.fields))
                input_say(input, row.line, "read as a row; if it is a header, give --skip %" PRIu64,
                          row.line);
        }
    }
    say_what_was_taken(&sheet, comments);
    sheet_end(&sheet);
    return values;
}
