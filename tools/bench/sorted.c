/* A sorted list beside an order-statistics tree under a robust mutex, and Redis's sorted set. */
#include "bench.h"
#include "guards.h"
#include "order_tree.h"
#include "progress.h"
#include "redis.h"
#include "table.h"
#include "team.h"

#include <inttypes.h>
#include <math.h>
#include <omshm/lists.h>
#include <stdlib.h>

#define REDIS_CALLS 20000U

enum call { INSERT, RANK, NTH, CALLS };
enum side { OURS, TREE, REDIS, SIDES };

static struct {
    omshm *list;
    omshm_item *items; /* by number */
    pthread_mutex_t mutex;
} sorted;

/* Each number has a value of its own, in no order. They fit Redis's scores. */
static uint64_t value_of(uint64_t number)
{
    uint64_t mask = (UINT64_C(1) << 52) - 1;
    uint64_t mixed = number * UINT64_C(0x9e3779b97f4a7c15) & mask;
    return (mixed ^ mixed >> 26) * UINT64_C(0xbf58476d1ce4e5b9) & mask;
}

/* These take an item's number, its handle for our RANK, or a position. They return the answer. */
static uint64_t call_ours(enum call call, uint64_t number)
{
    omshm_entry entry = {0, 0};
    size_t count;
    expect(call == INSERT ? omshm_insert_before(sorted.list, OMSHM_TAIL, value_of(number),
                                                &sorted.items[number])
           : call == RANK ? omshm_rank(sorted.list, number, &entry.value)
                          : omshm_range(sorted.list, number, &entry, 1, &count));
    return entry.value;
}

#ifdef HAVE_ORDER_TREE
static uint64_t call_tree(enum call call, uint64_t number)
{
    uint64_t answer = 0;
    lock_robustly(&sorted.mutex);
    if (call == INSERT)
        order_tree_insert(value_of(number));
    else
        answer = call == RANK ? order_tree_rank(value_of(number)) : order_tree_nth(number);
    pthread_mutex_unlock(&sorted.mutex);
    return answer;
}
#endif

static uint64_t call_redis(enum call call, uint64_t number)
{
    if (call == INSERT)
        redis_call("ZADD set %" PRIu64 " %" PRIu64, value_of(number), number);
    else if (call == RANK)
        redis_call("ZRANK set %" PRIu64, number);
    else
        redis_call("ZRANGE set %" PRIu64 " %" PRIu64, number, number);
    return 0;
}

struct figures {
    double ns[SIDES][CALLS][MOST_RUNS];
    uint64_t answers[SIDES]; /* added up */
    double bytes;
};

/* The inserts are the last `calls` of `items`. */
static void time_calls(uint64_t (*make)(enum call, uint64_t), enum side side, uint64_t items,
                       uint64_t calls, unsigned run, struct figures *figures)
{
    uint64_t state = run;
    uint64_t *arguments = allocated(calls, sizeof *arguments);
    for (enum call call = INSERT; call < CALLS; call++) {
        for (uint64_t i = 0; i < calls; i++) {
            uint64_t number = call == INSERT ? items - calls + i : random_below(&state, items);
            arguments[i] = side == OURS && call == RANK ? sorted.items[number] : number;
        }
        uint64_t start = clock_ns();
        for (uint64_t i = 0; i < calls; i++)
            figures->answers[side] += make(call, arguments[i]);
        figures->ns[side][call][run] = (double)(clock_ns() - start) / (double)calls;
    }
    free(arguments);
}

static void run_ours(uint64_t items, unsigned run, struct figures *figures)
{
    omshm *om = scratch_create(16, 0);
    scratch_unlink();
    must(omshm_list_open(om, "sorted", OMSHM_CREATE | OMSHM_SORTED, &sorted.list));
    for (uint64_t i = 0; i < items - items / 10; i++)
        call_ours(INSERT, i);
    time_calls(call_ours, OURS, items, items / 10, run, figures);
    omshm_stats stats = OMSHM_STATS_INIT;
    must(omshm_stat(om, &stats));
    figures->bytes = (double)stats.bytes / (double)items;
    omshm_close(sorted.list);
    omshm_close(om);
}

static void run_tree(uint64_t items, unsigned run, struct figures *figures)
{
    for (enum call call = INSERT; call < CALLS; call++)
        figures->ns[TREE][call][run] = NAN;
#ifdef HAVE_ORDER_TREE
    for (uint64_t i = 0; i < items - items / 10; i++)
        call_tree(INSERT, i);
    time_calls(call_tree, TREE, items, items / 10, run, figures);
    order_tree_clear();
    if (figures->answers[TREE] != figures->answers[OURS])
        die("the list and the tree have given different answers");
#else
    (void)items;
#endif
}

static void run_redis(const char *binary, uint64_t items, unsigned run, struct figures *figures)
{
    uint64_t calls = items / 10 < REDIS_CALLS ? items / 10 : REDIS_CALLS;
    redis_start(binary);
    for (uint64_t i = 0; i < items - calls; i++)
        redis_send("ZADD set %" PRIu64 " %" PRIu64, value_of(i), i);
    redis_call("PING");
    time_calls(call_redis, REDIS, items, calls, run, figures);
    redis_stop();
}

static int run_sorted(const struct cli_args *args)
{
    static const char *const names[] = {"Insert", "Rank", "N-th"};
    static const struct column columns[] = {
        {"call", TEXT_COLUMN}, {"ns", 0},          {"tree_ns", 0}, {"redis_ns", 0},
        {"tree_ratio", 2},     {"redis_ratio", 1}, {NULL, 0}};
    static struct figures figures;
    struct plan plan = plan_from(args, "1", 5);
    uint64_t items = cli_text(args, "items") != NULL ? plan.items : 1000000;
    const char *redis = cli_text(args, "redis");
    sorted.items = allocated(items, sizeof *sorted.items);
    make_robust(&sorted.mutex);
    for (unsigned run = 0; run < plan.runs; run++) {
        progress("Run %u of %u", run + 1, plan.runs);
        run_ours(items, run, &figures);
        run_tree(items, run, &figures);
        if (redis != NULL)
            run_redis(redis, items, run, &figures);
    }
    table_begin("sorted", "A sorted list, with random values and positions", columns);
    for (enum call call = INSERT; call < CALLS; call++) {
        double ours = median(figures.ns[OURS][call], plan.runs);
        double tree = median(figures.ns[TREE][call], plan.runs);
        double theirs = median(figures.ns[REDIS][call], redis != NULL ? plan.runs : 0);
        table_row(names[call], ours, tree, theirs, tree / ours, theirs / ours);
    }
    table_summary("bytes_per_item", "Bytes an item", figures.bytes);
    free(sorted.items);
    return plan_done();
}

const struct cli_command sorted_command = {
    .name = "sorted",
    .operands = "",
    .summary = "Time a sorted list's inserts, ranks and positions",
    .details =
        "The tree is libstdc++'s order-statistics tree under a robust mutex, in a build that\n"
        "has a C++ compiler. The inserts that are timed are the last tenth.",
    .options = {{"items", "N", "items in the list at the end (1M)"},
                RUNS_OPTION("5"),
                REDIS_OPTION,
                JSON_OPTION},
    .run = run_sorted,
};
