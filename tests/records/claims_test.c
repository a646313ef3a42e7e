/* Claims and the waits of omshm_take(), on real processes. Costs are counted in steps. */
#include "crash_points.h"
#include "holder.h"
#include "records/layout.h"
#include "samples.h"
#include "segment/liveness.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

static omshm_record record = OMSHM_RECORD_INIT;

/* A child that claims so many items and stops. */
static pid_t start_claimant(omshm *om, unsigned count)
{
    pid_t child = start_child();
    if (child == 0) {
        while (count-- > 0)
            take_one(om, OMSHM_CLAIM);
        stop_self();
        omshm_close(om);
        idle_for_ever();
    }
    REQUIRE(has_stopped(child));
    return child;
}

/* A child that exits once it has taken an item that was claimed so often. */
static pid_t start_consumer(omshm *om, uint32_t claims)
{
    pid_t child = start_child();
    if (child == 0)
        _exit(omshm_take(om, 0, -1, &record) != OMSHM_OK || record.claims != claims);
    await_sleep(child);
    return child;
}

START_TEST(a_stopped_claimant_keeps_its_job_until_it_dies_or_closes)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    omshm_item job = append_sample(om, 1, 1, 10);
    pid_t claimant = start_claimant(om, 1);
    REQUIRE_STATUS(omshm_take(om, 0, 150, &record), OMSHM_EEMPTY);
    REQUIRE_STATUS(omshm_pop_front(om, 0, NULL), OMSHM_EEMPTY);
    REQUIRE_STATUS(omshm_release(om, job), OMSHM_EINVAL);
    REQUIRE(omshm_read(om, job, &record) == OMSHM_OK && record.state == OMSHM_RECORD_CLAIMED);
    omshm_client clients[2];
    size_t count;
    REQUIRE(omshm_clients(om, clients, 2, &count) == OMSHM_OK && count == 2);
    for (size_t i = 0; i < count; i++)
        REQUIRE(!(clients[i].state & OMSHM_CLIENT_CLAIMING) ==
                (clients[i].pid != (uint32_t)claimant));
    pid_t consumer = start_consumer(om, 1);
    kill(claimant, _i ? SIGCONT : SIGKILL);
    join_child(consumer);
    omshm_stats stats = stats_of(om);
    REQUIRE(stats.items == 0 && stats.claimed == 0 && stats.lapsed == 1);
}
END_TEST

START_TEST(all_of_a_dead_claimants_jobs_reach_the_sleepers)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    for (unsigned i = 0; i < 100; i++)
        append_sample(om, 0, i, 10);
    pid_t claimant = start_claimant(om, 100);
    for (unsigned i = 0; i < 100; i++)
        start_consumer(om, 1);
    kill_child(claimant);
    for (unsigned i = 0; i < 100; i++)
        join_child(-1);
    require_no_leak(om);
}
END_TEST

START_TEST(an_item_among_claimed_ones_and_a_release_wake_a_sleeper)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    omshm_item *items = fill(om, 500);
    for (unsigned i = 0; i < 500; i++)
        take_one(om, OMSHM_CLAIM);
    for (unsigned i = 0; i < 500; i += 99) {
        pid_t consumer = start_consumer(om, 0);
        REQUIRE_OK(omshm_insert_after(om, items[i], 0, NULL));
        join_child(consumer);
        consumer = start_consumer(om, 1);
        REQUIRE_OK(omshm_release(om, items[i]));
        join_child(consumer);
    }
    free(items);
    require_no_leak(om);
}
END_TEST

static void *claim_one(void *om)
{
    take_one(om, OMSHM_CLAIM);
    return NULL;
}

START_TEST(a_claim_outlasts_its_thread_and_does_not_pass_to_a_child)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    omshm_item job = append(om, 0);
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, claim_one, om) == 0 && pthread_join(thread, NULL) == 0);
    pid_t child = start_child();
    if (child == 0) {
        REQUIRE_STATUS(omshm_release(om, job), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_take(om, OMSHM_CLAIM, 0, &record), OMSHM_EEMPTY);
        omshm_close(om);
        _exit(0);
    }
    join_child(child);
    REQUIRE_STATUS(omshm_take(om, 0, 50, &record), OMSHM_EEMPTY);
    REQUIRE_OK(omshm_release(om, job));
    REQUIRE_EQUAL(take_one(om, OMSHM_CLAIM)->claims, 2);
}
END_TEST

