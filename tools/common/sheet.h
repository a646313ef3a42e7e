/*
 * A table's rows, and which of them are its titles and its header. This is the one search for
 * those. A program adds what only it can know: whether a row may be its data.
 */
#ifndef TOOLS_SHEET_H
#define TOOLS_SHEET_H

#include "columns.h"
#include "notation.h"

struct sheet {
    const struct request *request; /* the program's own, for its tests of rows; or NULL */
    const struct input *input;
    struct rows reader; /* at the start of the text */
    struct row *rows;   /* neither blank nor marked as comments */
    size_t count;
    struct row *marked;
    size_t marked_count;

    size_t first;             /* the rows before it are no data */
    const struct row *header; /* or NULL */
    uint32_t shift;           /* 1 if the rows begin with a name of their own, as R writes them */
    uint32_t width;           /* the cells that a row should have, or 0 if that is not known */
    const struct column *asked;
    unsigned asked_count;
    uint32_t columns[3];      /* those that were asked for; else 0, 1 and NO_COLUMN */
    struct notation notation; /* of the column of values or weights */
};

static inline bool is_table(const struct sheet *sheet)
{
    return sheet->reader.dialect.separator != BLANKS;
}

/* It has no rows yet, and of up to three columns only those that are asked for by number. */
struct sheet sheet_begin(const struct input *input, struct dialect dialect,
                         const struct column *asked, unsigned asked_count);

/* Takes in the first rows, up to `most`. */
void sheet_fill(struct sheet *sheet, size_t most);

void sheet_end(struct sheet *sheet);

/* The row after this one, or an empty one. For a marked row, the first. */
const struct row *row_below(const struct sheet *sheet, const struct row *row);

bool asks_by_name(const struct sheet *sheet);
bool has_asked_names(const struct sheet *sheet, const struct row *row);

/* Whether each row below has one cell more, and if `as_from_r`, all begin with a quote. */
bool lacks_a_name(const struct sheet *sheet, const struct row *header, bool as_from_r);

typedef bool header_test(const struct sheet *sheet, const struct row *row);

/* Takes the first top row that passes, or else a marked line just above them, as "#name,value". */
bool sheet_find_header(struct sheet *sheet, header_test *is_header);

/* Sets the width, and the columns that are asked for by name. Dies if such a name comes twice. */
void sheet_place_columns(struct sheet *sheet);

/*
 * Moves `first` past the titles and the header, and says so. `skips_as` gives the words for such a
 * row, as "a title", or NULL if it may be data. Dies if that stands above the header.
 */
void sheet_skip_top(struct sheet *sheet,
                    const char *(*skips_as)(const struct sheet *sheet, const struct row *row));

#endif
