/* The list as text: dump and load. */
#include "admin.h"
#include "loading.h"
#include "progress.h"
#include "record_text.h"
#include "table.h"
#include "values.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#define CHUNK 262144U /* values between two looks at the clock */

static int run_dump(const struct cli_args *args)
{
    omshm *om = attach_strongest(args);
    bool values_only = cli_text(args, "values") != NULL;
    if (stats_of(om).lists != 0 && cli_text(args, "list") == NULL)
        say("this is the segment's own list; --list dumps a named one, and save keeps them all");
    if (stats_of(om).queues != 0)
        say("a dump has the list alone; queue-list shows the queues, and save keeps them");
    if (!values_only && has_records(om))
        return dump_records(om);
    omshm_entry *entries;
    size_t count;
    progress_during("Copying");
    must(omshm_copy(om, &entries, &count));
    progress_clear();
    detach();
    struct stat output; /* a pager at the end of a pipe has the terminal */
    bool shows_progress = fstat(STDOUT_FILENO, &output) == 0 && S_ISREG(output.st_mode);
    for (size_t i = 0; i < count && !ferror(stdout); i++) {
        if (values_only)
            printf("%" PRIu64 "\n", entries[i].value);
        else
            printf("%" PRIu64 "\t%" PRIu64 "\n", entries[i].item, entries[i].value);
        if (shows_progress && i % CHUNK == 0)
            progress("Writing: %zu of %zu items", i, count);
    }
    free(entries);
    return EXIT_SUCCESS;
}

const struct cli_command dump_command = {
    .name = "dump",
    .operands = "NAME",
    .least = 1,
    .most = 1,
    .summary = "Print HANDLE<TAB>VALUE for each item, in list order",
    .details =
        "It shows one instant, and detaches before it prints, so a pager holds up no one.\n"
        "A segment with records gets a header line and two more columns, the key and the data.\n"
        "In those, \\\\, \\t, \\n, \\r and \\xNN stand for bytes that are not plain text.\n"
        "Only the order is then of one instant; a message says so if records changed while\n"
        "they were read.",
    .options = {LIST_OPTION, {"values", NULL, "print the values alone"}},
    .run = run_dump,
};

static void append_values(omshm *om, const uint64_t *values, size_t count)
{
    expect_room_for(om, count);
    progress_during("Inserting");
    omshm_item *items = allocated(count + 1, sizeof *items);
    size_t done;
    if (omshm_insert_run(om, OMSHM_TAIL, values, count, items, &done) != OMSHM_OK)
        take_back(om, items, done);
    free(items);
}

static int run_load(const struct cli_args *args)
{
    const char *asked = cli_text(args, "column");
    struct column column =
        asked != NULL ? column_from("--column", asked, strlen(asked)) : (struct column){0};
    uint64_t skip = cli_count(args, "skip", 0, UINT32_MAX, 0);
    enum totals totals = totals_from(args);
    omshm *om = attach(args, 0);
    struct input input;
    input_read_marked(&input, args->count > 1 ? args->operands[1] : NULL, skip, DATA_COLUMN,
                      RECORD_LINE_LIMIT);
    input.outcome = NOTHING;
    if (input.marked_line != 0 && asked == NULL)
        return load_records(om, &input, totals);
    size_t count;
    uint64_t *values = values_read(&input, asked != NULL ? &column : NULL, totals, skip != 0,
                                   asked == NULL && has_records(om), &count);
    input_free(&input);
    append_values(om, values, count);
    say("loaded %zu value%s", count, count == 1 ? "" : "s");
    detach();
    free(values);
    return EXIT_SUCCESS;
}

const struct cli_command load_command = {
    .name = "load",
    .operands = "NAME [FILE]",
    .least = 1,
    .most = 2,
    .summary = "Append the values or records in a file, or in standard input",
    .details =
        "It takes one value a line, a dump, or a table (CSV, TSV, or with blanks) whose header\n"
        "has a column 'value'. Values are 0 to 2^64 - 1: in decimal, also as 007 or 10.0, or\n"
        "after 0x. Blank lines, # comments, titles and the header are skipped. The file may be\n"
        "UTF-8, or UTF-16 or UTF-32 with a byte-order mark, and a line may have up to 1 MiB.\n"
        "A number such as 1.238 is read only if others in its column show what the point means.\n"
        "A row such as 'Total,30' is skipped if it adds up, and refused if it may be data too.\n"
        "If any line is wrong it is named, and nothing is loaded.\n"
        "A dump of records is known by its header, and its lines may be as long as records need.\n"
        "A key that comes twice or is in the segment already counts as a wrong line.",
    .options = {LIST_OPTION,
                {"column", "COLUMN", "of the values, by name or by number from 1 (value)"},
                {"skip", "N", "leave out the first N lines"},
                TOTALS_OPTION},
    .run = run_load,
};