START_TEST(the_entries_of_closed_claimants_are_used_again)
{
    const char *name = fresh_name();
    omshm *om = create_records(name, 16, 0, 0);
    omshm_item job = append(om, 0);
    for (uint32_t times = 1; times <= 3000; times++) {
        omshm *other = attach(name, 0);
        REQUIRE_EQUAL(take_one(other, OMSHM_CLAIM)->claims, times);
        REQUIRE(times % 2 == 0 || omshm_release(other, job) == OMSHM_OK);
        omshm_close(other);
    }
    require_no_leak(om);
}
END_TEST

enum pattern { AT_THE_FRONT, AT_THE_BACK, RETRIES, URGENT_JOBS, SLIDING, PATTERNS };

static uint64_t steps_behind(unsigned claims, enum pattern pattern)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    omshm_item *items = fill(om, claims + 4000);
    unsigned flags = pattern == AT_THE_BACK ? OMSHM_BACK : 0;
    for (unsigned i = 0; i < claims; i++)
        take_one(om, OMSHM_CLAIM | flags);
    uint64_t before = steps_taken();
    for (unsigned i = 0; i < 2000; i++) {
        if (pattern == RETRIES)
            REQUIRE_OK(omshm_release(om, items[random_below(claims)]));
        if (pattern == URGENT_JOBS)
            REQUIRE_OK(omshm_insert_after(om, OMSHM_HEAD, 0, NULL));
        if (pattern == SLIDING)
            REQUIRE_OK(omshm_delete(om, items[i]));
        if (pattern >= RETRIES)
            take_one(om, pattern == URGENT_JOBS ? 0 : OMSHM_CLAIM);
        if (pattern != SLIDING)
            take_one(om, flags);
    }
    uint64_t steps = steps_taken() - before;
    free(items);
    require_no_leak(om);
    omshm_close(om);
    return steps;
}

START_TEST(a_take_costs_no_more_behind_more_claims)
{
    REQUIRE(steps_behind(100000, (enum pattern)_i) < 2 * steps_behind(200, (enum pattern)_i));
    REQUIRE(_i > AT_THE_BACK ||
            steps_behind(10000, (enum pattern)_i) < 3 * steps_behind(0, (enum pattern)_i));
}
END_TEST

static uint64_t steps_to_evict_behind(unsigned claims, unsigned victims)
{
    omshm *om = create_records(fresh_name(), 16, 0, UINT64_C(64) * (1 + victims));
    omshm_item spared = append_sample(om, 0, 0, 10);
    free(fill(om, claims));
    for (unsigned i = 0; i <= claims; i++)
        take_one(om, OMSHM_CLAIM);
    REQUIRE_OK(omshm_release(om, spared));
    for (unsigned i = 0; i < victims; i++)
        append_sample(om, 0, 0, 10);
    uint64_t before = steps_taken();
    REQUIRE_OK(
        omshm_put(om, spared, NO_BYTES, sample_data(0, 64 * victims - 8), 0, OMSHM_EVICT, NULL));
    REQUIRE_EQUAL(stats_of(om).evictions, victims);
    return steps_taken() - before;
}

START_TEST(an_eviction_jumps_the_claims_behind_a_spared_item)
{
    REQUIRE(steps_to_evict_behind(50000, 100) < 2 * steps_to_evict_behind(500, 100));
}
END_TEST

