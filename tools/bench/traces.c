/* Editing traces, one item a character: by handles that are known beforehand, and by position. */
#include "bench.h"
#include "number.h"
#include "peer.h"
#include "progress.h"
#include "rows.h"
#include "table.h"
#include "team.h"

#include <math.h>
#include <omshm/lists.h>
#include <stdlib.h>
#include <string.h>

#define MOST_CHARACTERS 100000000U

/* Characters are numbered from 1 as they come; 0 is the head. */
struct edit {
    uint32_t character; /* the one to delete, or the anchor */
    uint32_t position;  /* of the character that comes or goes */
    bool inserts;
};

struct trace {
    struct edit *edits;
    uint32_t *text;
    size_t count, length, made, room;
};

static void add_edits(struct trace *trace, size_t at, size_t deleted, size_t inserted)
{
    if (trace->count + deleted + inserted > trace->room) {
        trace->room = 2 * (trace->count + deleted + inserted);
        trace->edits = resized(trace->edits, trace->room, sizeof *trace->edits);
        trace->text = resized(trace->text, trace->room, sizeof *trace->text);
    }
    uint32_t *text = trace->text;
    for (size_t i = at; i < at + deleted; i++)
        trace->edits[trace->count++] = (struct edit){text[i], (uint32_t)at, false};
    memmove(text + at + inserted, text + at + deleted,
            (trace->length - at - deleted) * sizeof *text);
    trace->length += inserted - deleted;
    for (size_t i = at; i < at + inserted; i++) {
        trace->edits[trace->count++] = (struct edit){i > 0 ? text[i - 1] : 0, (uint32_t)i, true};
        text[i] = (uint32_t)++trace->made;
    }
}

static struct trace read_trace(const char *path)
{
    struct trace trace = {
        allocated(1, sizeof(struct edit)), allocated(1, sizeof(uint32_t)), 0, 0, 0, 0};
    struct input input;
    input_read(&input, path, 0);
    struct rows rows = rows_begin(&input, (struct dialect){.separator = BLANKS});
    for (struct row row; rows_next_unmarked(&rows, &row);) {
        uint64_t at;
        uint64_t deleted;
        if (row.count != 3 || parse_value(field_at(&row, 0), &at) != NULL ||
            parse_value(field_at(&row, 1), &deleted) != NULL)
            input_die(&input, row.line, "it is not POSITION DELETED INSERTED");
        size_t inserted = strlen(field_at(&row, 2)) / 2;
        if (at > trace.length || deleted > trace.length - at || trace.made > MOST_CHARACTERS)
            input_die(&input, row.line, "the edit lies outside the text, or there are too many");
        add_edits(&trace, at, deleted, inserted);
    }
    rows_end(&rows);
    input_free(&input);
    if (trace.count == 0)
        die("'%s' has no edits", path);
    return trace;
}

static void verify_text(omshm *list, const struct trace *trace)
{
    omshm_entry *entries;
    size_t count;
    must(omshm_copy(list, &entries, &count));
    for (size_t i = 0; i < count || i < trace->length; i++)
        if (count != trace->length || entries[i].value != trace->text[i])
            die("the replay went wrong at character %zu", i);
    free(entries);
}

/* Returns nanoseconds a call. */
static double replay(const struct trace *trace, uint64_t capacity, omshm_stats *stats)
{
    omshm *om = scratch_create(capacity, OMSHM_POPULATE);
    scratch_unlink();
    omshm_item *handles = resized(NULL, trace->made + 1, sizeof *handles);
    for (size_t i = 0; i <= trace->made; i++)
        handles[i] = OMSHM_HEAD;
    uint64_t start = clock_ns();
    for (size_t i = 0, made = 0; i < trace->count; i++) {
        omshm_item item = handles[trace->edits[i].character];
        made += trace->edits[i].inserts;
        expect(trace->edits[i].inserts ? omshm_insert_after(om, item, made, &handles[made])
                                       : omshm_delete(om, item));
    }
    double ns = (double)(clock_ns() - start) / (double)trace->count;
    verify_text(om, trace);
    must(omshm_stat(om, stats));
    omshm_close(om);
    free(handles);
    return ns;
}

/* Each edit looks its position up, and keeps no handle. Returns milliseconds for all. */
static double replay_by_position(const struct trace *trace)
{
    omshm *om = scratch_create(16, 0);
    scratch_unlink();
    omshm *text;
    must(omshm_list_open(om, "text", OMSHM_CREATE | OMSHM_RANKED, &text));
    uint64_t start = clock_ns();
    for (size_t i = 0, made = 0; i < trace->count; i++) {
        struct edit edit = trace->edits[i];
        omshm_entry there = {OMSHM_HEAD, 0};
        size_t count;
        if (!edit.inserts || edit.position != 0)
            expect(omshm_range(text, edit.position - edit.inserts, &there, 1, &count));
        expect(edit.inserts ? omshm_insert_after(text, there.item, ++made, NULL)
                            : omshm_delete(text, there.item));
    }
    double ms = (double)(clock_ns() - start) / 1e6;
    verify_text(text, trace);
    omshm_close(text);
    omshm_close(om);
    return ms;
}

static int run_traces(const struct cli_args *args)
{
    static const struct column columns[] = {
        {"trace", TEXT_COLUMN},   {"calls", 0},          {"ns", 1},      {"from_16_ns", 1},
        {"labels_per_insert", 2}, {"by_position_ms", 2}, {"peer_ms", 2}, {NULL, 0}};
    struct plan plan = plan_from(args, "1", 11);
    const char *peer = cli_text(args, "peer");
    char **names = allocated((size_t)args->count, sizeof *names);
    for (int i = 0; i < args->count; i++) {
        names[i] = escaped(basename(args->operands[i]));
        table_fit(names[i]);
    }
    table_begin("traces", "Editing traces, in a segment with room and in one that starts at 16",
                columns);
    for (int i = 0; i < args->count; i++) {
        struct trace trace = read_trace(args->operands[i]);
        omshm_stats stats = OMSHM_STATS_INIT;
        double roomy[MOST_RUNS];
        double growing[MOST_RUNS];
        double by_position[MOST_RUNS];
        double peers[MOST_RUNS];
        for (unsigned run = 0; run < plan.runs; run++) {
            growing[run] = replay(&trace, 16, &stats);
            roomy[run] = replay(&trace, trace.made, &stats);
            by_position[run] = replay_by_position(&trace);
            peers[run] = peer != NULL ? peer_replay_ms(peer, args->operands[i]) : NAN;
        }
        table_row(names[i], (double)trace.count, median(roomy, plan.runs),
                  median(growing, plan.runs), (double)stats.label_writes / (double)stats.inserts,
                  median(by_position, plan.runs), median(peers, plan.runs));
        free(names[i]);
        free(trace.edits);
        free(trace.text);
    }
    free(names);
    return plan_done();
}

const struct cli_command traces_command = {
    .name = "traces",
    .operands = "FILE...",
    .least = 1,
    .most = CLI_ANY,
    .summary = "Replay editing traces",
    .details =
        "A line is POSITION DELETED INSERTED: at that position, counted from 0, delete so many\n"
        "characters and insert these bytes, in hexadecimal or - for none. The replay by\n"
        "position is on a ranked list that starts empty.",
    .options = {RUNS_OPTION("11"),
                {"peer", "BINARY", "replays the FILE that it is given, and prints the ms"},
                JSON_OPTION},
    .run = run_traces,
};
