#include "rows.h"

#include "say.h"

#include <ctype.h>
#include <stdlib.h>

#define MOST_SHOWN 100U

/* A row that is being divided. */
struct scan {
    const struct dialect *dialect;
    struct row *row;
    const char *next;
    char *out;
};

/* Joined files have byte-order marks inside, so those count too. */
static size_t wide_blank_bytes(const char *text)
{
    static const char *const wide[] = {"\xc2\xa0", "\xef\xbb\xbf", "\xe2\x80\x8b", "\xe2\x80\xaf",
                                       "\xe3\x80\x80"};
    for (size_t i = 0; i < sizeof wide / sizeof wide[0]; i++)
        if (*text == *wide[i] && strncmp(text, wide[i], strlen(wide[i])) == 0)
            return strlen(wide[i]);
    return 0;
}

/* The bytes of the blank at `text`, or 0. DOS ends a file with \x1a. */
static inline size_t blank_bytes(const char *text, char separator)
{
    if ((unsigned char)*text >= 0x80)
        return wide_blank_bytes(text);
    return *text == ' ' || (*text == '\t' && separator != '\t') || *text == '\x1a';
}

static inline const char *skip_blanks(const char *text, char separator)
{
    for (size_t bytes; (bytes = blank_bytes(text, separator)) != 0;)
        text += bytes;
    return text;
}

size_t trim_blanks(const char **text)
{
    *text = skip_blanks(*text, 0);
    const char *end = *text;
    for (const char *next = end; *next != '\0'; next = skip_blanks(end, 0))
        end = next + 1;
    return (size_t)(end - *text);
}

static bool is_arrow(const struct scan *scan, const char *text)
{
    return scan->dialect->is_loose && scan->row->cells == 1 && text[0] == '-' && text[1] == '>';
}

static inline bool ends_field(const struct scan *scan, const char *text)
{
    const struct dialect *dialect = scan->dialect;
    if (dialect->separator != BLANKS)
        return *text == '\n' || *text == dialect->separator;
    return *text == '\n' || blank_bytes(text, 0) != 0 ||
           (dialect->is_loose && (*text == ',' || *text == ';')) ||
           (dialect->has_arrows && is_arrow(scan, text));
}

/* `text` follows a blank. */
static bool is_remark(const struct scan *scan, const char *text)
{
    return *text == '#' && (text[1] == '\n' || blank_bytes(text + 1, 0) != 0) &&
           !scan->dialect->is_bare && !scan->dialect->is_exact;
}

static void cut_remark(struct scan *scan, const char *remark)
{
    scan->row->remark = *skip_blanks(remark + 1, 0);
    scan->next = strchr(remark, '\n');
}

/* The quote that closes the field at scan->next, or NULL. Within, a doubled one stands for one. */
static const char *closing_quote(const struct scan *scan)
{
    const struct dialect *dialect = scan->dialect;
    char quote = *scan->next;
    if (dialect->is_bare || (quote != '"' && (quote != '\'' || dialect->is_exact)))
        return NULL;
    char stops[] = {quote, '\n', '\0', '\0'};
    if (dialect->separator != BLANKS && quote == '"')
        stops[1] = '\0';
    else if (dialect->separator != BLANKS) /* '90s,rockin' is two cells */
        stops[2] = dialect->separator;
    const char *end = strpbrk(scan->next + 1, stops);
    while (end != NULL && *end == quote && end[1] == quote)
        end = strpbrk(end + 2, stops);
    if (end == NULL || *end != quote)
        return NULL;
    const char *after = skip_blanks(end + 1, dialect->separator);
    return ends_field(scan, end + 1) || ends_field(scan, after) ||
                   (after != end + 1 && is_remark(scan, after))
               ? end
               : NULL;
}

/* As in the cell "Weird Al" Yankovic, from a program that writes tabs and never quotes. */
static bool is_quotation(const struct scan *scan)
{
    const char *end = strpbrk(scan->next + 1, "\"\t\n");
    return scan->dialect->separator == '\t' && *end == '"' && end[1] != '"';
}

static void copy_quoted(struct scan *scan, const char *quote)
{
    for (const char *next = scan->next + 1; next < quote; next += 1 + (*next == *quote)) {
        *scan->out++ = *next;
        scan->row->breaks += *next == '\n';
    }
    scan->next = quote + 1;
    if (scan->dialect->separator == BLANKS)
        return;
    scan->next = skip_blanks(scan->next, scan->dialect->separator);
    if (!ends_field(scan, scan->next))
        cut_remark(scan, scan->next);
}

/* No dialect gives a letter or a digit a meaning, so runs of those are passed unexamined. */
static void copy_plain(struct scan *scan)
{
    bool is_attributes = scan->dialect->is_loose && scan->row->cells > 2 && *scan->next == '{';
    const char *next = scan->next;
    const char *end = next;
    while (is_attributes ? *next != '\n' : !ends_field(scan, next)) {
        size_t blank = blank_bytes(next, scan->dialect->separator);
        next += blank;
        if (blank != 0)
            continue;
        do
            next++;
        while (isalnum((unsigned char)*next));
        end = next;
    }
    scan->out = mempcpy(scan->out, scan->next, (size_t)(end - scan->next));
    scan->next = next;
}

