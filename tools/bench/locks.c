/*
 * How long the locks are held, and how many inserts a second each can therefore let through.
 *
 * One worker inserts at random places. Another interrupts it at random instants, and asks which
 * locks it holds. A lock's share of those samples is its share of the inserter's time.
 */
#include "bench.h"
#include "progress.h"
#include "table.h"
#include "team.h"

#include <math.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <unistd.h>

#define LONGEST_PAUSE_NS 60000U
#define FEWEST_HITS 20U /* samples that show a lock, below which they say too little */
#define ROUND_TRIPS 100000U

static const struct {
    const char *name;
    uint32_t bit;
} locks[] = {{"group", OMSHM_LOCK_GROUP},
             {"node", OMSHM_LOCK_NODE},
             {"root", OMSHM_LOCK_LIST},
             {"pool", OMSHM_LOCK_POOL}};

enum { GROUP, NODE, ROOT, POOL, LOCKS };

struct board {
    _Atomic uint64_t ball; /* which the two workers pass to and fro */
    _Atomic pid_t inserter;
    _Atomic bool is_parked, is_done;
    uint64_t items, samples, hits[LOCKS];
    double pass_ns, insert_ns;
    const omshm_item *anchors;
    omshm_stats before, after;
};

static struct board *board;

static void spin_or_yield(unsigned *spins)
{
    if (++*spins % 1024 == 0)
        sched_yield(); /* for a machine with one processor */
}

static void park(int signal)
{
    (void)signal;
    board->is_parked = true;
    for (unsigned spins = 0; board->is_parked;)
        spin_or_yield(&spins);
}

static void time_passing(const struct worker *worker)
{
    team_meet();
    uint64_t start = clock_ns();
    for (uint64_t turn = worker->number; turn < 2 * ROUND_TRIPS; turn += 2) {
        for (unsigned spins = 0; board->ball != turn;)
            spin_or_yield(&spins);
        board->ball = turn + 1;
    }
    if (worker->number == 0)
        board->pass_ns = (double)(clock_ns() - start) / (2 * ROUND_TRIPS);
}

static void insert(omshm *om)
{
    uint64_t start = clock_ns();
    for (uint64_t i = 0; i < board->items; i++)
        expect(omshm_insert_after(om, board->anchors[i], i, NULL));
    board->insert_ns = (double)(clock_ns() - start) / (double)board->items;
    board->is_done = true;
}

static void sample(omshm *om)
{
    for (uint64_t state = 0; !board->is_done; board->is_parked = false) {
        uint64_t due = clock_ns() + random_below(&state, LONGEST_PAUSE_NS);
        for (unsigned spins = 0; clock_ns() < due;)
            spin_or_yield(&spins);
        kill(board->inserter, SIGUSR1);
        for (unsigned spins = 0; !board->is_parked;)
            spin_or_yield(&spins);
        omshm_client clients[4];
        size_t count;
        must(omshm_clients(om, clients, 4, &count));
        board->samples += !board->is_done;
        for (size_t i = 0; i < count && i < 4; i++)
            for (unsigned lock = 0; lock < LOCKS; lock++)
                board->hits[lock] += (clients[i].locks & locks[lock].bit) != 0;
    }
}

static void work(const struct worker *worker, void *unused)
{
    (void)unused;
    if (worker->number == 0) {
        board->inserter = getpid();
        sigaction(SIGUSR1, &(struct sigaction){.sa_handler = park, .sa_flags = SA_RESTART}, NULL);
        must(omshm_stat(worker->om, &board->before));
    }
    if (worker->count == 2)
        time_passing(worker);
    if (worker->number == 0)
        insert(worker->om);
    else
        sample(worker->om);
    team_meet();
    if (worker->number == 0)
        must(omshm_stat(worker->om, &board->after));
}

/* With one worker it times the inserts, and with two it samples them. */
static struct board run_once(uint64_t items, const char *shape, unsigned workers)
{
    omshm_item *first = half_full_list(&(struct trial){.items = items, .tree = shape});
    omshm_item *anchors = allocated(items, sizeof *anchors);
    for (uint64_t i = 0, state = 0; i < items; i++)
        anchors[i] = first[random_below(&state, items)];
    *board = (struct board){
        .items = items, .anchors = anchors, .before = OMSHM_STATS_INIT, .after = OMSHM_STATS_INIT};
    team_run(workers, work, NULL);
    free(anchors);
    free(first);
    return *board;
}

static void report(uint64_t items, const char *shape)
{
    double insert_ns = run_once(items, shape, 1).insert_ns;
    struct board seen = run_once(items, shape, 2);
    double splits = (double)(seen.after.splits - seen.before.splits);
    bool is_tree = seen.after.tree_levels != 0;
    /* Indices come 1,024 at a time, and a tree's groups 64. */
    double holds[LOCKS] = {[GROUP] = (double)items + splits,
                           [NODE] = is_tree ? splits : 0,
                           [ROOT] = (double)(seen.after.root_locks - seen.before.root_locks),
                           [POOL] = (double)items / 1024 + (is_tree ? splits / 64 : 0)};
    for (unsigned lock = 0; lock < LOCKS; lock++) {
        if (holds[lock] == 0)
            continue;
        double inserts = (double)items / holds[lock];
        double share = (double)seen.hits[lock] / (double)seen.samples;
        double hold_ns = seen.hits[lock] >= FEWEST_HITS ? share * insert_ns * inserts : NAN;
        table_row(shape, locks[lock].name, inserts, (double)seen.hits[lock], hold_ns, seen.pass_ns,
                  1000 * inserts / (hold_ns + seen.pass_ns), 1000 / insert_ns);
    }
}

static int run_locks(const struct cli_args *args)
{
    static const struct column columns[] = {
        {"shape", TEXT_COLUMN}, {"lock", TEXT_COLUMN}, {"inserts_a_hold", 1},
        {"samples", 0},         {"hold_ns", 0},        {"pass_ns", 0},
        {"ceiling_m", 1},       {"one_core_m", 1},     {NULL, 0}};
    struct plan plan = plan_from(args, "1", 1);
    const char *tree = cli_text(args, "tree") != NULL ? cli_text(args, "tree") : "uniform";
    board = shared_array(1, sizeof *board);
    table_fit(tree);
    table_begin("locks", "Holds of each lock, and the millions of inserts a second that one allows",
                columns);
    report(plan.items, "flat");
    report(plan.items, tree);
    return plan_done();
}

const struct cli_command locks_command = {
    .name = "locks",
    .operands = "",
    .summary = "Measure how long each lock is held, and the ceiling that follows",
    .details =
        "A ceiling is for one lock of its kind: the inserts for each hold, over the time to\n"
        "hold it and to pass its cache line to another processor.",
    .options = {ITEMS_OPTION, TREE_OPTION("uniform"), JSON_OPTION},
    .run = run_locks,
};
