/* One producer and one consumer: how many values get through, and how soon one wakes the consumer.
 */
#include "bench.h"
#include "channel.h"
#include "progress.h"
#include "table.h"
#include "team.h"

#include <unistd.h>

#define WAKINGS 200U
#define PAUSE_US 500U

enum figure { SINGLY, IN_BATCHES, WAKING, HANDOVER_FIGURES };

struct contest {
    uint64_t values;
    unsigned runs;
    bool is_open[CHANNELS];
    double figures[CHANNELS][HANDOVER_FIGURES][MOST_RUNS];
};

static void produce(const struct channel *channel, omshm *om, uint64_t total, size_t at_once)
{
    uint64_t values[MOST_AT_ONCE];
    for (uint64_t sent = 0; sent < total;) {
        size_t count = 0;
        while (count < at_once && sent < total)
            values[count++] = sent++;
        channel->send(om, values, count);
    }
}

static void consume(const struct channel *channel, omshm *om, uint64_t total, size_t at_once)
{
    uint64_t values[MOST_AT_ONCE];
    for (uint64_t received = 0; received < total;)
        for (size_t i = 0, count = channel->receive(om, values, at_once); i < count; i++)
            if (values[i] != received++)
                die("%s: the values came out of order", channel->name);
}

/* Millions a second, as the consumer has them. */
static double stream(const struct channel *channel, const struct worker *worker, uint64_t total,
                     size_t at_once)
{
    team_meet();
    uint64_t start = clock_ns();
    (worker->number == 0 ? produce : consume)(channel, worker->om, total, at_once);
    return (double)total * 1e3 / (double)(clock_ns() - start);
}

/* The median microseconds, as the consumer has them. A value is the time of its sending. */
static double wake(const struct channel *channel, const struct worker *worker)
{
    double delays[WAKINGS] = {0};
    team_meet();
    for (unsigned i = 0; i < WAKINGS; i++) {
        uint64_t values[MOST_AT_ONCE];
        if (worker->number == 0) {
            usleep(PAUSE_US);
            values[0] = clock_ns();
            channel->send(worker->om, values, 1);
        } else {
            channel->receive(worker->om, values, 1);
            delays[i] = (double)(clock_ns() - values[0]) / 1e3;
        }
    }
    return median(delays, WAKINGS);
}

static void work(const struct worker *worker, void *context)
{
    struct contest *contest = context;
    for (unsigned round = 0; round < contest->runs * CHANNELS; round++) {
        const struct channel *channel = &channels[round % CHANNELS];
        if (!contest->is_open[round % CHANNELS])
            continue;
        double figures[HANDOVER_FIGURES];
        figures[SINGLY] = stream(channel, worker, contest->values, 1);
        figures[IN_BATCHES] = stream(channel, worker, contest->values, MOST_AT_ONCE);
        figures[WAKING] = wake(channel, worker);
        for (unsigned i = 0; worker->number == 1 && i < HANDOVER_FIGURES; i++)
            contest->figures[round % CHANNELS][i][round / CHANNELS] = figures[i];
    }
}

static int run_handover(const struct cli_args *args)
{
    static const struct column columns[] = {{"channel", TEXT_COLUMN},
                                            {"million_s", 2},
                                            {"batched_million_s", 2},
                                            {"waking_us", 1},
                                            {NULL, 0}};
    struct plan plan = plan_from(args, "2", 7);
    struct contest *contest = shared_array(1, sizeof *contest);
    contest->values = cli_text(args, "items") != NULL ? plan.items : 1000000;
    contest->runs = plan.runs;
    for (unsigned i = 0; i < CHANNELS; i++)
        contest->is_open[i] = channels[i].open();
    omshm_close(scratch_create(0, 0));
    team_run_with(0, 2, work, contest);
    table_fit("POSIX message queue");
    table_begin("handover", "A producer and a consumer: medians", columns);
    for (unsigned i = 0; i < CHANNELS; i++) {
        unsigned runs = contest->is_open[i] ? plan.runs : 0;
        table_row(channels[i].name, median(contest->figures[i][SINGLY], runs),
                  median(contest->figures[i][IN_BATCHES], runs),
                  median(contest->figures[i][WAKING], runs));
    }
    shared_free(contest, 1, sizeof *contest);
    return plan_done();
}

const struct cli_command handover_command = {
    .name = "handover",
    .operands = "",
    .summary = "Pass values from a producer to a consumer, beside a pipe and other channels",
    .details =
        "The values have 8 bytes, and go singly and then 64 at a time. waking_us is the time\n"
        "from sending one until a consumer that slept has it. The channels take turns.",
    .options = {{"items", "N", "values in a run (1M)"}, RUNS_OPTION("7"), JSON_OPTION},
    .run = run_handover,
};