static void take_field(struct scan *scan)
{
    struct row *row = scan->row;
    const char *field = scan->out;
    scan->next = skip_blanks(scan->next, scan->dialect->separator);
    row->cells++;
    const char *quote = closing_quote(scan);
    if (quote == NULL && *scan->next == '"' && !scan->dialect->is_bare && !is_quotation(scan))
        row->fault = "has a quote that is not closed where its field ends";
    if (quote != NULL)
        copy_quoted(scan, quote);
    else
        copy_plain(scan);
    if (scan->out == field && quote == NULL && scan->dialect->is_aligned) {
        row->cells--;
        return;
    }
    if (row->cells <= 2)
        row->is_quoted[row->cells - 1] = quote != NULL;
    if (scan->out != field)
        row->ends_quoted = quote != NULL;
    if (scan->out != field || (quote != NULL && row->cells == 1 && *scan->next == '\n'))
        row->count = row->cells; /* a lone "" is how a table of one column writes a missing cell */
    *scan->out++ = '\0';
}

/* Returns the strongest divider in the gap. */
static char pass_blank_gap(struct scan *scan)
{
    const char *start = scan->next;
    const char *next = skip_blanks(start, 0);
    char gap = memchr(start, '\t', (size_t)(next - start)) != NULL ? '\t' : BLANKS;
    if (scan->dialect->is_loose && (*next == ',' || *next == ';')) {
        gap = *next;
        next = skip_blanks(start = next + 1, 0);
    } else if (is_arrow(scan, next) &&
               (scan->dialect->has_arrows || blank_bytes(next + 2, 0) != 0)) {
        gap = '>';
        next = skip_blanks(start = next + 2, 0);
    }
    scan->next = next;
    if (next != start && is_remark(scan, next))
        cut_remark(scan, next);
    return gap;
}

/* False at the end of the row. */
static bool pass_gap(struct scan *scan)
{
    if (*scan->next == '\n')
        return false;
    char gap = scan->dialect->separator;
    if (gap != BLANKS) {
        scan->next++;
    } else {
        gap = pass_blank_gap(scan);
        if (*scan->next == '\n')
            return false;
    }
    if (scan->row->cells - 1 < sizeof scan->row->gaps)
        scan->row->gaps[scan->row->cells - 1] = gap;
    return true;
}

bool is_spreadsheet_error(const char *text)
{
    static const char *const errors[] = {"#N/A",  "#DIV/0!", "#NAME?", "#NULL!",
                                         "#NUM!", "#REF!",   "#VALUE!"};
    for (size_t i = 0; *text == '#' && i < sizeof errors / sizeof errors[0]; i++)
        if (strncmp(text, errors[i], strlen(errors[i])) == 0)
            return true;
    return false;
}

bool rows_next(struct rows *rows, struct row *row)
{
    if (rows->at == rows->input->size)
        return false;
    const char *text = rows->input->text + rows->at;
    const char *first = skip_blanks(text, 0);
    *row = (struct row){.line = ++rows->line, .text = text, .fields = rows->fields + rows->at};
    if ((*first == '#' || *first == '%') && !is_spreadsheet_error(first))
        row->mark = *first;
    struct scan scan = {&rows->dialect, row, text, rows->fields + rows->at};
    do
        take_field(&scan);
    while (pass_gap(&scan));
    rows->at = (size_t)(scan.next + 1 - rows->input->text);
    rows->line += row->breaks;
    return true;
}

bool rows_next_unmarked(struct rows *rows, struct row *row)
{
    while (rows_next(rows, row))
        if (row->count != 0 && row->mark == 0)
            return true;
    return false;
}

struct rows rows_begin(const struct input *input, struct dialect dialect)
{
    return (struct rows){input, dialect, input->start, input->skipped,
                         allocated(input->size + 1, 1)};
}

void rows_end(struct rows *rows)
{
    free(rows->fields);
    rows->fields = NULL;
}

const char *field_at(const struct row *row, size_t index)
{
    if (index >= row->count)
        return "";
    const char *field = row->fields;
    while (index-- > 0)
        field = field_after(field);
    return field;
}

int shown_length(const struct row *row)
{
    size_t length = strcspn(row->text, "\n");
    return (int)(length < MOST_SHOWN ? length : MOST_SHOWN);
}

uint64_t filled_cells(const struct row *row)
{
    uint64_t filled = 0;
    const char *cell = row->fields;
    for (uint32_t i = 0; i < row->count && i < 64; i++, cell = field_after(cell))
        filled |= (uint64_t)(*skip_blanks(cell, 0) != '\0') << i;
    return filled;
}

bool rows_equal(const struct row *a, const struct row *b)
{
    const char *x = a->fields;
    const char *y = b->fields;
    uint32_t i = 0;
    for (; i < a->count && a->count == b->count && strcmp(x, y) == 0; i++) {
        x = field_after(x);
        y = field_after(y);
    }
    return i == a->count;
}
