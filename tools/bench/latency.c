/* The time of single calls: in the paper's cases, and while the segment doubles. */
#include "bench.h"
#include "progress.h"
#include "table.h"
#include "team.h"

#include <omshm/records.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define EXACT_NS 100000U /* longer calls are counted together, apart from the worst */
#define DOUBLINGS 10U

struct histogram {
    uint64_t total, worst;
    uint32_t counts[EXACT_NS + 1];
};

static struct histogram histogram;

/* Counts the time since `start`, and returns the time now. */
static uint64_t lap(uint64_t start)
{
    uint64_t now = clock_ns();
    uint64_t ns = now - start;
    histogram.total++;
    histogram.counts[ns < EXACT_NS ? ns : EXACT_NS]++;
    histogram.worst = ns > histogram.worst ? ns : histogram.worst;
    return now;
}

static double percentile(double fraction)
{
    uint64_t seen = 0;
    for (unsigned ns = 0; ns < EXACT_NS; ns++) {
        seen += histogram.counts[ns];
        if ((double)seen >= fraction * (double)histogram.total)
            return ns;
    }
    return (double)histogram.worst;
}

static void summarise(double figures[FIGURES])
{
    figures[0] = percentile(0.5);
    figures[1] = percentile(0.999);
    figures[2] = (double)histogram.worst;
}

static uint64_t begin(void)
{
    memset(&histogram, 0, sizeof histogram);
    return clock_ns();
}

static void time_inserts(struct share *share)
{
    for (uint64_t i = 0, now = begin(); i < share->count; i++, now = lap(now))
        expect(omshm_insert_after(share->om, share->anchors[i], i, &share->inserted[i]));
    summarise(share->figures);
}

static void time_orders(struct share *share)
{
    for (uint64_t i = 0, now = begin(); i < share->count; i++, now = lap(now)) {
        int cmp;
        expect(omshm_order(share->om, share->anchors[i], share->anchors[i + 1], &cmp));
        share->order_sum += cmp;
    }
    summarise(share->figures);
}

static void time_deletes(struct share *share)
{
    for (uint64_t i = 0, now = begin(); i < share->count; i++, now = lap(now))
        expect(omshm_delete(share->om, share->inserted[i]));
    summarise(share->figures);
}

static void time_nothing(struct share *share)
{
    for (uint64_t i = 0, now = begin(); i < share->count; i++)
        now = lap(now);
    summarise(share->figures);
}

static const struct column columns[] = {{"case", TEXT_COLUMN}, {"call", TEXT_COLUMN},
                                        {"median_ns", 0},      {"p99.9_ns", 0},
                                        {"worst_ns", 0},       {NULL, 0}};

static int run_latency(const struct cli_args *args)
{
    static const struct phase insert = {"Insert", time_inserts, 1, 0};
    static const struct phase order = {"Order", time_orders, 0, 1};
    static const struct phase remove = {"Delete", time_deletes, -1, 0};
    static const struct phase nothing = {"(clock)", time_nothing, 0, 0};
    static const struct phase *const phases[] = {&insert, &order, &remove, &nothing, NULL};
    struct plan plan = plan_from(args, "1", 1);
    table_begin("latency", "Single calls of the first worker, each with one reading of the clock",
                columns);
    for (enum relabel_case which = plan.first_case; which < plan.end_case; which++) {
        struct timing timings[4];
        trial_run(
            &(struct trial){.relabel_case = which, .workers = plan.workers[0], .items = plan.items},
            phases, timings);
        for (size_t i = 0; phases[i] != NULL; i++)
            table_row(case_names[which], phases[i]->name, timings[i].figures[0],
                      timings[i].figures[1], timings[i].figures[2]);
    }
    return plan_done();
}

const struct cli_command latency_command = {
    .name = "latency",
    .operands = "",
    .summary = "Time single calls: the median, the 99.9th percentile and the worst",
    .details = "The rows of (clock) time nothing, and show what the machine itself adds.",
    .options = {ITEMS_OPTION, {"workers", "N", "worker processes (1)"}, CASE_OPTION, JSON_OPTION},
    .run = run_latency,
};

