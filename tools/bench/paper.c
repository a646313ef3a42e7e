/* The paper's four experiments in its four cases, singly and in batches, beside the peer. */
#include "bench.h"
#include "peer.h"
#include "table.h"

#include <math.h>

#define BATCHED 3U

static const struct phase *const batches[] = {&insert_many_phase, &order_many_phase,
                                              &delete_many_phase, &loads_phase, NULL};

/* Medians, for one case and one number of workers. NAN where nothing was run. */
struct cell {
    double ours[EXPERIMENTS], peer[EXPERIMENTS], batched[BATCHED + 1];
    double bytes_per_item;
};

struct ratios {
    double log_sum, least;
    unsigned count;
};

static double note_ratio(struct ratios *ratios, double ratio)
{
    ratios->log_sum += log(ratio);
    ratios->least = ratios->count++ == 0 || ratio < ratios->least ? ratio : ratios->least;
    return ratio;
}

static double geometric_mean(const struct ratios *ratios)
{
    return ratios->count != 0 ? exp(ratios->log_sum / ratios->count) : NAN;
}

/* Each run times the peer and then us, so that a noisy spell falls on both. */
static struct cell measure(struct trial trial, unsigned runs, const char *peer)
{
    double ours[EXPERIMENTS][MOST_RUNS];
    double theirs[EXPERIMENTS][MOST_RUNS];
    double batched[BATCHED + 1][MOST_RUNS];
    bool has_batches = trial.relabel_case <= CASE_FEW;
    struct cell cell = {.bytes_per_item = NAN};
    for (unsigned run = 0; run < runs; run++) {
        double peer_ns[EXPERIMENTS] = {0};
        double ns[EXPERIMENTS + 1];
        struct timing timings[BATCHED + 1] = {0};
        trial.seed = run;
        if (peer != NULL)
            peer_time(peer, &trial, peer_ns);
        time_experiments(&trial, ns);
        if (has_batches) {
            trial_run(&trial, batches, timings);
            cell.bytes_per_item =
                (double)timings[0].after.bytes / (double)timings[0].after.capacity;
        }
        for (unsigned i = 0; i < EXPERIMENTS; i++) {
            ours[i][run] = ns[i];
            theirs[i][run] = peer_ns[i];
            batched[i][run] = timings[i].ns;
        }
    }
    for (unsigned i = 0; i < EXPERIMENTS; i++) {
        cell.ours[i] = median(ours[i], runs);
        cell.peer[i] = median(theirs[i], peer != NULL ? runs : 0);
        cell.batched[i] = median(batched[i], has_batches ? runs : 0);
    }
    return cell;
}

static void print_batches(const struct plan *plan, struct cell cells[][CASES])
{
    static const struct column columns[] = {
        {"case", TEXT_COLUMN}, {"call", TEXT_COLUMN}, {"workers", 0}, {"ns", 1},
        {"limit_ns", 1},       {"peer_ns", 1},        {"ratio", 2},   {NULL, 0}};
    table_begin("batches", "Batches, beside one independent random load and the peer's single call",
                columns);
    struct ratios ratios = {0};
    for (unsigned team = 0; team < plan->teams; team++) {
        for (unsigned which = plan->first_case; which < plan->end_case && which <= CASE_FEW;
             which++) {
            const struct cell *cell = &cells[team][which];
            for (unsigned i = 0; i < BATCHED; i++)
                table_row(case_names[which], batches[i]->name, (double)plan->workers[team],
                          cell->batched[i], cell->batched[BATCHED], cell->peer[i],
                          note_ratio(&ratios, cell->peer[i] / cell->batched[i]));
        }
    }
    table_summary("batches_mean", "Geometric mean of the ratios", geometric_mean(&ratios));
    table_summary("bytes_per_item", "Bytes of segment for each item of capacity",
                  cells[0][plan->first_case].bytes_per_item);
}

static int run_paper(const struct cli_args *args)
{
    static const struct column columns[] = {{"case", TEXT_COLUMN},
                                            {"experiment", TEXT_COLUMN},
                                            {"workers", 0},
                                            {"ns", 1},
                                            {"peer_ns", 1},
                                            {"ratio", 2},
                                            {NULL, 0}};
    static struct cell cells[MOST_TEAMS][CASES];
    struct plan plan = plan_from(args, "1,2", 3);
    table_begin("paper", "Elapsed time for each call, or each round of Mixed: medians", columns);
    struct ratios ratios = {0};
    for (unsigned team = 0; team < plan.teams; team++) {
        for (enum relabel_case which = plan.first_case; which < plan.end_case; which++) {
            struct cell *cell = &cells[team][which];
            *cell = measure((struct trial){.relabel_case = which,
                                           .workers = plan.workers[team],
                                           .items = plan.items,
                                           .is_at_defaults = cli_text(args, "huge") == NULL},
                            plan.runs, cli_text(args, "peer"));
            for (unsigned i = 0; i < EXPERIMENTS; i++)
                table_row(case_names[which], experiment_names[i], (double)plan.workers[team],
                          cell->ours[i], cell->peer[i],
                          note_ratio(&ratios, cell->peer[i] / cell->ours[i]));
        }
    }
    table_summary("paper_mean", "Geometric mean of the ratios", geometric_mean(&ratios));
    table_summary("paper_least", "Least ratio", ratios.least);
    if (plan.first_case <= CASE_FEW)
        print_batches(&plan, cells);
    return plan_done();
}

const struct cli_command paper_command = {
    .name = "paper",
    .operands = "",
    .summary = "Time Insert, Order, Delete and Mixed in the paper's four cases",
    .details =
        "Order compares two items, and a round of Mixed is ten comparisons and an insert.\n"
        "A ratio is the peer's time over ours: above 1, omshm is faster. Without --huge both\n"
        "sides have their defaults: omshm takes huge pages, and is attached without flags.",
    .options = {ITEMS_OPTION,
                WORKERS_OPTION("1,2"),
                RUNS_OPTION("3"),
                CASE_OPTION,
                JSON_OPTION,
                {"huge", NULL, "give both sides huge pages, and omshm its page faults beforehand"},
                {"peer", "BINARY", "also run the authors' program, Parallel-OM"}},
    .run = run_paper,
};
