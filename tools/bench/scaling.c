/* The paper's strong scaling, weak scaling and stability experiments. */
#include "bench.h"
#include "calls.h"
#include "machine.h"
#include "table.h"

#include <stdio.h>
#include <string.h>

#define LENGTHS 3U /* of the list, in weak scaling */

/* Each run times all the trials in turn, so that a noisy spell falls on them alike. */
static void time_medians(const struct trial *trials, unsigned count, unsigned runs,
                         double medians[][EXPERIMENTS + 1])
{
    static double samples[MOST_TEAMS][EXPERIMENTS + 1][MOST_RUNS];
    for (unsigned run = 0; run < runs; run++) {
        for (unsigned which = 0; which < count; which++) {
            struct trial trial = trials[which];
            trial.seed = run;
            time_experiments(&trial, medians[which]);
            for (unsigned i = 0; i <= EXPERIMENTS; i++)
                samples[which][i][run] = medians[which][i];
        }
    }
    for (unsigned which = 0; which < count; which++)
        for (unsigned i = 0; i <= EXPERIMENTS; i++)
            medians[which][i] = median(samples[which][i], runs);
}

static int run_strong(const struct cli_args *args)
{
    static const struct column columns[] = {{"case", TEXT_COLUMN}, {"experiment", TEXT_COLUMN},
                                            {"workers", 0},        {"ns", 1},
                                            {"speedup", 2},        {NULL, 0}};
    char powers[96] = "1";
    for (unsigned workers = 2; workers <= machine_processors() && workers <= 1024; workers *= 2)
        snprintf(powers + strlen(powers), sizeof powers - strlen(powers), ",%u", workers);
    struct plan plan = plan_from(args, powers, 3);
    table_begin("strong", "The same work on more workers", columns);
    for (enum relabel_case which = plan.first_case; which < plan.end_case; which++) {
        double ns[MOST_TEAMS][EXPERIMENTS + 1];
        struct trial trials[MOST_TEAMS] = {0};
        for (unsigned team = 0; team < plan.teams; team++)
            trials[team] = (struct trial){
                .relabel_case = which, .workers = plan.workers[team], .items = plan.items};
        time_medians(trials, plan.teams, plan.runs, ns);
        for (unsigned team = 0; team < plan.teams; team++) {
            for (unsigned i = 0; i <= EXPERIMENTS; i++)
                table_row(case_names[which], experiment_names[i], (double)plan.workers[team],
                          ns[team][i], ns[0][i] / ns[team][i]);
        }
    }
    return plan_done();
}

const struct cli_command strong_command = {
    .name = "strong",
    .operands = "",
    .summary = "Strong scaling: add workers",
    .options = {ITEMS_OPTION, WORKERS_OPTION("1,2,4... up to the processors"), RUNS_OPTION("3"),
                CASE_OPTION, JSON_OPTION},
    .run = run_strong,
};

static int run_weak(const struct cli_args *args)
{
    static const struct column columns[] = {{"case", TEXT_COLUMN},
                                            {"experiment", TEXT_COLUMN},
                                            {"workers", 0},
                                            {"items", 0},
                                            {"ns", 1},
                                            {"growth", 2},
                                            {NULL, 0}};
    static const unsigned factors[LENGTHS] = {1, 3, 10};
    struct plan plan = plan_from(args, "2", 1);
    table_begin("weak", "A call's cost on longer lists, beside that of a random load", columns);
    for (unsigned team = 0; team < plan.teams; team++) {
        for (enum relabel_case which = plan.first_case; which < plan.end_case; which++) {
            double ns[LENGTHS][EXPERIMENTS + 1];
            struct trial trials[LENGTHS];
            for (unsigned step = 0; step < LENGTHS; step++)
                trials[step] = (struct trial){.relabel_case = which,
                                              .workers = plan.workers[team],
                                              .items = plan.items * factors[step]};
            time_medians(trials, LENGTHS, plan.runs, ns);
            for (unsigned step = 0; step < LENGTHS; step++) {
                for (unsigned i = 0; i <= EXPERIMENTS; i++)
                    table_row(case_names[which], experiment_names[i], (double)trials[step].workers,
                              (double)trials[step].items, ns[step][i], ns[step][i] / ns[0][i]);
            }
        }
    }
    return plan_done();
}

const struct cli_command weak_command = {
    .name = "weak",
    .operands = "",
    .summary = "Weak scaling: lengthen the list to 3 and 10 times --items",
    .details = "At 100M items it needs 8 GB in /dev/shm, and 3 GB more of memory.",
    .options = {ITEMS_OPTION, WORKERS_OPTION("2"), RUNS_OPTION("1"), CASE_OPTION, JSON_OPTION},
    .run = run_weak,
};

static int run_stability(const struct cli_args *args)
{
    static const struct column columns[] = {{"case", TEXT_COLUMN}, {"workers", 0}, {"run", 0},
                                            {"Insert", 1},         {"Order", 1},   {"Delete", 1},
                                            {"Mixed", 1},          {NULL, 0}};
    struct plan plan = plan_from(args, "2", MOST_RUNS);
    table_begin("stability", "Nanoseconds a call, with new anchors in each run", columns);
    for (unsigned team = 0; team < plan.teams; team++) {
        for (enum relabel_case which = plan.first_case; which < plan.end_case; which++) {
            for (unsigned run = 1; run <= plan.runs; run++) {
                double ns[EXPERIMENTS + 1];
                time_experiments(&(struct trial){.relabel_case = which,
                                                 .workers = plan.workers[team],
                                                 .items = plan.items,
                                                 .seed = run},
                                 ns);
                table_row(case_names[which], (double)plan.workers[team], (double)run, ns[0], ns[1],
                          ns[2], ns[3]);
            }
        }
    }
    return plan_done();
}

const struct cli_command stability_command = {
    .name = "stability",
    .operands = "",
    .summary = "Repeat the experiments, and show every run",
    .options = {ITEMS_OPTION, WORKERS_OPTION("2"), RUNS_OPTION("100"), CASE_OPTION, JSON_OPTION},
    .run = run_stability,
};
