/*
 * Workers put, replace, look up, claim and finish records until a timer kills them, at any
 * instruction, and are started again. Each keeps a ledger of its own keys, and a successor must
 * find the acknowledged state or that of the one call under way. No job may be lost, or be held by
 * two living workers. A second round does the same to a cache that is always full.
 */
#include "samples.h"
#include "storm.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORKERS 4U
#define OWN_KEYS 200U
#define JOB_LIMIT (1U << 22)
#define KILLS_A_SEGMENT 250U
#define CACHE_BYTES 60000U

struct ledger {
    _Atomic uint64_t seeds[OWN_KEYS]; /* of each key's data, or 0 if it is absent */
    _Atomic uint64_t next_key, next_seed;
};

enum { JOB_QUEUED = 1, JOB_FINISHED = 2 };

static struct {
    struct ledger ledgers[WORKERS];
    _Atomic uint64_t jobs, calls;
    _Atomic uint8_t states[JOB_LIMIT];
    _Atomic uint32_t claims[JOB_LIMIT]; /* as the latest claim showed them */
    _Atomic pid_t holders[JOB_LIMIT];
} * book;

static bool is_cache;
static omshm_record record = OMSHM_RECORD_INIT;

static size_t size_for(uint64_t seed)
{
    return seed % 50 == 0 ? seed % 5000 : seed % 200;
}

static uint32_t key_of(unsigned worker, uint64_t number)
{
    return 1 + worker * OWN_KEYS + (uint32_t)number;
}

/* The seed of its data, or 0. */
static uint64_t look_up(omshm *om, uint32_t key, unsigned flags)
{
    int status = omshm_lookup(om, sample_key(key), flags, &record);
    if (status == OMSHM_ENOKEY)
        return 0;
    REQUIRE_OK(status);
    REQUIRE_THAT(is_sample(&record) && record.data.size == size_for(record.value),
                 "a record is torn");
    return record.value;
}

static void settle(omshm *om, unsigned worker)
{
    struct ledger *ledger = &book->ledgers[worker];
    for (uint64_t number = 0; number < OWN_KEYS; number++) {
        uint64_t seed = look_up(om, key_of(worker, number), 0);
        REQUIRE_THAT(seed == ledger->seeds[number] || (is_cache && seed == 0) ||
                         (number == ledger->next_key && seed == ledger->next_seed),
                     "worker %u has lost a call", worker);
        ledger->seeds[number] = seed;
    }
}

static void change_own(omshm *om, unsigned worker)
{
    struct ledger *ledger = &book->ledgers[worker];
    uint64_t number = random_below(OWN_KEYS);
    uint64_t seed = random_below(4) != 0 ? 1 + random_below(UINT32_MAX) : 0;
    uint32_t key = key_of(worker, number);
    ledger->next_key = OWN_KEYS;
    ledger->next_seed = seed;
    ledger->next_key = number;
    int status = OMSHM_OK;
    if (seed != 0)
        status = put_sample(om, key, seed, size_for(seed),
                            OMSHM_REPLACE | (is_cache ? OMSHM_EVICT : 0), NULL);
    else if (look_up(om, key, 0) != 0)
        status = omshm_delete(om, record.item);
    REQUIRE_OK(is_cache && status == OMSHM_ESTALE ? OMSHM_OK : status);
    ledger->seeds[number] = seed;
}

static void do_job(omshm *queue)
{
    uint64_t job = book->jobs++;
    REQUIRE(job < JOB_LIMIT);
    append_sample(queue, job % 2 ? (uint32_t)job : 0, job, size_for(job));
    book->states[job] |= JOB_QUEUED;
    int status =
        omshm_take(queue, OMSHM_CLAIM | (random_below(8) == 0 ? OMSHM_BACK : 0), 0, &record);
    if (status == OMSHM_EEMPTY)
        return;
    REQUIRE_OK(status);
    job = record.value;
    pid_t before = atomic_exchange(&book->holders[job], getpid());
    REQUIRE_THAT(before == 0 || is_ending(before), "two living workers hold one job");
    REQUIRE(is_sample(&record) &&
            record.claims > atomic_exchange(&book->claims[job], record.claims));
    uint64_t fate = random_below(10);
    if (fate == 0) {
        book->holders[job] = 0;
        REQUIRE_OK(omshm_release(queue, record.item));
    } else if (fate > 2) {
        book->states[job] |= JOB_FINISHED;
        REQUIRE_OK(omshm_delete(queue, record.item));
    }
}

