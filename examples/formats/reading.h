/* Reading a graph. Its format is settled once, and then the file is held to it. */
#ifndef FORMATS_READING_H
#define FORMATS_READING_H

#include "cli.h"
#include "edges.h"
#include "summary.h"

/* clang-format off */
#define GRAPH_OPTIONS \
    {"workers", "N", "processes that share the graph (1)"}, \
    {"format", "FORMAT", "edges, csv, tsv, tsort, metis, dimacs, mtx or adjlist (from the file)"}, \
    {"columns", "U,V[,WEIGHT]", "columns of an edge, by name or number from 1 (from the header)"}, \
    {"skip", "N", "leave out a file's first N lines, and guess no title or header"}, \
    TOTALS_OPTION
/* clang-format on */

#define EDGE_LIST_HELP                                                                          \
    "FILE, or standard input, is an edge list, a table, or in one of the formats below. Its\n"  \
    "format comes from --format, its extension or its text, and is reported with the columns\n" \
    "that were taken and all that was skipped. A file that can be read in two ways is\n"        \
    "refused, and the message names the option that decides."

/* Dies on any fault. An undirected graph has no self-loops, and no edge in both directions. */
struct edges edges_read(const struct cli_args *args, const char *path, bool directed);

/* An undirected graph with its weights. It keeps self-loops and repeated edges. */
struct edges edges_read_weighted(const struct cli_args *args, const char *path);

#endif
