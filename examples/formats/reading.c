#include "reading.h"

#include "request.h"

#include <stdio.h>
#include <strings.h>

static const struct {
    const char *name, *extensions;
    void (*read)(const struct request *request);
} formats[FORMATS] = {
    [UNKNOWN] = {"", "", read_edge_list},
    [EDGES] = {"edges", "", read_edge_list},
    [CSV] = {"csv", " .csv ", read_edge_list},
    [TSV] = {"tsv", " .tsv .tab ", read_edge_list},
    [TSORT] = {"tsort", " .tsort ", read_tsort},
    [METIS] = {"metis", " .metis .graph ", read_metis},
    [DIMACS] = {"dimacs", " .dimacs .gr .col .clq ", read_dimacs},
    [MTX] = {"mtx", " .mtx ", read_mtx},
    [ADJLIST] = {"adjlist", " .adjlist ", read_adjlist},
};

static enum format format_named(const char *name)
{
    for (enum format format = EDGES; format < FORMATS; format++)
        if (strcasecmp(name, formats[format].name) == 0)
            return format;
    cli_misuse("--format '%s' is not edges, csv, tsv, tsort, metis, dimacs, mtx or adjlist", name);
}

static enum format format_of_extension(const char *path)
{
    const char *dot = strrchr(path, '.');
    char extension[16];
    snprintf(extension, sizeof extension, " %s ", dot != NULL ? dot : "none");
    for (enum format format = EDGES; format < FORMATS; format++)
        if (strcasestr(formats[format].extensions, extension) != NULL)
            return format;
    return UNKNOWN;
}

static void take_columns(struct request *request, const char *text)
{
    for (const char *end = text; *end != '\0' && request->column_count < 3; text = end + 1) {
        end = strchrnul(text, ',');
        request->columns[request->column_count++] =
            column_from("--columns", text, (size_t)(end - text));
        if (request->column_count == 3 && *end != '\0')
            cli_misuse("--columns takes three at most: U,V,WEIGHT");
    }
    if (request->column_count < 2)
        cli_misuse("--columns takes two at least: U,V");
}

/* Plain edge lists go by .graph, .gr and .mtx too, so those count only if the text agrees. */
static enum format format_of_file(struct request *request, const char *path)
{
    const struct input *input = &request->input;
    enum format named = format_of_extension(path);
    if (named == TSORT || named == ADJLIST)
        return named;
    if (is_mtx(input))
        return MTX;
    if (is_dimacs(input))
        return DIMACS;
    if (is_adjlist(input))
        return ADJLIST;
    if (named == METIS && request->column_count == 0 &&
        (strcasestr(path, ".metis") != NULL || is_metis(input, false)))
        return METIS;
    if (read_konect_banner(request)) {
        request->skips = true; /* it has no titles, and its columns are known */
        request->has_decimal_points = true;
        if (request->column_count == 0)
            take_columns(request, request->weighted ? "1,2,3" : "1,2");
        return EDGES;
    }
    const char *dot = strrchr(path, '.');
    if (request->weighted && request->column_count == 0 && dot != NULL &&
        strcmp(dot, ".cedge") == 0)
        take_columns(request, "2,3,4"); /* Li's road networks number their edges */
    if (request->column_count == 0 && !request->skips && is_metis(input, true))
        die("%s reads both as a METIS graph and as an edge list; give --format metis or --format "
            "edges",
            input->name);
    return named == CSV || named == TSV ? named : UNKNOWN;
}

static struct edges read_file(const struct cli_args *args, const char *path, bool directed,
                              bool weighted)
{
    struct edges edges = {.count = 0};
    const char *format = cli_text(args, "format");
    struct request request = {.format = format != NULL ? format_named(format) : UNKNOWN,
                              .is_format_given = format != NULL,
                              .skips = cli_text(args, "skip") != NULL,
                              .totals = totals_from(args),
                              .directed = directed,
                              .weighted = weighted,
                              .edges = &edges};
    if (cli_text(args, "columns") != NULL)
        take_columns(&request, cli_text(args, "columns"));
    if (request.format > TSV && request.column_count != 0)
        cli_misuse("--format %s has no columns to choose", format);
    input_read(&request.input, path, cli_count(args, "skip", 0, UINT32_MAX, 0));
    snprintf(edges.file, sizeof edges.file, "%s", request.input.name);
    if (!request.is_format_given)
        request.format = format_of_file(&request, path);
    if (request.format > TSV && request.column_count != 0)
        die("%s is in the format %s, which has no columns to choose; drop --columns, or give "
            "--format edges",
            edges.file, formats[request.format].name);
    if (weighted && (request.format == TSORT || request.format == ADJLIST))
        die("%s is in the format %s, which has no weights", edges.file,
            formats[request.format].name);
    formats[request.format].read(&request);
    input_free(&request.input);
    if (edges.count == 0)
        say("%s has no edges", edges.file);
    return edges;
}

struct edges edges_read(const struct cli_args *args, const char *path, bool directed)
{
    struct edges edges = read_file(args, path, directed, false);
    edges_simplify(&edges, directed);
    return edges;
}

struct edges edges_read_weighted(const struct cli_args *args, const char *path)
{
    return read_file(args, path, false, true);
}
