#include "words.h"

#include "number.h"
#include "say.h"
#include "weights.h"

#include <inttypes.h>

struct rows words_begin(const struct input *input)
{
    return rows_begin(input, (struct dialect){.separator = BLANKS, .is_bare = true});
}

bool words_next(struct rows *rows, const char *comments, struct row *row)
{
    while (rows_next(rows, row))
        if (row->count != 0 && strchr(comments, *row->fields) == NULL)
            return true;
    return false;
}

bool number_from(const char *word, uint64_t *number)
{
    *number = 0;
    return is_whole_number(word) && parse_value(word, number) == NULL;
}

void add_numbered_edge(const struct request *request, const struct row *row, const char *from,
                       uint64_t most)
{
    const char *ends[2] = {from, field_after(from)};
    for (unsigned end = 0; end < 2; end++) {
        uint64_t number;
        if (!number_from(ends[end], &number) || number - 1 >= most)
            input_die(&request->input, row->line,
                      "'%.60s' is not a vertex from 1 to %" PRIu64 ", as the header has them",
                      ends[end], most);
        ends[end] += strspn(ends[end], "0");
    }
    edges_add(request->edges, ends[0], ends[1], row->line);
    uint32_t column = from == row->fields ? 2 : 3;
    if (request->weighted && row->count > column + 1)
        input_die(&request->input, row->line, "'%.*s' has more than one number for its weight",
                  SHOWN(row));
    add_weight(request, row, row->count > column ? field_at(row, column) : NULL);
}

const char *name_fault(const char *name)
{
    if (*name == '\0')
        return "has an empty vertex";
    if (is_spreadsheet_error(name))
        return "has a spreadsheet's error for a vertex";
    while ((unsigned char)*name >= ' ' && *name != '\x7f')
        name++;
    return *name != '\0' ? "has a control character or a line break in a vertex" : NULL;
}

void note_undirected(const struct request *request)
{
    if (request->directed)
        say("%s is of an undirected graph; each edge is taken once, as it is first written",
            request->input.name);
}
