#include "weights.h"

#include "say.h"
#include "vocabulary.h"

#include <math.h>
#include <stdlib.h>

uint32_t weight_column(const struct sheet *sheet)
{
    return sheet->columns[2] != NO_COLUMN ? sheet->columns[2] : last_end(sheet) + 1;
}

/* ---- Numbers ---- */

static void store_weight(const struct request *request, const struct row *row, const char *text,
                         const struct notation *notation)
{
    struct edges *edges = request->edges;
    if (!request->weighted)
        return;
    char plain[NUMBER_BYTES];
    const char *fault = plain_number(notation, text != NULL ? text : "", plain);
    if (fault == NULL && *plain == '\0')
        input_die(&request->input, row->line, "'%.*s' has no weight", SHOWN(row));
    double value = strtod(plain, NULL);
    if (fault == NULL)
        fault = !is_numeral(plain) ? "is not a number" : !isfinite(value) ? "is too large" : NULL;
    if (fault != NULL)
        input_die(&request->input, row->line, "the weight '%.60s' %s", text, fault);
    if ((edges->count & (edges->count - 1)) == 0)
        edges->weights = resized(edges->weights, 2 * edges->count, sizeof *edges->weights);
    edges->weights[edges->count - 1] = (struct weight){value, copy_of_text(plain)};
}

void add_weight(const struct request *request, const struct row *row, const char *text)
{
    store_weight(request, row, text, &(struct notation){.decimal = POINT});
}

/* If all the weights are open, either reading gives the same forest, and the usual one is taken. */
static void learn_notation(struct sheet *sheet)
{
    struct notation *notation = &sheet->notation;
    bool has_semicolons = sheet->rows[sheet->first].gaps[0] == ';';
    for (size_t i = sheet->first; i < sheet->count; i++)
        notation_learn(notation, field_at(&sheet->rows[i], weight_column(sheet)));
    if (sheet->request->has_decimal_points)
        notation->decimal |= POINT;
    if (notation->decimal == 0 && !notation->has_whole)
        notation->decimal = has_semicolons ? COMMA : POINT;
}

/* ---- Columns ---- */

static bool is_weight_word(const char *name)
{
    char word[WORD_BYTES];
    return to_word(name, word) != 0 &&
           strstr(" weight weights w wt cost length len distance dist edgeweight ", word) != NULL;
}

/* The one column, besides the ends, that is named as a weight, or else not as an index. */
static uint32_t column_by_header(const struct sheet *sheet, bool by_word)
{
    uint32_t found = NO_COLUMN;
    for (uint32_t i = 0; i < sheet->header->count; i++) {
        const char *name = field_at(sheet->header, i);
        uint32_t column = i + sheet->shift;
        if (column == sheet->columns[0] || column == sheet->columns[1] ||
            (by_word ? !is_weight_word(name) : is_index_word(name) || is_id_word(name)))
            continue;
        if (found != NO_COLUMN)
            return NO_COLUMN;
        found = column;
    }
    return found;
}

/* Fields up to a comment, of which NetworkX's attributes are one. */
static uint32_t width_of(const struct row *row)
{
    const char *field = row->fields;
    for (uint32_t i = 0; i < row->count; i++, field = field_after(field))
        if (i >= 2 && (*field == '#' || *field == '{'))
            return i + (*field == '{');
    return row->count;
}

void choose_weight_column(struct sheet *sheet)
{
    if (!sheet->request->weighted || sheet->first == sheet->count)
        return;
    uint32_t *column = &sheet->columns[2];
    if (*column == sheet->columns[0] || *column == sheet->columns[1])
        die("%s: --columns has one column for an end and for the weight", sheet->input->name);
    if (*column == NO_COLUMN && sheet->header != NULL &&
        (*column = column_by_header(sheet, true)) == NO_COLUMN)
        *column = column_by_header(sheet, false);
    learn_notation(sheet);
}

/* A comma in a weight without quotes, as in "a,b,1,238", makes two fields of it. */
static const char *width_doubt(const struct sheet *sheet, const struct row *row)
{
    uint32_t column = weight_column(sheet);
    if (sheet->columns[2] == NO_COLUMN && width_of(row) > column + 1)
        return "has several columns that may be the weight; give --columns U,V,WEIGHT";
    if ((column < sheet->width && width_of(row) > sheet->width) ||
        (column == 2 && row->gaps[2] == ',' && row->gaps[1] != ',' && width_of(row) > 3))
        return "has a field too many, which may be part of the weight; put quotes around the "
               "weight, or write it with a decimal point alone";
    return NULL;
}

/* As in "{'weight': 2.5, 'colour': 'red'}". False if the attributes have none. */
static bool find_attribute(const struct row *row, char value[64])
{
    static const char key[] = "'weight': ";
    const char *found = memmem(row->text, strcspn(row->text, "\n"), key, sizeof key - 1);
    size_t length = found != NULL ? strcspn(found += sizeof key - 1, ",}\n") : 0;
    if (length - 1 >= 63)
        return false;
    *(char *)mempcpy(value, found, length) = '\0';
    return true;
}

void add_weight_of_row(const struct sheet *sheet, const struct row *row)
{
    if (!sheet->request->weighted)
        return;
    const char *doubt = width_doubt(sheet, row);
    if (doubt != NULL)
        input_die(sheet->input, row->line, "'%.*s' %s", SHOWN(row), doubt);
    char attribute[64];
    const char *text = field_at(row, weight_column(sheet));
    if (*text == '{')
        add_weight(sheet->request, row, find_attribute(row, attribute) ? attribute : NULL);
    else
        store_weight(sheet->request, row, *text != '#' ? text : NULL, &sheet->notation);
}
