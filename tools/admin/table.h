/* How a file for load is to be read. That is settled from its first rows, and holds for all. */
#ifndef ADMIN_TABLE_H
#define ADMIN_TABLE_H

#include "sheet.h"

#define NOTHING "; nothing was loaded"

/* One value a line, or a dump. */
static inline bool is_by_line(const struct sheet *sheet)
{
    return sheet->reader.dialect.is_loose;
}

/* These say which rows are titles and the header. The sheet has the first rows alone, and its first
 * column is that of the values. `asked` is NULL unless the user has named that. */
void settle_values(struct sheet *sheet, const struct input *input, const struct column *asked);
void settle_records(struct sheet *sheet, const struct input *input); /* value, key and data */

/* The last line of the titles and the header, or 0. */
static inline uint64_t header_line(const struct sheet *sheet)
{
    return sheet->header != NULL ? sheet->header->line : 0;
}

/* The row's value. Returns NULL, or what is wrong with it. */
const char *parse_at(const struct sheet *sheet, const struct row *row, uint64_t *value);

/* A word, and neither an attempt at a number nor a missing one. */
bool is_name(const char *field);

#endif
