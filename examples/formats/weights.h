/* The weights of edges, for a request that asks for them. Otherwise these do nothing. */
#ifndef FORMATS_WEIGHTS_H
#define FORMATS_WEIGHTS_H

#include "edge_rows.h"

/* Gives the latest edge its weight, in a format that has decimal points. `text` may be NULL. */
void add_weight(const struct request *request, const struct row *row, const char *text);

/* Settles the notation, and the column if the header tells it. Else it is the one after the ends.
 */
void choose_weight_column(struct sheet *sheet);

uint32_t weight_column(const struct sheet *sheet);

/* Dies if the weight is missing or doubtful, as add_weight() does. */
void add_weight_of_row(const struct sheet *sheet, const struct row *row);

#endif
