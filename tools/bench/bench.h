/* The experiments of omshm-bench, and the options that they share. */
#ifndef BENCH_BENCH_H
#define BENCH_BENCH_H

#include "cli.h"
#include "shapes.h"
#include "trial.h"

#define MOST_RUNS 100U
#define MOST_TEAMS 16U

/* clang-format off */
#define ITEMS_OPTION {"items", "N", "items in the list at the start (10M)"}
#define WORKERS_OPTION(usual) {"workers", "N,N...", "worker processes (" usual ")"}
#define RUNS_OPTION(usual) {"runs", "N", "runs of each measurement (" usual ")"}
#define CASE_OPTION {"case", "NAME", "only No, Few, Many or Max"}
#define TREE_OPTION(usual) {"tree", TREE_VALUE, "the list's shape (" usual ")"}
#define JSON_OPTION {"json", "FILE", "also write the results there"}
/* clang-format on */

struct plan {
    uint64_t items;
    unsigned runs;
    unsigned teams;
    unsigned workers[MOST_TEAMS];
    enum relabel_case first_case, end_case;
};

/* Reads the shared options, given their defaults, and begins the results. */
struct plan plan_from(const struct cli_args *args, const char *workers, unsigned runs);

/* Ends the results, and returns the exit status. */
int plan_done(void);

extern const struct cli_command paper_command, labels_command, strong_command, weak_command;
extern const struct cli_command stability_command, hotspot_command, latency_command, growth_command;
extern const struct cli_command recovery_command, space_command, traces_command, lmdb_command;
extern const struct cli_command snapshot_command, burst_command, pause_command, crowd_command,
    consumers_command;
extern const struct cli_command records_command, claims_command, shift_command, sorted_command;
extern const struct cli_command timers_command, expiry_command;
extern const struct cli_command hold_command, ranks_command, merges_command, mst_command;
extern const struct cli_command connected_command, heaps_command, batches_command;
extern const struct cli_command tree_command, shapes_command, locks_command, everyday_command,
    handover_command;

#endif
