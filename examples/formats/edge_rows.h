/* An edge list or a table, divided into rows, and where in those the edges are. */
#ifndef FORMATS_EDGE_ROWS_H
#define FORMATS_EDGE_ROWS_H

#include "request.h"
#include "sheet.h"

/* An end of the edge in this row. */
static inline const char *end_of(const struct sheet *sheet, const struct row *row, unsigned end)
{
    return field_at(row, sheet->columns[end]);
}

static inline uint32_t last_end(const struct sheet *sheet)
{
    return sheet->columns[0] > sheet->columns[1] ? sheet->columns[0] : sheet->columns[1];
}

/* Its columns are those of the two ends, and that of the weight or NO_COLUMN. */
struct sheet sheet_of(const struct request *request, struct dialect dialect);

/* A number in any notation, a date or a time. A comment may follow. */
bool is_number(const char *text);

/* Whether the fields from this one on are numbers, empty, NetworkX's attributes or a comment. */
bool has_only_weights(const struct row *row, uint32_t from);

/* Whether the row has the fields of an edge and no others, be they empty or not. */
bool has_shape(const struct sheet *sheet, const struct row *row);

/* Why the row is no edge, or NULL. */
const char *row_fault(const struct sheet *sheet, const struct row *row);

bool has_numeric_ends(const struct sheet *sheet, const struct row *row);

/* Whether the name is an end in some row from `from` on, other than `except` and its copies. */
bool is_an_end(const struct sheet *sheet, const char *name, size_t from, const struct row *except);

/* The same for either end of this row. */
bool has_recurring_end(const struct sheet *sheet, const struct row *row, size_t from);

/* Whether the first column, from this row on, counts up from 0 or 1, or `with_gaps` just rises. */
bool numbers_rows(const struct sheet *sheet, size_t from, bool with_gaps);

/* Whether in those rows the third column has the second's vertices, as in "NUMBER U V". */
bool third_has_vertices(const struct sheet *sheet, size_t from);

/* Whether in most of those rows the second column is one more or less than the first. */
bool is_a_path(const struct sheet *sheet, size_t from);

/* dialect.c: the one that divides the whole file. Dies if two do so differently. */
struct dialect choose_dialect(const struct request *request);

/* header.c: whether the row has the names of --columns, or else such as "source,target". */
bool names_the_ends(const struct sheet *sheet, const struct row *row);

/* header.c: sets the header, the shift and the columns, if one of the top rows is a header. */
void find_header(struct sheet *sheet);

/* margins.c: sets `first` past titles, the header and a count line, drops totals, and says so.
 * Totals are told by the weights, so it settles their column too. */
void skip_all_but_edges(struct sheet *sheet);

/* doubts.c: dies if the edges have a second reading. */
void refuse_if_ambiguous(const struct sheet *sheet);

/* doubts.c: says what has been read as it stands, but was probably meant otherwise. */
void warn_of_misreadings(const struct sheet *sheet);

#endif