/* The one item that could go lies before the claims, and is too small. */
static uint64_t steps_to_refuse_before(size_t claims)
{
    omshm *om = create_records(fresh_name(), 16, 0, claims * 64);
    omshm_item first = append_sample(om, 0, 0, 8);
    for (size_t i = 1; i < claims; i++)
        append_sample(om, 0, 0, 8);
    for (size_t i = 0; i < claims; i++)
        take_one(om, OMSHM_CLAIM);
    REQUIRE_OK(omshm_release(om, first));
    REQUIRE_STATUS(put_sample(om, 0, 0, 1000, OMSHM_EVICT, NULL), OMSHM_EFULL);
    uint64_t steps = steps_taken();
    REQUIRE_STATUS(put_sample(om, 0, 0, 1000, OMSHM_EVICT, NULL), OMSHM_EFULL);
    steps = steps_taken() - steps;
    REQUIRE_EQUAL(stats_of(om).items, claims);
    omshm_close(om);
    return steps;
}

START_TEST(a_refused_eviction_does_not_walk_the_claims)
{
    REQUIRE(steps_to_refuse_before(50000) < 2 * steps_to_refuse_before(500));
}
END_TEST

static void *sleep_in_a_take(void *om)
{
    omshm_take(om, 0, -1, NULL);
    return NULL;
}

static bool is_watching(const omshm *om, pid_t process)
{
    bool found = false;
    for (unsigned place = 0; place < 2; place++) {
        uint32_t serial = pair_low(LOAD(&own_list(view_newest(om))->consumers.watchers[place]));
        for (uint32_t slot = 0; slot < slots_used(om); slot++) {
            uint64_t token = LOAD(&om->slots[slot].owner);
            found |=
                (uint32_t)(token >> TOKEN_PID_BITS) == serial && (pid_t)token_pid(token) == process;
        }
    }
    return found;
}

/* The claimant's own sleepers come first in the queue, and would die with it. */
START_TEST(a_sleeper_of_another_attachment_watches_a_claimant)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    append_sample(om, 1, 1, 10);
    take_one(om, OMSHM_CLAIM);
    pthread_t thread;
    for (int i = 0; i < 4; i++)
        REQUIRE(pthread_create(&thread, NULL, sleep_in_a_take, om) == 0);
    while (!is_watching(om, getpid()))
        sleep_ms(1);
    pid_t consumers[] = {start_consumer(om, 1), start_consumer(om, 1)};
    while (!is_watching(om, consumers[0]) && !is_watching(om, consumers[1]))
        sleep_ms(1);
    bool second = is_watching(om, consumers[1]);
    kill_child(consumers[second]);
    while (!is_watching(om, consumers[!second]))
        sleep_ms(1);
    kill_child(consumers[!second]);
}
END_TEST

static uint64_t steps_to_empty_from_the_back(unsigned count)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    free(fill(om, count));
    REQUIRE_OK(omshm_read_lock(om));
    uint64_t before = steps_taken();
    while (count-- > 0)
        REQUIRE_EQUAL(take_one(om, OMSHM_BACK)->value, count);
    REQUIRE_STATUS(omshm_take(om, OMSHM_BACK, 0, NULL), OMSHM_EEMPTY);
    return steps_taken() - before;
}

START_TEST(ghosts_at_the_back_of_a_plain_list_are_crossed_once)
{
    REQUIRE(steps_to_empty_from_the_back(50000) < 20 * steps_to_empty_from_the_back(5000));
}
END_TEST

START_TEST(no_put_does_much_work_while_the_index_grows)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    for (uint32_t key = 1; key < 300000 / setting("OMSHM_TEST_SLOWDOWN", 1); key++) {
        uint64_t before = steps_taken();
        append_sample(om, key, 0, 0);
        REQUIRE(steps_taken() - before < 5000);
    }
    uint64_t before = steps_taken();
    for (uint32_t key = 1; key <= 10000; key++)
        REQUIRE_OK(omshm_lookup(om, sample_key(key), 0, &record));
    REQUIRE(steps_taken() - before < 2 * 10000);
}
END_TEST

static void do_nothing(int number)
{
    (void)number;
}

