/*
 * Numbers in the cells of a table, whose point or comma may be a decimal mark or mark thousands.
 * Most show which: 2.5, 0,125, 1234.567, 1.234.567 and 1,234.5. One such as 1.238 is open. It is
 * read as the other numbers of its column use that mark, and refused if they do not or disagree.
 */
#ifndef TOOLS_NOTATION_H
#define TOOLS_NOTATION_H

#include "rows.h"

#define NUMBER_BYTES 512

enum { POINT = 1, COMMA = 2 };

/* What a column's numbers show. Starts as zeros. */
struct notation {
    unsigned decimal, thousands; /* sets of marks */
    bool has_whole;              /* some number has no mark */
};

void notation_learn(struct notation *notation, const char *cell);

/* Whether it is a number in some notation, be that open or not. */
bool is_numeral(const char *cell);

/*
 * Writes the cell with a decimal point and a plain minus, and without marks of thousands, outer
 * blanks and a comment. What is no number stays none. Returns NULL, or why the reading is doubtful;
 * an open number is then written as a whole one.
 */
const char *plain_number(const struct notation *notation, const char *cell,
                         char plain[NUMBER_BYTES]);

/* Like parse_value(), but also as 10.0. */
const char *parse_cell(const struct notation *notation, const char *cell, uint64_t *value);

#endif
