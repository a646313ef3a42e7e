#include "weights.h"

#include "say.h"
#include "vocabulary.h"

#include <math.h>
#include <stdlib.h>

#define DIGITS "0123456789"
#define UNICODE_MINUS "\xe2\x88\x92"

/* ---- Numbers ---- */

/* Whether what follows this point or comma may be the last three digits of a whole number. */
static bool may_mark_thousands(const char *number, const char *mark)
{
    const char *digits = number + strspn(number, "+-");
    return *digits != '0' && mark - digits >= 1 && mark - digits <= 3 && strlen(mark + 1) == 3 &&
           strspn(mark + 1, DIGITS) == 3;
}

/* Rewrites the text as strtod() reads it. Returns NULL, or what is wrong with it. */
static const char *parse_weight(char *text, char separator, double *value)
{
    if (strncmp(text, UNICODE_MINUS, 3) == 0) {
        *text = '-';
        memmove(text + 1, text + 3, strlen(text + 3) + 1);
    }
    char *remark = strstr(text, " #");
    size_t length = remark != NULL ? (size_t)(remark - text) : strlen(text);
    while (length > 0 && text[length - 1] == ' ')
        length--;
    text[length] = '\0';
    char *mark = strpbrk(text, ".,");
    if (mark != NULL && (strpbrk(mark + 1, ".,") != NULL ||
                         (*mark == ',' && separator != ';' && may_mark_thousands(text, mark))))
        return text[strspn(text, DIGITS "+-.,")] == '\0'
                   ? "may have thousands separators; write it with a decimal point alone"
                   : "is not a number";
    if (mark != NULL)
        *mark = '.';
    char *end;
    *value = strtod(text, &end);
    if (end == text || *end != '\0' || text[strspn(text, DIGITS "+-.eE")] != '\0')
        return "is not a number";
    return isfinite(*value) ? NULL : "is too large";
}

/* A file with decimal commas has points only between thousands. */
static void refuse_mixed_marks(const struct request *request, const struct row *row,
                               const char *text)
{
    static bool has_seen[2];
    const char *mark = strpbrk(text, ".,");
    if (mark != NULL && (*mark == ',' || may_mark_thousands(text, mark)))
        has_seen[*mark == ','] = true;
    if (has_seen[0] && has_seen[1])
        input_die(
            &request->input, row->line,
            "some weights have a decimal comma, so a point in others may mark thousands; write "
            "them all alike");
}

void add_weight(const struct request *request, const struct row *row, const char *text,
                char separator)
{
    struct edges *edges = request->edges;
    if (!request->weighted)
        return;
    if (text == NULL || *text == '\0')
        input_die(&request->input, row->line, "'%.*s' has no weight", SHOWN(row));
    if ((edges->count & (edges->count - 1)) == 0)
        edges->weights = resized(edges->weights, 2 * edges->count, sizeof *edges->weights);
    struct weight *weight = &edges->weights[edges->count - 1];
    weight->text = copy_of_text(text);
    const char *fault = parse_weight(weight->text, separator, &weight->value);
    if (fault != NULL)
        input_die(&request->input, row->line, "the weight '%.60s' %s", text, fault);
    refuse_mixed_marks(request, row, text);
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
    if (*column != NO_COLUMN)
        return;
    *column = last_end(sheet) + 1;
    for (const struct row *row = sheet->rows + sheet->first; row < sheet->rows + sheet->count;
         row++)
        if (width_of(row) > *column + 1)
            input_die(
                sheet->input, row->line,
                "'%.*s' has several columns that may be the weight; give --columns U,V,WEIGHT",
                SHOWN(row));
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
    char attribute[64];
    const char *text = sheet->columns[2] < row->count ? field_at(row, sheet->columns[2]) : "";
    if (*text == '{')
        text = find_attribute(row, attribute) ? attribute : "";
    add_weight(sheet->request, row, *text != '#' ? text : "", sheet->reader.dialect.separator);
}