/* What a take waits for: an item, on either kind of segment, or a lock. */
static omshm *set_a_wait(int kind, const char **name, pid_t *holder)
{
    if (kind < 2)
        return kind ? create_records(*name = fresh_name(), 16, 0, 0)
                    : create_segment(*name = fresh_name(), 16, 0);
    static struct stage stage;
    stage = set_stage();
    *holder = start_holder(&stage);
    return attach(*name = stage.name, 0);
}

/* The daemon's doubling takes time in proportion to the segment's size. */
START_TEST(puts_get_memory_while_another_process_doubles_the_capacity)
{
    const char *name = fresh_name();
    omshm_close(create_records(name, 4000, 0, 0));
    omshm *om = attach_with_timeout(name, 20);
    while (stats_of(om).items < 3000)
        append_sample(om, 0, 0, 1000);
    pid_t keeper = start_child();
    if (keeper == 0) {
        REQUIRE_OK(omshm_maintain(om, 75, 0));
        crash_arm(1, "space.c", stop_self);
        _exit(omshm_reserve(om, 8000) != OMSHM_OK);
    }
    REQUIRE(has_stopped(keeper));
    while (stats_of(om).items < 4000)
        append_sample(om, 0, 0, 1250);
    kill_child(keeper);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

START_TEST(a_timeout_a_signal_and_an_unlink_each_end_a_wait)
{
    const char *name;
    pid_t holder = 0;
    omshm *om = set_a_wait(_i, &name, &holder);
    uint64_t start = now_ms();
    REQUIRE_STATUS(omshm_take(om, OMSHM_WHILE_LINKED, 30, &record),
                   holder ? OMSHM_ETIMEDOUT : OMSHM_EEMPTY);
    REQUIRE(now_ms() - start >= 29);

    struct sigaction action = {.sa_handler = do_nothing, .sa_flags = SA_RESTART};
    REQUIRE(sigaction(SIGUSR1, &action, NULL) == 0);
    pid_t taker = getpid();
    pid_t child = start_child();
    if (child == 0)
        for (;; sleep_ms(5))
            kill(taker, SIGUSR1);
    REQUIRE_STATUS(omshm_take(om, 0, -1, &record), OMSHM_EINTR);
    REQUIRE(holder != 0 || omshm_pop_front(om, 30, NULL) == OMSHM_EEMPTY);
    kill_child(child);

    if ((child = start_child()) == 0)
        _exit(omshm_take(om, OMSHM_WHILE_LINKED, -1, &record) != OMSHM_EUNLINKED);
    await_sleep(child);
    REQUIRE_OK(omshm_unlink(name));
    join_child(child);
    if (holder != 0)
        kill_child(holder);
    else
        append(om, 0);
    take_one(om, OMSHM_WHILE_LINKED);
    REQUIRE_STATUS(omshm_take(om, OMSHM_WHILE_LINKED, 0, &record), OMSHM_EUNLINKED);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_stopped_claimant_keeps_its_job_until_it_dies_or_closes, 0, 2);
    tcase_add_test(tests, all_of_a_dead_claimants_jobs_reach_the_sleepers);
    tcase_add_test(tests, an_item_among_claimed_ones_and_a_release_wake_a_sleeper);
    tcase_add_test(tests, a_claim_outlasts_its_thread_and_does_not_pass_to_a_child);
    tcase_add_test(tests, the_entries_of_closed_claimants_are_used_again);
    tcase_add_loop_test(tests, a_take_costs_no_more_behind_more_claims, 0, PATTERNS);
    tcase_add_test(tests, ghosts_at_the_back_of_a_plain_list_are_crossed_once);
    tcase_add_test(tests, puts_get_memory_while_another_process_doubles_the_capacity);
    tcase_add_test(tests, a_refused_eviction_does_not_walk_the_claims);
    tcase_add_test(tests, an_eviction_jumps_the_claims_behind_a_spared_item);
    tcase_add_test(tests, a_sleeper_of_another_attachment_watches_a_claimant);
    tcase_add_test(tests, no_put_does_much_work_while_the_index_grows);
    tcase_add_loop_test(tests, a_timeout_a_signal_and_an_unlink_each_end_a_wait, 0, 3);
}