static pid_t start_daemon(const char *binary, omshm *om)
{
    char program[] = "omshmd";
    char *name = strdup(scratch_name());
    posix_spawnattr_t attributes;
    sigset_t none;
    sigemptyset(&none);
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setsigmask(&attributes, &none);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGMASK);
    pid_t daemon;
    int cause =
        posix_spawnp(&daemon, binary, NULL, &attributes, (char *[]){program, name, NULL}, environ);
    free(name);
    if (cause != 0)
        die("cannot run '%s': %s", binary, strerror(cause));
    for (size_t attached = 0; attached < 2; usleep(10000)) {
        must(omshm_clients(om, NULL, 0, &attached));
        if (waitpid(daemon, NULL, WNOHANG) != 0)
            die("'%s' ended without attaching", binary);
    }
    return daemon;
}

static int append(omshm *om, unsigned features, uint64_t number)
{
    static const char data[100];
    uint64_t key[] = {number, 0};
    return features != 0 ? omshm_put(om, OMSHM_TAIL, (omshm_bytes){key, sizeof key},
                                     (omshm_bytes){data, sizeof data}, number, 0, NULL)
                         : omshm_insert_before(om, OMSHM_TAIL, number, NULL);
}

static void append_through_doublings(uint64_t items, uint64_t rate, unsigned features,
                                     const char *daemon_binary)
{
    progress("Appending through %u doublings", DOUBLINGS);
    /* It stops short of the daemon's 75%, which would set off one more. */
    omshm *om = scratch_create((items * 10 / 7 >> DOUBLINGS) + 1, features);
    pid_t daemon = daemon_binary != NULL ? start_daemon(daemon_binary, om) : 0;
    for (uint64_t i = 0, start = begin(); i < items; i++) {
        uint64_t now;
        while ((now = clock_ns()) < start + i * 1000000000U / rate)
            continue;
        expect(append(om, features, i));
        lap(now);
    }
    omshm_stats stats = OMSHM_STATS_INIT;
    must(omshm_stat(om, &stats));
    if (daemon != 0 && kill(daemon, SIGTERM) == 0)
        waitpid(daemon, NULL, 0);
    omshm_close(om);
    scratch_unlink();
    double figures[FIGURES];
    summarise(figures);
    table_row(daemon != 0 ? "Daemon" : "Alone", features != 0 ? "Put" : "Append", figures[0],
              figures[1], figures[2], (double)(stats.bytes - stats.data_bytes) / (double)items);
}

static int run_growth(const struct cli_args *args)
{
    uint64_t rate = cli_count(args, "rate", 1000, 1000000000, 1000000);
    unsigned features = cli_text(args, "records") != NULL ? OMSHM_RECORDS : 0;
    struct plan plan = plan_from(args, "1", 1);
    static const struct column with_bytes[] = {
        {"case", TEXT_COLUMN}, {"call", TEXT_COLUMN},    {"median_ns", 0}, {"p99.9_ns", 0},
        {"worst_ns", 0},       {"bytes_beyond_data", 1}, {NULL, 0}};
    table_begin("growth", "Appends through ten doublings", with_bytes);
    for (unsigned run = 0; run < plan.runs; run++) {
        append_through_doublings(plan.items, rate, features, NULL);
        if (cli_text(args, "daemon") != NULL)
            append_through_doublings(plan.items, rate, features, cli_text(args, "daemon"));
    }
    return plan_done();
}

const struct cli_command growth_command = {
    .name = "growth",
    .operands = "",
    .summary = "Time single appends through ten doublings, with the daemon and without",
    .options = {{"items", "N", "items to append (10M)"},
                {"rate", "N", "appends a second (1M)"},
                {"records", NULL, "put records with 16-byte keys and 100-byte data"},
                {"daemon", "BINARY", "also run beside this omshmd"},
                RUNS_OPTION("1"),
                JSON_OPTION},
    .run = run_growth,
};
