/* Coulombe's benchmark: fill many queues, merge them all, and drain the one that is left. */
#include "bench.h"
#include "progress.h"
#include "table.h"
#include "team.h"

#include <omshm/queue.h>
#include <stdatomic.h>
#include <stdio.h>

enum stage { CREATE, INSERT, MERGE, FIRST_POP, DRAIN, STAGES };

struct experiment {
    uint64_t queues, each;
    unsigned width;
    omshm_queue *handles;
    uint64_t marks[STAGES + 1]; /* the time before each stage */
    uint64_t bytes[2];          /* of the segment, before and after the first */
    _Atomic uint64_t merged, popped;
};

static void begin_stage(const struct worker *worker, struct experiment *experiment,
                        enum stage stage)
{
    team_meet();
    omshm_stats stats = OMSHM_STATS_INIT;
    if (worker->number == 0 && stage <= INSERT) {
        must(omshm_stat(worker->om, &stats));
        experiment->bytes[stage] = stats.bytes;
    }
    if (worker->number == 0)
        experiment->marks[stage] = clock_ns();
    team_meet();
}

static void work(const struct worker *worker, void *context)
{
    struct experiment *experiment = context;
    omshm *om = worker->om;
    omshm_queue *handles = experiment->handles;
    uint64_t first = experiment->queues * worker->number / worker->count;
    uint64_t end = experiment->queues * (worker->number + 1) / worker->count;
    uint64_t state = (uint64_t)worker->number << 50;
    begin_stage(worker, experiment, CREATE);
    for (uint64_t i = first; i < end; i++)
        expect(omshm_queue_open(om, NULL, experiment->width, 0, &handles[i]));
    begin_stage(worker, experiment, INSERT);
    for (uint64_t i = first * experiment->each; i < end * experiment->each; i++)
        expect(omshm_queue_push(om, handles[i / experiment->each], hold_increment(&state), i));
    begin_stage(worker, experiment, MERGE);
    uint64_t merges = 0;
    for (uint64_t i = first + (first == 0); i < end; i++) {
        int merged;
        expect(omshm_queue_merge(om, handles[i], handles[random_below(&state, i)], &merged));
        merges += (uint64_t)merged;
    }
    experiment->merged += merges;
    begin_stage(worker, experiment, FIRST_POP);
    uint64_t pops = worker->number == 0 && omshm_queue_pop(om, handles[0], 0, NULL) == OMSHM_OK;
    begin_stage(worker, experiment, DRAIN);
    while (omshm_queue_pop(om, handles[first], 0, NULL) == OMSHM_OK)
        pops++;
    experiment->popped += pops;
    begin_stage(worker, experiment, STAGES);
}

static void measure(struct experiment plan, unsigned workers)
{
    progress("Width %u on %u worker%s", plan.width, workers, workers == 1 ? "" : "s");
    struct experiment *experiment = shared_array(1, sizeof *experiment);
    *experiment = plan;
    omshm *om = scratch_create(0, OMSHM_QUEUES);
    team_run(workers, work, experiment);
    must(omshm_check(om));
    omshm_close(om);
    if (experiment->merged != plan.queues - 1 || experiment->popped != plan.queues * plan.each)
        die("a merge or an element has been lost");
    double ns[STAGES];
    for (enum stage stage = CREATE; stage < STAGES; stage++)
        ns[stage] = (double)(experiment->marks[stage + 1] - experiment->marks[stage]);
    double queues = (double)plan.queues;
    double elements = queues * (double)plan.each;
    char text[16];
    snprintf(text, sizeof text, "%u", workers);
    table_row(text, (double)plan.width,
              (double)(experiment->bytes[1] - experiment->bytes[0]) / queues, ns[CREATE] / queues,
              ns[INSERT] / elements, ns[MERGE] / (queues - 1), ns[FIRST_POP] / 1e6,
              ns[DRAIN] / elements);
    shared_free(experiment, 1, sizeof *experiment);
}

static int run_merges(const struct cli_args *args)
{
    static const struct column columns[] = {
        {"workers", TEXT_COLUMN}, {"width", 0},   {"empty_bytes", 0},
        {"create_ns", 0},         {"push_ns", 0}, {"merge_ns", 0},
        {"first_pop_ms", 1},      {"pop_ns", 0},  {NULL, 0}};
    struct experiment experiment = {.queues = cli_count(args, "queues", 2, 100000000, 65536),
                                    .each = cli_count(args, "each", 1, 100000000, 256)};
    struct plan plan = plan_from(args, "1,2", 1);
    experiment.handles = shared_array(experiment.queues, sizeof *experiment.handles);
    table_begin("merges", "Creating queues, filling them, merging them all and draining them",
                columns);
    for (unsigned team = 0; team < plan.teams; team++)
        for (experiment.width = 1; experiment.width <= 8; experiment.width *= 2)
            measure(experiment, plan.workers[team]);
    return plan_done();
}

const struct cli_command merges_command = {
    .name = "merges",
    .operands = "",
    .summary = "Fill many priority queues, merge them into one, and drain that",
    .options = {{"queues", "N", "queues (65536)"},
                {"each", "N", "elements in each (256)"},
                WORKERS_OPTION("1,2"),
                JSON_OPTION},
    .run = run_merges,
};
