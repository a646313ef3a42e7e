#include "edge_rows.h"

#include "number.h"
#include "words.h"

#include <strings.h>

struct sheet sheet_of(const struct request *request, struct dialect dialect)
{
    struct sheet sheet =
        sheet_begin(&request->input, dialect, request->columns, request->column_count);
    sheet.request = request;
    return sheet;
}

bool is_number(const char *text)
{
    size_t length = strspn(text, "0123456789.,+-eE:/TZ% ");
    if (text[length] == '\0' || (length > 0 && strncmp(text + length - 1, " # ", 3) == 0))
        return strcspn(text, "0123456789") < length;
    return strcasecmp(text, "nan") == 0 || strcasecmp(text, "inf") == 0 || strcmp(text, "NA") == 0;
}

bool has_only_weights(const struct row *row, uint32_t from)
{
    const char *field = field_at(row, from);
    for (uint32_t i = from; i < row->count && *field != '{' && *field != '#';
         i++, field = field_after(field))
        if (*field != '\0' && !is_number(field))
            return false;
    return true;
}

/* A stray separator, or with blanks a missing field, would shift all columns but the first. */
static const char *width_fault(const struct sheet *sheet, const struct row *row)
{
    if (sheet->header == NULL)
        return sheet->request->column_count != 0 || has_only_weights(row, 2)
                   ? NULL
                   : "has more than two vertices and a weight; put quotes around a name that has "
                     "spaces, or give --columns, or another --format";
    uint32_t width = sheet->width;
    if (last_end(sheet) == 1 && sheet->shift == 0)
        return has_only_weights(row, width) ? NULL : "has more fields than the header";
    return row->count > width                       ? "has more fields than the header"
           : row->count < width && !is_table(sheet) ? "has fewer fields than the header"
                                                    : NULL;
}

bool has_shape(const struct sheet *sheet, const struct row *row)
{
    return row->fault == NULL && row->count >= 2 && row->cells > last_end(sheet) &&
           width_fault(sheet, row) == NULL && strchr(end_of(sheet, row, 0), '\t') == NULL &&
           (!sheet->reader.dialect.has_arrows || row->gaps[0] == '>');
}

bool has_numeric_ends(const struct sheet *sheet, const struct row *row)
{
    return is_whole_number(end_of(sheet, row, 0)) && is_whole_number(end_of(sheet, row, 1));
}

/* "New York,5" has two readings. "1 2,5" has one, unless it is as "1 2,000". */
static bool mixes_separators(const struct sheet *sheet, const struct row *row)
{
    const char *third = field_at(row, 2);
    if (row->count < 3 || row->gaps[0] == row->gaps[1] || row->gaps[0] == '>' || *third == '{' ||
        *third == '#' || (row->is_quoted[0] && row->is_quoted[1]))
        return false;
    return !has_numeric_ends(sheet, row) ||
           (row->gaps[0] == ',' && strlen(field_at(row, 1)) == 3) ||
           (row->gaps[1] == ',' && strlen(third) == 3);
}

const char *row_fault(const struct sheet *sheet, const struct row *row)
{
    if (row->fault != NULL)
        return row->fault;
    if (row->cells <= last_end(sheet) || row->count < 2)
        return "does not have two vertices in the columns that are read; for another format, give "
               "--format";
    const char *fault = width_fault(sheet, row);
    for (unsigned end = 0; end < 2 && fault == NULL; end++)
        fault = name_fault(end_of(sheet, row, end));
    if (fault == NULL && mixes_separators(sheet, row))
        return "mixes separators, so it is unclear which are the vertices; put quotes around them, "
               "or give --format csv or tsv";
    return fault;
}

bool is_an_end(const struct sheet *sheet, const char *name, size_t from, const struct row *except)
{
    for (size_t i = from; i < sheet->count; i++) {
        const struct row *row = &sheet->rows[i];
        if ((strcmp(end_of(sheet, row, 0), name) == 0 ||
             strcmp(end_of(sheet, row, 1), name) == 0) &&
            !rows_equal(row, except))
            return true;
    }
    return false;
}

bool has_recurring_end(const struct sheet *sheet, const struct row *row, size_t from)
{
    return is_an_end(sheet, end_of(sheet, row, 0), from, row) ||
           is_an_end(sheet, end_of(sheet, row, 1), from, row);
}

bool numbers_rows(const struct sheet *sheet, size_t from, bool with_gaps)
{
    uint64_t before = 0;
    for (size_t i = from; i < sheet->count; i++) {
        uint64_t number;
        if (!number_from(sheet->rows[i].fields, &number) || (i != from && number <= before) ||
            (!with_gaps && number > before + 1))
            return false;
        before = number;
    }
    return from < sheet->count;
}

bool is_a_path(const struct sheet *sheet, size_t from)
{
    size_t steps = 0;
    for (size_t i = from; i < sheet->count; i++) {
        uint64_t u;
        uint64_t v;
        steps += number_from(sheet->rows[i].fields, &u) &&
                 number_from(field_at(&sheet->rows[i], 1), &v) && (v == u + 1 || u == v + 1);
    }
    return 2 * steps > sheet->count - from;
}

bool third_has_vertices(const struct sheet *sheet, size_t from)
{
    struct edges second = {.count = 0};
    struct edges shared = {.count = 0};
    for (size_t i = from; i < sheet->count; i++)
        vertex_add(&second, field_at(&sheet->rows[i], 1));
    for (size_t i = from; i < sheet->count; i++)
        if (vertex_named(&second, field_at(&sheet->rows[i], 2)) != NO_VERTEX)
            vertex_add(&shared, field_at(&sheet->rows[i], 2));
    bool has_them = shared.vertices >= 3 && 2 * shared.vertices >= second.vertices;
    edges_free(&second);
    edges_free(&shared);
    return has_them;
}
