/* The usual calls, beside those of another release of the library. */
#include "everyday.h"

#include "bench.h"
#include "machine.h"
#include "progress.h"
#include "table.h"
#include "team.h"

#include <dlfcn.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

static void *symbol(void *library, const char *name)
{
    void *found = dlsym(library, name);
    if (found == NULL)
        die("the peer is no libomshm: %s", dlerror());
    return found;
}

/* POSIX lets a function's address pass through a void pointer. */
#define THEIRS(name) __extension__(__typeof__(omshm_##name) *) symbol(file, "omshm_" #name),
#define OURS(name) omshm_##name,

/* Its calls of its own functions must not come to ours. */
static struct library load(const char *path)
{
    void *file = dlopen(path, RTLD_NOW | RTLD_DEEPBIND);
    if (file == NULL)
        die("cannot load the peer: %s", dlerror());
    return (struct library){EACH_CALL(THEIRS)};
}

/* Each library creates its own segment, as releases do not share one. */
static double time_once(const struct experiment *experiment, struct workload workload,
                        uint64_t capacity)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = experiment->is_full ? workload.count : capacity;
    options.max_capacity = experiment->is_full ? workload.count : 0;
    expect(workload.library.omshm_open(
        scratch_begin(), OMSHM_CREATE | OMSHM_EXCL | experiment->features, &options, &workload.om));
    scratch_unlink();
    experiment->fill(&workload,
                     experiment->items < workload.count ? experiment->items : workload.count);
    uint64_t start = clock_ns();
    experiment->run(workload);
    double ns = (double)(clock_ns() - start) / (double)workload.count;
    workload.library.omshm_close(workload.om);
    return ns;
}

static const char *words_of_rows(const struct cli_args *args)
{
    const char *words = cli_text(args, "call") != NULL ? cli_text(args, "call") : "";
    for (const struct experiment *row = everyday_experiments; row->name != NULL; row++)
        if (strstr(row->name, words) != NULL)
            return words;
    cli_misuse("--call '%s' names no row; try move, append, record or queue", words);
}

static int run_everyday(const struct cli_args *args)
{
    static const struct column columns[] = {
        {"call", TEXT_COLUMN}, {"ns", 1}, {"peer_ns", 1}, {"ratio", 2}, {NULL, 0}};
    const char *path = cli_text(args, "peer");
    const char *only = words_of_rows(args);
    struct plan plan = plan_from(args, "1", 7);
    size_t count = cli_text(args, "items") != NULL ? plan.items : 1000000;
    uint64_t capacity = cli_count(args, "capacity", 1, UINT32_MAX, 2 * count);
    struct workload ours = {{EACH_CALL(OURS)},
                            .count = count,
                            .items = allocated(count, sizeof(omshm_item)),
                            .chosen = allocated(count, sizeof(omshm_item))};
    struct workload theirs = ours;
    if (path != NULL)
        theirs.library = load(path);
    machine_pin(0);
    table_fit("append and pop, 100 between");
    table_begin("everyday", "Time for each item: medians", columns);
    for (const struct experiment *row = everyday_experiments; row->name != NULL; row++) {
        double ns[MOST_RUNS];
        double peer_ns[MOST_RUNS];
        double ratios[MOST_RUNS];
        if (strstr(row->name, only) == NULL)
            continue;
        progress("%s", row->name);
        for (unsigned run = 0; run < plan.runs; run++) {
            peer_ns[run] = path != NULL ? time_once(row, theirs, capacity) : NAN;
            ns[run] = time_once(row, ours, capacity);
            ratios[run] = peer_ns[run] / ns[run];
        }
        size_t compared = path != NULL ? plan.runs : 0;
        table_row(row->name, median(ns, plan.runs), median(peer_ns, compared),
                  median(ratios, compared));
    }
    free(ours.items);
    free(ours.chosen);
    return plan_done();
}

const struct cli_command everyday_command = {
    .name = "everyday",
    .operands = "",
    .summary = "Time each usual call on one worker, beside another release",
    .details = "Each run has a new segment, attached without flags. Batches have 256 items.\n"
               "Runs alternate with the peer's, and a ratio is the median of its times over ours.",
    .options = {{"items", "N", "items in the segment, and calls in a run (1M)"},
                {"capacity", "N", "of the segment at the start (twice the items)"},
                {"call", "WORDS", "only the rows whose names contain this text"},
                RUNS_OPTION("7"),
                JSON_OPTION,
                {"peer", "LIBRARY", "also run another libomshm.so"}},
    .run = run_everyday,
};
