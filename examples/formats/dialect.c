/* Choosing between tabs, semicolons, commas and a loose edge list, by trying each on all rows. */
#include "edge_rows.h"

#define DIVIDERS "\t;, "

static const struct dialect loose = {.separator = BLANKS, .is_loose = true};

struct trial {
    struct dialect dialect;
    size_t rows, divided, shaped;
    size_t steady;     /* rows with as many cells as the one before */
    bool has_header;   /* that names the ends */
    bool has_dividers; /* in a vertex, so that another dialect would read the row otherwise */
};

static struct trial try_dialect(const struct request *request, struct dialect dialect)
{
    struct trial trial = {.dialect = dialect};
    struct sheet sheet = sheet_of(request, dialect);
    uint32_t cells = 0;
    size_t undivided = 0; /* below the header */
    for (struct row row; rows_next_unmarked(&sheet.reader, &row); trial.rows++) {
        undivided += trial.has_header && row.count < 2;
        trial.has_header |= trial.rows < TOP_ROWS && row.count >= 2 && names_the_ends(&sheet, &row);
        trial.divided += row.count >= 2 && row.fault == NULL;
        trial.steady += row.cells == cells;
        cells = row.cells;
        trial.has_dividers |=
            row.count >= 2 && (strpbrk(end_of(&sheet, &row, 0), DIVIDERS) != NULL ||
                               strpbrk(end_of(&sheet, &row, 1), DIVIDERS) != NULL);
        trial.shaped +=
            has_shape(&sheet, &row) && (is_table(&sheet) || row_fault(&sheet, &row) == NULL);
    }
    trial.has_header &= undivided < trial.divided;
    sheet_end(&sheet);
    return trial;
}

static bool is_better(const struct trial *a, const struct trial *b)
{
    if (a->has_header != b->has_header)
        return a->has_header;
    if (a->has_header || a->shaped == b->shaped)
        return a->divided != b->divided ? a->divided > b->divided : a->steady > b->steady;
    return a->shaped > b->shaped;
}

/*
 * Tabs that only line columns up leave each row with as many filled cells. A table's empty cells
 * may do that by chance, but then its rows have equally many cells, and the empty ones in other
 * places.
 */
static bool tabs_align(const struct request *request)
{
    struct rows rows = rows_begin(&request->input, (struct dialect){.separator = '\t'});
    uint64_t before = 0; /* a bit for each filled cell */
    uint32_t cells = 0;
    bool is_even = true;
    bool has_holes = false;
    bool cells_vary = false;
    bool places_vary = false;
    for (struct row row; is_even && rows_next_unmarked(&rows, &row);) {
        uint64_t filled = filled_cells(&row);
        if (__builtin_popcountll(before) > 1) { /* and so is no title */
            is_even = __builtin_popcountll(filled) == __builtin_popcountll(before);
            cells_vary |= row.cells != cells;
            places_vary |= filled != before;
        }
        has_holes |= (filled & (filled + 1)) != 0;
        before = filled;
        cells = row.cells;
    }
    rows_end(&rows);
    return is_even && has_holes && (cells_vary || !places_vary);
}

/* `separators` is in the order of preference. Its `divided` is 0 if none divides any row. */
static struct trial best_table(const struct request *request, const char *separators)
{
    const char *text = request->input.text + request->input.start;
    struct trial best = {.dialect = {*separators, .is_exact = request->is_format_given}};
    for (; *separators != '\0'; separators++) {
        if (strchr(text, *separators) == NULL)
            continue;
        struct dialect dialect = {*separators, .is_exact = request->is_format_given};
        dialect.is_aligned = *separators == '\t' && !request->is_format_given &&
                             request->column_count == 0 && tabs_align(request);
        struct trial trial = try_dialect(request, dialect);
        best = is_better(&trial, &best) ? trial : best;
    }
    return best;
}

/*
 * Whether a table's rows, some of whose vertices hold blanks or separators, are rather a loose edge
 * list. Dies if they may be either: "1 2 0,5" is an edge and its weight, but "Room 5,6" is unclear.
 */
static bool is_rather_loose(const struct request *request, struct dialect table)
{
    struct sheet strict = sheet_of(request, table);
    struct sheet lax = sheet_of(request, loose);
    struct row unclear = {.line = 0};
    struct row row;
    struct row other = {.line = 0};
    bool is_possible = true;
    bool is_other = false;
    while (is_possible && rows_next_unmarked(&strict.reader, &row)) {
        while (other.line < row.line && rows_next_unmarked(&lax.reader, &other))
            continue;
        if (!has_shape(&strict, &row))
            continue;
        is_possible = other.line == row.line && has_shape(&lax, &other);
        bool differs = strcmp(end_of(&strict, &row, 0), end_of(&lax, &other, 0)) != 0 ||
                       strcmp(end_of(&strict, &row, 1), end_of(&lax, &other, 1)) != 0;
        bool has_remark = other.remark != 0 && (other.remark < '0' || other.remark > '9');
        bool has_attributes = *field_at(&other, 2) == '{';
        is_other |= differs;
        if (differs && unclear.line == 0 &&
            (row_fault(&lax, &other) != NULL ||
             !(has_numeric_ends(&lax, &other) || has_remark || has_attributes)))
            unclear = row;
    }
    if (is_possible && unclear.line != 0)
        input_die(&request->input, unclear.line,
                  "'%.*s' mixes separators, so it is unclear which are the vertices; give --format "
                  "%s or --format edges",
                  SHOWN(&unclear), table.separator == '\t' ? "tsv" : "csv");
    sheet_end(&strict);
    sheet_end(&lax);
    return is_possible && is_other;
}

/* Without an arrow there is nothing to try. */
static struct dialect list_dialect(const struct request *request)
{
    static const struct dialect arrows = {BLANKS, .is_loose = true, .has_arrows = true};
    if (strstr(request->input.text + request->input.start, "->") == NULL)
        return loose;
    size_t shaped = try_dialect(request, arrows).shaped;
    return shaped != 0 && shaped >= try_dialect(request, loose).shaped ? arrows : loose;
}

struct dialect choose_dialect(const struct request *request)
{
    if (request->format == EDGES)
        return list_dialect(request);
    if (request->input.separator != 0)
        return (struct dialect){request->input.separator, .is_exact = request->is_format_given};
    if (request->is_format_given)
        return best_table(request, request->format == TSV ? "\t" : ",;").dialect;
    struct trial table = best_table(request, request->format == TSV ? "\t" : "\t;,");
    if (table.divided == 0 && request->format == TSV)
        table = best_table(request, ";,");
    bool is_whole = table.divided != 0 && table.divided == table.rows;
    if (table.has_header || (is_whole && table.shaped == table.rows && !table.has_dividers))
        return table.dialect;
    if (table.divided == 0 && request->format == UNKNOWN)
        return list_dialect(request);
    struct trial list = try_dialect(request, list_dialect(request));
    if (table.divided == 0)
        return table.rows == 0 && list.rows == 0
                   ? (struct dialect){.separator = request->format == TSV ? '\t' : ','}
                   : list.dialect;
    if (list.shaped > table.shaped || (list.shaped == 0 && 2 * table.divided <= table.rows))
        return list.dialect;
    return table.has_dividers && is_rather_loose(request, table.dialect) ? list.dialect
                                                                         : table.dialect;
}
