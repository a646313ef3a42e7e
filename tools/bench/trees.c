/* Gilbert's trade-off: what each tree shape costs in usual calls, and saves in the worst one. */
#include "bench.h"
#include "calls.h"
#include "patterns.h"
#include "table.h"
#include "workers.h"

#include <math.h>
#include <string.h>

static const char *const shapes[] = {"flat",
                                     "uniform:256:1",
                                     "uniform:4096:1",
                                     "uniform:256:2",
                                     "uniform:4096:2",
                                     "uniform:65536:2",
                                     "uniform:1048576:2",
                                     "uniform:4096:3",
                                     "uniform:65536:4",
                                     "exponential:256",
                                     "exponential:65536",
                                     "hybrid:65536:4",
                                     "hybrid:65536:8"};

#define SHAPES (sizeof shapes / sizeof shapes[0])

static enum pattern pattern;

/* Each insert's least time so far. Every run does the same work, so that leaves out the noise. */
static uint32_t *least_ns;

static void time_each_insert(struct share *share)
{
    insert_in_pattern(share, pattern, least_ns);
}

struct worst {
    double labels, ns, root_share;
};

static void note_root_share(struct worst *worst, const struct timing *timing)
{
    worst->root_share =
        fmax(worst->root_share, (double)(timing->after.root_locks - timing->before.root_locks) /
                                    (double)(timing->after.inserts - timing->before.inserts));
}

static void find_worst(const struct plan *plan, const char *shape, enum pattern chosen,
                       struct worst *worst)
{
    static const struct phase phase = {"Timing each insert", time_each_insert, 1, 0};
    struct timing timing;
    pattern = chosen;
    memset(least_ns, 0xff, plan->items * sizeof *least_ns);
    for (unsigned run = 0; run < plan->runs; run++) {
        trial_run(
            &(struct trial){
                .relabel_case = CASE_MAX, .workers = 1, .items = plan->items, .tree = shape},
            (const struct phase *[]){&phase, NULL}, &timing);
        worst->labels = fmax(worst->labels, timing.figures[0]);
        note_root_share(worst, &timing);
    }
    for (uint64_t i = 0; i < plan->items; i++)
        worst->ns = fmax(worst->ns, least_ns[i]);
}

/* The shapes take turns in each run, so that a noisy spell falls on all. */
static int run_shapes(const struct cli_args *args)
{
    static const struct column columns[] = {
        {"shape", TEXT_COLUMN}, {"levels", 0},         {"order_ns", 1},
        {"insert_ns", 1},       {"most_labels", 0},    {"longest_us", 1},
        {"root_percent", 5},    {"bytes_per_item", 2}, {NULL, 0}};
    static const struct phase *const phases[] = {&insert_phase, &order_phase, NULL};
    static double ns[SHAPES][2][MOST_RUNS];
    static struct timing timings[SHAPES][2];
    struct plan plan = plan_from(args, "1", 3);
    const char *const chosen[] = {"flat", cli_text(args, "tree")};
    const char *const *names = chosen[1] != NULL ? chosen : shapes;
    size_t count = chosen[1] != NULL ? 2 : SHAPES;
    for (unsigned run = 0; run < plan.runs; run++) {
        for (size_t i = 0; i < count; i++) {
            trial_run(&(struct trial){.relabel_case = CASE_NO,
                                      .workers = 1,
                                      .items = plan.items,
                                      .seed = run,
                                      .tree = names[i]},
                      phases, timings[i]);
            ns[i][0][run] = timings[i][0].ns;
            ns[i][1][run] = timings[i][1].ns;
            table_fit(names[i]);
        }
    }
    least_ns = shared_array(plan.items, sizeof *least_ns);
    table_begin("shapes", "Calls at random places, and the worst insert at one place", columns);
    for (size_t i = 0; i < count; i++) {
        const omshm_stats *stats = &timings[i][0].after;
        struct worst worst = {0, 0, 0};
        note_root_share(&worst, &timings[i][0]);
        find_worst(&plan, names[i], AT_ANCHORS, &worst);
        find_worst(&plan, names[i], ZIGZAG, &worst);
        table_row(names[i], (double)stats->tree_levels, median(ns[i][1], plan.runs),
                  median(ns[i][0], plan.runs), worst.labels, worst.ns / 1000,
                  100 * worst.root_share, (double)stats->bytes / (double)stats->capacity);
    }
    shared_free(least_ns, plan.items, sizeof *least_ns);
    return plan_done();
}

const struct cli_command shapes_command = {
    .name = "shapes",
    .operands = "",
    .summary = "Weigh the tree shapes: Order, an insert, the worst insert and the root's lock",
    .options = {ITEMS_OPTION, RUNS_OPTION("3"), TREE_OPTION("a dozen in turn"), JSON_OPTION},
    .run = run_shapes,
};

/* Returns the sum of the logarithms of the ratios. */
static double compare_with_flat(struct trial trial, unsigned runs, const char *tree)
{
    double ns[2][EXPERIMENTS][MOST_RUNS];
    for (unsigned turn = 0; turn < 2 * runs; turn++) {
        double once[EXPERIMENTS + 1];
        trial.seed = turn / 2;
        trial.tree = turn % 2 ? NULL : tree;
        time_experiments(&trial, once);
        for (unsigned i = 0; i < EXPERIMENTS; i++)
            ns[turn % 2][i][turn / 2] = once[i];
    }
    double sum = 0;
    for (unsigned i = 0; i < EXPERIMENTS; i++) {
        double ours = median(ns[0][i], runs);
        double flat = median(ns[1][i], runs);
        table_row(case_names[trial.relabel_case], experiment_names[i], (double)trial.workers, ours,
                  flat, ours / flat);
        sum += log(ours / flat);
    }
    return sum;
}

static int run_tree(const struct cli_args *args)
{
    static const struct column columns[] = {{"case", TEXT_COLUMN},
                                            {"experiment", TEXT_COLUMN},
                                            {"workers", 0},
                                            {"ns", 1},
                                            {"flat_ns", 1},
                                            {"ratio", 2},
                                            {NULL, 0}};
    struct plan plan = plan_from(args, "1,2", 3);
    const char *tree = cli_text(args, "tree") != NULL ? cli_text(args, "tree") : "uniform";
    table_begin("tree", "Elapsed time for each call, or each round of Mixed: medians", columns);
    double sum = 0;
    for (unsigned team = 0; team < plan.teams; team++)
        for (enum relabel_case which = plan.first_case; which < plan.end_case; which++)
            sum += compare_with_flat((struct trial){.relabel_case = which,
                                                    .workers = plan.workers[team],
                                                    .items = plan.items},
                                     plan.runs, tree);
    unsigned cells = plan.teams * (plan.end_case - plan.first_case) * EXPERIMENTS;
    table_summary("tree_mean", "Geometric mean of the ratios", exp(sum / cells));
    return plan_done();
}

const struct cli_command tree_command = {
    .name = "tree",
    .operands = "",
    .summary = "Time the paper's experiments on a tree, beside the flat list",
    .details = "A ratio is the tree's time over the flat list's.",
    .options = {ITEMS_OPTION, WORKERS_OPTION("1,2"), RUNS_OPTION("3"), CASE_OPTION,
                TREE_OPTION("uniform"), JSON_OPTION},
    .run = run_tree,
};
