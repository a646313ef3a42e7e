/* A column that a user asks for, by its name in the header or by its number. */
#ifndef TOOLS_COLUMNS_H
#define TOOLS_COLUMNS_H

#include "rows.h"

#define NO_COLUMN UINT32_MAX

struct column {
    const char *option; /* that chooses it, or NULL */
    char name[256];     /* as it was given */
    uint32_t index;     /* from 0, or NO_COLUMN if it is asked for by name */
};

/* Reads the first `length` bytes of an option's value. Wrong usage ends the program. */
struct column column_from(const char *option, const char *text, size_t length);

/* The index of the field with this name, in any case unless that leaves a choice; or NO_COLUMN. */
uint32_t column_named(const struct row *header, const char *name);

/* pandas writes its row numbers first, under no name. Columns without names it numbers from 0. */
bool is_numbered_by_pandas(const struct row *header, const struct row *below);

/* Dies if the header has that column's name twice, and names any option that settles it. */
void require_unique(const struct input *input, const char *option, const struct row *header,
                    uint32_t index);

/* As "column 2 ('to')". `header` may be NULL, and lacks names for the first `shift` columns. */
void describe_column(char text[96], uint32_t index, const struct row *header, uint32_t shift);

/* As "commas". */
const char *describe_separator(char separator);

#endif
