/* A scheduler with many pending timers, beside Redis with Lua scripts and beanstalkd. */
#include "beanstalk.h"
#include "bench.h"
#include "progress.h"
#include "redis.h"
#include "table.h"
#include "team.h"

#include <inttypes.h>
#include <omshm/lists.h>
#include <omshm/records.h>
#include <stdlib.h>

#define JOB "a job of some 24 letters"
#define MOST_CALLS 20000U
#define US_PER_SECOND UINT64_C(1000000)
#define LEASE_US (60 * US_PER_SECOND)

enum call { SCHEDULE, RESCHEDULE, CANCEL, FINISH, CALLS };
enum side { SORTED, PLAIN, REDIS, BEANSTALK, SIDES };

/* A timer has a number, which is its key, and a time in microseconds since 1970. */
typedef void scheduler(enum call call, uint64_t number, uint64_t due);

/* ---- omshm ---- */

static omshm *timers;
static omshm_record record = OMSHM_RECORD_INIT;

static void call_ours(enum call call, uint64_t number, uint64_t due)
{
    omshm_bytes key = {&number, sizeof number};
    omshm_item item;
    if (call == FINISH) {
        expect(omshm_take(timers, OMSHM_CLAIM, 0, &record));
        expect(omshm_finish(timers, record.item));
    } else if (call == CANCEL) {
        expect(omshm_find(timers, key, &item));
        expect(omshm_delete(timers, item));
    } else {
        expect(omshm_put_timed(timers, OMSHM_TAIL, key, (omshm_bytes){JOB, sizeof JOB - 1}, due,
                               call == RESCHEDULE ? OMSHM_REPLACE : 0, (omshm_times){due * 1000, 0},
                               NULL));
    }
}

/* ---- Redis: a sorted set of times, a hash of jobs, and a sorted set of leases ---- */

static char digests[CALLS + 1][REDIS_DIGEST_BYTES];

static void load_scripts(void)
{
    static const char *const scripts[] = {
        [SCHEDULE] = "if redis.call('HSETNX', 'jobs', ARGV[1], ARGV[3]) == 0 then return 0 end "
                     "return redis.call('ZADD', 'due', ARGV[2], ARGV[1])",
        [RESCHEDULE] = "redis.call('HSET', 'jobs', ARGV[1], ARGV[3]) "
                       "return redis.call('ZADD', 'due', ARGV[2], ARGV[1])",
        [CANCEL] = "redis.call('ZREM', 'due', ARGV[1]) return redis.call('HDEL', 'jobs', ARGV[1])",
        [FINISH] = "redis.call('ZREM', 'leases', ARGV[1]) "
                   "return redis.call('HDEL', 'jobs', ARGV[1])",
        [CALLS] = "local key = redis.call('ZRANGEBYSCORE', 'due', 0, ARGV[1], 'LIMIT', 0, 1)[1] "
                  "redis.call('ZREM', 'due', key) redis.call('ZADD', 'leases', ARGV[2], key) "
                  "return key .. ' ' .. redis.call('HGET', 'jobs', key)"};
    for (size_t i = 0; i <= CALLS; i++)
        redis_ask(digests[i], sizeof digests[i], "SCRIPT LOAD %s", scripts[i]);
}

static void call_redis(enum call call, uint64_t number, uint64_t due)
{
    if (call == FINISH) {
        char job[64];
        uint64_t now = wall_ns() / 1000;
        redis_ask(job, sizeof job, "EVALSHA %s 0 %" PRIu64 " %" PRIu64, digests[CALLS], now,
                  now + LEASE_US);
        number = strtoull(job, NULL, 10);
    }
    redis_call("EVALSHA %s 0 %" PRIu64 " %" PRIu64 " %s", digests[call], number, due, JOB);
}

static void fill_redis(enum call call, uint64_t number, uint64_t due)
{
    redis_send("EVALSHA %s 0 %" PRIu64 " %" PRIu64 " %s", digests[call], number, due, JOB);
}

/* ---- beanstalkd, which has no keys, and moves a delayed job only by a delete and a put ---- */

static uint64_t *ids; /* by number */

static void call_beanstalk(enum call call, uint64_t number, uint64_t due)
{
    if (call == FINISH) {
        beanstalk_send("reserve");
        uint64_t id = beanstalk_expect("RESERVED");
        beanstalk_expect(JOB);
        beanstalk_send("delete %" PRIu64, id);
    } else if (call != SCHEDULE) {
        beanstalk_send("delete %" PRIu64, ids[number]);
    }
    uint64_t now = wall_ns() / 1000;
    if (call <= RESCHEDULE)
        beanstalk_send("put 0 %" PRIu64 " 60 %zu\r\n" JOB,
                       due > now ? (due - now) / US_PER_SECOND : 0, sizeof JOB - 1);
    if (call != SCHEDULE)
        beanstalk_expect("DELETED");
    if (call <= RESCHEDULE)
        ids[number] = beanstalk_expect("INSERTED");
}

/* ---- The rounds ---- */

struct contest {
    uint64_t pending, calls, stride;
    unsigned rounds;
    uint64_t state;
    double ns[SIDES][CALLS][MOST_RUNS];
    double bytes;
};

/* Between a day and two days from now. */
static uint64_t far_time(struct contest *contest, uint64_t now)
{
    return now + 86400 * US_PER_SECOND + random_below(&contest->state, 86400) * US_PER_SECOND +
           random_below(&contest->state, US_PER_SECOND);
}

