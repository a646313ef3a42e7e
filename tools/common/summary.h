/* Rows that sum others up, as "Total,30". They are told by their words and by adding up. */
#ifndef TOOLS_SUMMARY_H
#define TOOLS_SUMMARY_H

#include "cli.h"
#include "sheet.h"

/* clang-format off */
#define TOTALS_OPTION \
    {"totals", "skip|keep", "rows that may be totals (skip if certain, else refuse)"}
/* clang-format on */

enum totals { TOTALS_JUDGED, TOTALS_SKIPPED, TOTALS_KEPT };

enum totals totals_from(const struct cli_args *args);

/* What else a program knows about a row that looks like a summary. */
enum standing { NO_SIGN_OF_DATA, MAY_BE_DATA /* and so is never skipped unasked */, IS_DATA };

struct sum {
    long double value, largest;
    size_t rows;
};

/* The caller sets the fields above the gap, of which the last two may be NULL. */
struct tally {
    const struct sheet *sheet;
    uint32_t column; /* to add up; in a row that has no number there, its last */
    enum totals choice;
    enum standing (*standing_of)(void *context, const struct row *row, bool adds_up);
    void *context;

    struct sum all, section; /* the data so far, and since the last summary */
    size_t seen;             /* rows of data, with a number or without */
    uint64_t ever_empty;     /* a bit for each cell that one of those rows leaves empty */
    uint64_t next_data;      /* a line further down that has data, if one is known */
    const char *above;       /* the first field of the row before, or NULL */
    bool has_plain_rows;     /* of data, without a word such as "total" */
    bool totals_lead;        /* the first row was one */
    bool has_skipped, has_noted;
};

/* Takes the rows below the header in turn. Says so if it returns true, and dies if in doubt. */
bool skips_as_summary(struct tally *tally, const struct row *row);

/* Whether it has a number, and no words but such as "Grand total". */
bool has_summary_form(const struct row *row);

#endif
