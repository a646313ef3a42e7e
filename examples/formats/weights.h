/* The weights of edges, for a request that asks for them. Otherwise these do nothing. */
#ifndef FORMATS_WEIGHTS_H
#define FORMATS_WEIGHTS_H

#include "edge_rows.h"

/* Gives the latest edge its weight, or dies. `text` is NULL if the row has none. */
void add_weight(const struct request *request, const struct row *row, const char *text,
                char separator);

/* Sets the weight's column unless --columns has, or dies if the sheet does not tell it. */
void choose_weight_column(struct sheet *sheet);

void add_weight_of_row(const struct sheet *sheet, const struct row *row);

#endif