/*
 * A round's timers are spread over all numbers. It cancels them and schedules them anew, makes them
 * due and finishes them, and puts them back. So as many are pending throughout.
 */
static void time_round(struct contest *contest, scheduler *make, enum side side, unsigned round)
{
    static const struct {
        enum call call;
        bool is_timed, is_due;
    } steps[] = {{RESCHEDULE, true, false}, {CANCEL, true, false}, {SCHEDULE, true, false},
                 {RESCHEDULE, false, true}, {FINISH, true, false}, {SCHEDULE, false, false}};
    uint64_t stride = contest->stride;
    uint64_t offset = 0;
    for (size_t step = 0; step < sizeof steps / sizeof *steps; step++) {
        enum call call = steps[step].call;
        offset =
            call == RESCHEDULE || call == CANCEL ? random_below(&contest->state, stride) : offset;
        uint64_t now = wall_ns() / 1000;
        uint64_t start = clock_ns();
        for (uint64_t i = 0; i < contest->calls; i++)
            make(call, i * UINT64_C(1000003) % contest->calls * stride + offset,
                 steps[step].is_due ? now - i : far_time(contest, now));
        if (steps[step].is_timed)
            contest->ns[side][call][round] = (double)(clock_ns() - start) / (double)contest->calls;
    }
}

static void run_side(struct contest *contest, scheduler *fill, scheduler *make, enum side side)
{
    static const char *const names[] = {"a sorted list", "a plain list", "Redis", "beanstalkd"};
    progress("Timers in %s", names[side]);
    uint64_t now = wall_ns() / 1000;
    for (uint64_t number = 0; number < contest->pending; number++)
        fill(SCHEDULE, number, far_time(contest, now));
    for (unsigned round = 0; round < contest->rounds; round++)
        time_round(contest, make, side, round);
}

static void run_ours(struct contest *contest, enum side side)
{
    omshm *om = timers = scratch_create(0, OMSHM_RECORDS);
    scratch_unlink();
    if (side == SORTED)
        must(omshm_list_open(om, "timers", OMSHM_CREATE | OMSHM_SORTED, &timers));
    run_side(contest, call_ours, call_ours, side);
    omshm_stats stats = OMSHM_STATS_INIT;
    must(omshm_stat(om, &stats));
    must(omshm_check(om));
    if (side == SORTED) {
        contest->bytes = (double)stats.bytes / (double)stats.items;
        omshm_close(timers);
    }
    omshm_close(om);
}

static int run_timers(const struct cli_args *args)
{
    static const char *const names[] = {"Schedule", "Reschedule", "Cancel", "Claim and finish"};
    static const struct column columns[] = {
        {"call", TEXT_COLUMN}, {"ns", 0},          {"plain_ns", 0},         {"redis_ns", 0},
        {"beanstalkd_ns", 0},  {"redis_ratio", 1}, {"beanstalkd_ratio", 1}, {NULL, 0}};
    static struct contest contest;
    struct plan plan = plan_from(args, "1", 7);
    const char *redis = cli_text(args, "redis");
    const char *beanstalk = cli_text(args, "beanstalkd");
    contest.pending = cli_text(args, "items") != NULL ? plan.items : 1000000;
    contest.calls = contest.pending / 10 < MOST_CALLS ? contest.pending / 10 : MOST_CALLS;
    contest.stride = contest.pending / 10 < MOST_CALLS ? 10 : contest.pending / MOST_CALLS;
    contest.rounds = plan.runs;
    run_ours(&contest, SORTED);
    run_ours(&contest, PLAIN);
    if (redis != NULL) {
        redis_start(redis);
        load_scripts();
        run_side(&contest, fill_redis, call_redis, REDIS);
        redis_stop();
    }
    if (beanstalk != NULL) {
        ids = allocated(contest.pending, sizeof *ids);
        beanstalk_start(beanstalk);
        run_side(&contest, call_beanstalk, call_beanstalk, BEANSTALK);
        beanstalk_stop();
        free(ids);
    }
    table_fit(names[FINISH]);
    table_begin("timers", "Timers with keys, in a list that is sorted by their times", columns);
    for (enum call call = SCHEDULE; call < CALLS; call++) {
        double ours = median(contest.ns[SORTED][call], plan.runs);
        double by_redis = median(contest.ns[REDIS][call], redis != NULL ? plan.runs : 0);
        double by_beanstalk =
            median(contest.ns[BEANSTALK][call], beanstalk != NULL ? plan.runs : 0);
        table_row(names[call], ours, median(contest.ns[PLAIN][call], plan.runs), by_redis,
                  by_beanstalk, by_redis / ours, by_beanstalk / ours);
    }
    table_summary("bytes_per_timer", "Bytes a timer, with its key and its job", contest.bytes);
    return plan_done();
}

const struct cli_command timers_command = {
    .name = "timers",
    .operands = "",
    .summary = "Time scheduling, rescheduling, cancelling and finishing among pending timers",
    .details = "plain_ns is for the segment's own list, where the timers lie in no order.",
    .options = {{"items", "N", "pending timers (1M)"},
                RUNS_OPTION("7"),
                REDIS_OPTION,
                {"beanstalkd", "BINARY", "also run the same on this beanstalkd"},
                JSON_OPTION},
    .run = run_timers,
};
