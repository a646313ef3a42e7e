/* What each format's reader is given. It adds the edges and says how it read them, or dies. */
#ifndef FORMATS_REQUEST_H
#define FORMATS_REQUEST_H

#include "edges.h"
#include "summary.h"

/* Those up to TSV have columns. */
enum format { UNKNOWN, EDGES, CSV, TSV, TSORT, METIS, DIMACS, MTX, ADJLIST, FORMATS };

struct request {
    struct input input;
    enum format format;
    bool is_format_given;     /* the format comes from --format, and not from the file */
    bool skips;               /* --skip says where the edges begin */
    struct column columns[3]; /* from --columns */
    unsigned column_count;    /* 0 without that */
    bool has_decimal_points;  /* by the rules of its format */
    enum totals totals;
    bool directed, weighted;
    struct edges *edges;
};

/* UNKNOWN, EDGES, CSV and TSV. */
void read_edge_list(const struct request *request);

void read_tsort(const struct request *request);
void read_adjlist(const struct request *request);
void read_metis(const struct request *request);
void read_dimacs(const struct request *request);
void read_mtx(const struct request *request);

/* Whether the text begins as that format's do. */
bool is_adjlist(const struct input *input);
bool is_dimacs(const struct input *input);
bool is_mtx(const struct input *input);

/* Whether its lines agree with a METIS header, or unless `wholly`, at least differ in length. */
bool is_metis(const struct input *input, bool wholly);

/* Whether it has a KONECT banner. Dies if that says that the lines are not simply edges. */
bool read_konect_banner(const struct request *request);

#endif