static _Noreturn void work(const char *const names[2], unsigned worker)
{
    omshm *om = attach(names[0], 0);
    omshm *queue = attach(names[1], 0);
    settle(om, worker);
    die_within(1500000);
    for (bool in_section = false;; book->calls++) {
        uint64_t kind = random_below(4000);
        if (kind < 2) {
            REQUIRE_OK(omshm_check(kind ? om : queue));
        } else if (kind < 20) {
            REQUIRE_OK(in_section ? omshm_read_unlock(queue) : omshm_read_lock(queue));
            in_section = !in_section;
        } else if (kind < 1200) {
            do_job(queue);
        } else if (kind < 2200) {
            look_up(om, 1 + (uint32_t)random_below(WORKERS * OWN_KEYS), kind % 2 ? OMSHM_TOUCH : 0);
        } else {
            change_own(om, worker);
        }
    }
}

static pid_t start_worker(const void *context, unsigned worker)
{
    const char *const *names = (const char *const *)context;
    pid_t child = start_child();
    if (child == 0)
        work(names, worker);
    return child;
}

static void audit_jobs(omshm *queue)
{
    REQUIRE_OK(omshm_check(queue));
    while (omshm_take(queue, 0, 0, &record) == OMSHM_OK)
        book->states[record.value] |= JOB_FINISHED;
    REQUIRE_EQUAL(stats_of(queue).items, 0);
    for (uint64_t job = 0; job < book->jobs; job++) {
        REQUIRE_THAT(book->states[job] != JOB_QUEUED, "job %" PRIu64 " is lost", job);
        book->states[job] = 0;
        book->claims[job] = 0;
        book->holders[job] = 0;
    }
    book->jobs = 0;
}

/* Returns how many of the kills fell inside an update. */
static uint64_t storm_two_segments(void)
{
    const char *const names[] = {fresh_name(), fresh_name()};
    omshm_close(create_records(names[0], 16, is_cache ? 300 : 0, is_cache ? CACHE_BYTES : 0));
    omshm_close(create_records(names[1], 16, 0, 0));
    memset(book->ledgers, 0, sizeof book->ledgers);
    replace_the_killed(WORKERS, KILLS_A_SEGMENT, start_worker, (const void *)names);
    omshm *segments[] = {attach(names[0], 0), attach(names[1], 0)};
    for (unsigned worker = 0; worker < WORKERS; worker++)
        settle(segments[0], worker);
    audit_jobs(segments[1]);
    REQUIRE(stats_of(segments[1]).lapsed > 0 && (stats_of(segments[0]).evictions > 0) == is_cache);
    uint64_t repairs = 0;
    for (unsigned i = 0; i < 2; i++) {
        require_no_leak(segments[i]);
        repairs += stats_of(segments[i]).recoveries;
        if (is_cache && i == 0)
            append_sample(segments[i], 0, 0, CACHE_BYTES / 64 * 64 - 8);
        omshm_close(segments[i]);
        REQUIRE_OK(omshm_unlink(names[i]));
    }
    return repairs;
}

START_TEST(no_record_is_torn_or_lost_and_no_job_is_shared_in_a_storm_of_kills)
{
    book = shared_memory(sizeof *book);
    is_cache = _i;
    storm_in_rounds(1000, KILLS_A_SEGMENT, storm_two_segments);
    printf("%" PRIu64 " rounds\n", (uint64_t)book->calls);
    fflush(stdout);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300 + (double)setting("OMSHM_TEST_KILLS", 0) / 20);
    tcase_add_loop_test(tests, no_record_is_torn_or_lost_and_no_job_is_shared_in_a_storm_of_kills,
                        0, 2);
}
