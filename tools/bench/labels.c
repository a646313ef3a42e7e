/* The work of relabelling: the paper's Table 2, and the worst single insert. Counts, not times. */
#include "bench.h"
#include "patterns.h"
#include "table.h"

static enum pattern pattern;

static void count_labels(struct share *share)
{
    insert_in_pattern(share, pattern, NULL);
}

static void count(const char *name, struct trial trial, enum pattern chosen)
{
    static const struct phase phase = {"Counting labels", count_labels, 1, 0};
    struct timing timing;
    pattern = chosen;
    trial_run(&trial, (const struct phase *[]){&phase, NULL}, &timing);
    double writes = (double)(timing.after.label_writes - timing.before.label_writes);
    table_row(name, (double)(timing.after.splits - timing.before.splits),
              (double)(timing.after.rebalances - timing.before.rebalances), writes,
              writes / (double)trial.items, timing.figures[0],
              (double)(timing.after.root_locks - timing.before.root_locks));
}

static int run_labels(const struct cli_args *args)
{
    static const struct column columns[] = {
        {"case", TEXT_COLUMN}, {"splits", 0},      {"rebalances", 0}, {"label_writes", 0},
        {"per_insert", 2},     {"most_in_one", 0}, {"root_locks", 0}, {NULL, 0}};
    struct plan plan = plan_from(args, "1", 1);
    struct trial trial = {.relabel_case = plan.first_case,
                          .workers = 1,
                          .items = plan.items,
                          .tree = cli_text(args, "tree")};
    table_begin("labels", "Labels that the inserts wrote", columns);
    for (; trial.relabel_case < plan.end_case; trial.relabel_case++)
        count(case_names[trial.relabel_case], trial, AT_ANCHORS);
    trial.relabel_case = CASE_MAX;
    count("Append", trial, APPENDING);
    count("Zigzag", trial, ZIGZAG);
    return plan_done();
}

const struct cli_command labels_command = {
    .name = "labels",
    .operands = "",
    .summary = "Count relabelling, as in the paper's Table 2",
    .options = {ITEMS_OPTION, CASE_OPTION, TREE_OPTION("flat"), JSON_OPTION},
    .run = run_labels,
};
