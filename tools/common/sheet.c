#include "sheet.h"

#include "say.h"

#include <inttypes.h>
#include <stdlib.h>

struct sheet sheet_begin(const struct input *input, struct dialect dialect,
                         const struct column *asked, unsigned asked_count)
{
    struct sheet sheet = {.input = input,
                          .reader = rows_begin(input, dialect),
                          .asked = asked,
                          .asked_count = asked_count,
                          .columns = {0, 1, NO_COLUMN}};
    for (unsigned i = 0; i < asked_count; i++)
        if (asked[i].index != NO_COLUMN)
            sheet.columns[i] = asked[i].index;
    return sheet;
}

/* The room doubles at each power of two. */
static void append(struct row **rows, size_t *count, const struct row *row)
{
    if ((*count & (*count - 1)) == 0)
        *rows = resized(*rows, 2 * *count, sizeof *row);
    (*rows)[(*count)++] = *row;
}

void sheet_fill(struct sheet *sheet, size_t most)
{
    struct rows reader = sheet->reader;
    for (struct row row; sheet->count < most && rows_next(&reader, &row);) {
        if (row.mark != 0)
            append(&sheet->marked, &sheet->marked_count, &row);
        else if (row.count != 0)
            append(&sheet->rows, &sheet->count, &row);
    }
}

void sheet_end(struct sheet *sheet)
{
    rows_end(&sheet->reader);
    free(sheet->rows);
    free(sheet->marked);
}

const struct row *row_below(const struct sheet *sheet, const struct row *row)
{
    static const struct row none = {.fields = ""};
    size_t index = row->mark != 0 && row != sheet->rows ? 0 : (size_t)(row + 1 - sheet->rows);
    return index < sheet->count ? &sheet->rows[index] : &none;
}

bool asks_by_name(const struct sheet *sheet)
{
    for (unsigned i = 0; i < sheet->asked_count; i++)
        if (sheet->asked[i].index == NO_COLUMN)
            return true;
    return false;
}

bool has_asked_names(const struct sheet *sheet, const struct row *row)
{
    for (unsigned i = 0; i < sheet->asked_count; i++)
        if (sheet->asked[i].index == NO_COLUMN &&
            column_named(row, sheet->asked[i].name) == NO_COLUMN)
            return false;
    return true;
}

bool lacks_a_name(const struct sheet *sheet, const struct row *header, bool as_from_r)
{
    const struct row *row = row_below(sheet, header);
    bool lacks = row->count != 0 && *header->fields != '\0' && (!as_from_r || header->is_quoted[0]);
    for (; lacks && row < sheet->rows + sheet->count; row++)
        lacks = row->cells == header->cells + 1 && (!as_from_r || row->is_quoted[0]);
    return lacks;
}

/* It must have the form of the first row, and then becomes the first itself. */
static const struct row *adopt_marked_header(struct sheet *sheet, header_test *is_header)
{
    size_t above = 0;
    while (sheet->count != 0 && above < sheet->marked_count &&
           sheet->marked[above].line < sheet->rows[0].line)
        above++;
    struct row *row = above != 0 ? &sheet->marked[above - 1] : NULL;
    if (row == NULL || row->fault != NULL || row->cells != sheet->rows[0].cells ||
        row->gaps[0] != sheet->rows[0].gaps[0] ||
        (row->gaps[0] == BLANKS && row->fields[1] == '\0') || !is_header(sheet, row))
        return NULL;
    sheet->rows = resized(sheet->rows, ++sheet->count, sizeof *row);
    memmove(sheet->rows + 1, sheet->rows, (sheet->count - 1) * sizeof *row);
    sheet->rows[0] = *row;
    memmove(row, row + 1, (sheet->marked_count-- - above) * sizeof *row);
    return sheet->rows;
}

bool sheet_find_header(struct sheet *sheet, header_test *is_header)
{
    size_t top = sheet->count < TOP_ROWS ? sheet->count : TOP_ROWS;
    size_t i = 0;
    while (i < top && (sheet->rows[i].fault != NULL || !is_header(sheet, &sheet->rows[i])))
        i++;
    sheet->header = i < top ? &sheet->rows[i] : adopt_marked_header(sheet, is_header);
    sheet->shift = sheet->header != NULL && lacks_a_name(sheet, sheet->header, true);
    return sheet->header != NULL;
}

void sheet_place_columns(struct sheet *sheet)
{
    sheet->width = sheet->header->cells + sheet->shift;
    for (unsigned i = 0; i < sheet->asked_count; i++) {
        if (sheet->asked[i].index != NO_COLUMN)
            continue;
        uint32_t index = column_named(sheet->header, sheet->asked[i].name);
        require_unique(sheet->input, sheet->asked[i].option, sheet->header, index);
        sheet->columns[i] = index + sheet->shift;
    }
}

void sheet_skip_top(struct sheet *sheet,
                    const char *(*skips_as)(const struct sheet *sheet, const struct row *row))
{
    const struct row *header = sheet->header;
    size_t end = header != NULL ? (size_t)(header + 1 - sheet->rows) : TOP_ROWS;
    for (; sheet->first < end && sheet->first < sheet->count; sheet->first++) {
        const struct row *row = &sheet->rows[sheet->first];
        const char *what = skips_as(sheet, row);
        if (what == NULL && header == NULL)
            return;
        bool needs_header = asks_by_name(sheet);
        if (what == NULL)
            input_die(sheet->input, row->line,
                      "'%.*s' may be data, or a title above the header in line %" PRIu64
                      "; give --skip %" PRIu64 " if it is a title, or %s",
                      SHOWN(row), header->line, header->line - needs_header,
                      needs_header || sheet->request == NULL ? "move it" : "--skip 0");
        input_say(sheet->input, row->line, "skipped as %s: %.*s", what, SHOWN(row));
    }
}
