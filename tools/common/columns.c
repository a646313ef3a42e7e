#include "columns.h"

#include "cli.h"
#include "number.h"

#include <inttypes.h>
#include <stdio.h>
#include <strings.h>

struct column column_from(const char *option, const char *text, size_t length)
{
    struct column column = {.option = option, .index = NO_COLUMN};
    for (; length > 0 && *text == ' '; length--)
        text++;
    while (length > 0 && text[length - 1] == ' ')
        length--;
    if (length == 0 || length >= sizeof column.name)
        cli_misuse("%s needs a name of 1 to %zu bytes, or a number from 1, for each column", option,
                   sizeof column.name - 1);
    memcpy(column.name, text, length);
    uint64_t number;
    if (!is_whole_number(column.name))
        return column;
    if (parse_value(column.name, &number) != NULL || number - 1 >= LINE_LIMIT)
        cli_misuse("%s counts columns from 1, and there is no column %s", option, column.name);
    column.index = (uint32_t)number - 1;
    return column;
}

/* Blanks around a column's name mean nothing, even inside quotes. */
static bool is_same_name(const char *a, const char *b,
                         int (*compare)(const char *, const char *, size_t))
{
    size_t length = trim_blanks(&a);
    return trim_blanks(&b) == length && compare(a, b, length) == 0;
}

uint32_t column_named(const struct row *header, const char *name)
{
    uint32_t found = NO_COLUMN;
    const char *field = header->fields;
    for (uint32_t i = 0; i < header->count; i++, field = field_after(field)) {
        if (is_same_name(field, name, strncmp))
            return i;
        const char *bare = i == 0 && header->mark != 0 ? field + strspn(field, "#% ") : field;
        found = found == NO_COLUMN && is_same_name(bare, name, strncasecmp) ? i : found;
    }
    return found;
}

bool is_numbered_by_pandas(const struct row *header, const struct row *below)
{
    return *header->fields == '\0' && strcmp(field_at(header, 1), "0") == 0 &&
           (header->count == 2 || strcmp(field_at(header, 2), "1") == 0) &&
           is_whole_number(below->fields);
}

void require_unique(const struct input *input, const char *option, const struct row *header,
                    uint32_t index)
{
    const char *name = field_at(header, index);
    const char *field = header->fields;
    for (uint32_t i = 0; i < header->count; i++, field = field_after(field))
        if (i != index && is_same_name(field, name, strncmp))
            input_die(input, header->line,
                      "columns %" PRIu32 " and %" PRIu32 " are both named '%.60s'; rename one%s%s",
                      index + 1, i + 1, name, option != NULL ? ", or give a number to " : "",
                      option != NULL ? option : "");
}

void describe_column(char text[96], uint32_t index, const struct row *header, uint32_t shift)
{
    const char *name = header != NULL && index >= shift ? field_at(header, index - shift) : "";
    snprintf(text, 96, *name != '\0' ? "column %" PRIu32 " ('%.60s')" : "column %" PRIu32 "%s",
             index + 1, name);
}

const char *describe_separator(char separator)
{
    return separator == '\t'     ? "tabs"
           : separator == ','    ? "commas"
           : separator == ';'    ? "semicolons"
           : separator == BLANKS ? "blanks"
                                 : "its declared separator";
}
