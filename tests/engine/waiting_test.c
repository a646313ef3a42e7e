/* How writers wait for a lock, for room and for items. Work is counted in steps, not in time. */
#include "crash_points.h"
#include "holder.h"
#include "queue_model.h"
#include "samples.h"
#include "segment/liveness.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CROWD 64U

static _Atomic uint64_t *steps, *finished;

static void share_counters(void)
{
    steps = shared_memory(2 * sizeof *steps);
    finished = steps + 1;
}

static void count_step(void)
{
    ++*steps;
}

static void start_waiters(const struct stage *stage, uint32_t timeout_ms, int expected,
                          pid_t *waiters)
{
    for (unsigned i = 0; i < CROWD; i++) {
        waiters[i] = start_child();
        if (waiters[i] == 0) {
            omshm *om = attach_with_timeout(stage->name, timeout_ms);
            crash_arm_always(count_step);
            uint64_t begun = now_ms();
            REQUIRE_STATUS(omshm_set(om, stage->anchor, 0), expected);
            REQUIRE(now_ms() - begun >= timeout_ms);
            _exit(0);
        }
        await_sleep(waiters[i]);
    }
}

/* Each would take several steps a millisecond if it polled. */
START_TEST(a_crowd_sleeps_while_a_holder_is_stopped_and_all_get_through)
{
    share_counters();
    struct stage stage = set_stage();
    pid_t holder = start_holder(&stage);
    pid_t waiters[CROWD];
    start_waiters(&stage, 0, OMSHM_OK, waiters);
    sleep_ms(500);
    uint64_t before = *steps;
    uint64_t begun = now_ms();
    sleep_ms(500);
    REQUIRE_THAT(*steps - before < 4 * (now_ms() - begun), "%lu steps", *steps - before);
    if (_i == 2) /* the first to wait is the one that watches the holder */
        kill_child(waiters[0]);
    if (_i == 0)
        release_holder();
    else
        kill_child(holder);
    for (unsigned i = _i == 2; i < CROWD; i++)
        join_child(waiters[i]);
    REQUIRE_EQUAL(stats_of(stage.om).sets, CROWD - (_i == 2));
    REQUIRE_OK(omshm_check(stage.om));
}
END_TEST

START_TEST(each_of_a_crowd_times_out_and_none_early)
{
    share_counters();
    struct stage stage = set_stage();
    start_holder(&stage);
    pid_t waiters[CROWD];
    start_waiters(&stage, 1000, OMSHM_ETIMEDOUT, waiters);
    for (unsigned i = 0; i < CROWD; i++)
        join_child(waiters[i]);
}
END_TEST

/* The waiter needs its group, which another keeps taking, and then the list lock, which is held. */
START_TEST(other_traffic_does_not_put_a_timeout_off)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 0, 0);
    omshm_item *items = fill(om, 1000);
    pid_t splitter = start_child();
    if (splitter == 0) {
        crash_arm(1, "transfer.c", stop_self);
        for (;;)
            REQUIRE_OK(omshm_insert_after(om, items[0], 0, NULL));
    }
    REQUIRE(has_stopped(splitter));
    if (start_child() == 0)
        for (;;)
            REQUIRE_OK(omshm_set(om, items[999], 0));
    omshm *waiter = attach_with_timeout(name, 500);
    int status;
    while ((status = omshm_insert_before(waiter, OMSHM_TAIL, 0, NULL)) == OMSHM_OK)
        continue;
    REQUIRE_STATUS(status, OMSHM_ETIMEDOUT);
    REQUIRE_MESSAGE("has held the list lock");
    free(items);
}
END_TEST

/* With _i free places, which lie in the cache of a third writer. */
START_TEST(a_stopped_writer_hangs_no_insert_at_max_capacity)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 1000, 1000);
    omshm_item *items = fill(om, 1000);
    REQUIRE_OK(omshm_delete_many(attach(name, 0), items + 500, (size_t)_i, NULL));
    pid_t stopped = start_child();
    if (stopped == 0) {
        crash_arm(1, "value.c", stop_self);
        REQUIRE_OK(omshm_set(om, items[0], 0));
    }
    REQUIRE(has_stopped(stopped));
    for (int i = 0; i < _i; i++)
        append(om, 0);
    REQUIRE_STATUS(omshm_insert_before(om, OMSHM_TAIL, 0, NULL), OMSHM_EFULL);
    REQUIRE_MESSAGE("delete items");
    free(items);
}
END_TEST

START_TEST(room_that_a_stopped_writer_holds_is_not_waited_for)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 1000, 1000);
    omshm_item *items = fill(om, 1000);
    pid_t stopped = start_child();
    if (stopped == 0) {
        REQUIRE_OK(omshm_delete(om, items[1]));
        crash_arm(1, "value.c", stop_self);
        REQUIRE_OK(omshm_compare_set(om, items[0], &(uint64_t){0}, 0));
        _exit(0);
    }
    REQUIRE(has_stopped(stopped));
    uint64_t taken[2];
    for (int i = 0; i < 2; i++) {
        taken[i] = steps_taken();
        REQUIRE_STATUS(omshm_insert_before(om, OMSHM_TAIL, 0, NULL), OMSHM_EFULL);
        REQUIRE_MESSAGE("stopped in an update");
        taken[i] = steps_taken() - taken[i];
    }
    REQUIRE(taken[0] < 1000 && taken[1] < 100);
    kill(stopped, SIGCONT);
    join_child(stopped);
    append(om, 0);
    free(items);
}
END_TEST

/* The stopped process holds the last group. With _i the segment has records. */
START_TEST(pop_many_returns_what_it_has_rather_than_wait_for_a_lock)
{
    const char *name = fresh_name();
    omshm *om = _i ? create_records(name, 0, 0, 0) : create_segment(name, 0, 0);
    omshm_item *items = fill(om, 100);
    pid_t stopped = start_child();
    if (stopped == 0) {
        crash_arm(1, "value.c", stop_self);
        REQUIRE_OK(omshm_set(om, items[99], 99));
        _exit(0);
    }
    REQUIRE(has_stopped(stopped));
    omshm_entry entries[100];
    size_t first;
    size_t rest;
    REQUIRE(omshm_pop_many(om, -1, entries, 100, &first) == OMSHM_OK && first > 40 && first < 100);
    REQUIRE(strstr(omshm_errmsg(), "has held") == NULL);
    kill(stopped, SIGCONT);
    join_child(stopped);
    REQUIRE(omshm_pop_many(om, -1, entries + first, 100 - first, &rest) == OMSHM_OK);
    REQUIRE_EQUAL(first + rest, 100);
    for (size_t i = 0; i < 100; i++)
        REQUIRE_EQUAL(entries[i].item, items[i]);
    free(items);
}
END_TEST

static void start_consumers(omshm *om, unsigned count, pid_t *consumers)
{
    for (unsigned i = 0; i < count; i++) {
        consumers[i] = start_child();
        if (consumers[i] == 0) {
            crash_arm_always(count_step);
            for (uint64_t value = 0; value == 0; ++*finished) {
                omshm_entry entry;
                REQUIRE_OK(omshm_pop_front(om, -1, &entry));
                value = entry.value;
            }
            _exit(0);
        }
        await_sleep(consumers[i]);
    }
}

static uint64_t steps_of_jobs(unsigned count)
{
    share_counters();
    omshm *om = create_segment(fresh_name(), 0, 0);
    pid_t consumers[CROWD];
    start_consumers(om, count, consumers);
    uint64_t before = *steps;
    for (uint64_t job = 1; job <= 200; job++) {
        append(om, 0);
        await_value(finished, job);
    }
    uint64_t taken = *steps - before;
    for (unsigned i = 0; i < count; i++)
        kill_child(consumers[i]);
    return taken;
}

START_TEST(one_job_wakes_one_consumer)
{
    uint64_t one = steps_of_jobs(1);
    REQUIRE(steps_of_jobs(CROWD) < 3 * one);
}
END_TEST

/* Only the first of these jobs is inserted at an end of the list. Each consumer takes one. */
START_TEST(consumers_wake_each_other_while_jobs_are_left)
{
    share_counters();
    omshm *om = create_segment(fresh_name(), 0, 0);
    pid_t consumers[CROWD];
    start_consumers(om, CROWD, consumers);
    uint64_t values[CROWD];
    for (unsigned i = 0; i < CROWD; i++)
        values[i] = 1;
    REQUIRE_OK(omshm_insert_run(om, OMSHM_TAIL, values, CROWD, NULL, NULL));
    for (unsigned i = 0; i < CROWD; i++)
        join_child(consumers[i]);
    REQUIRE_EQUAL(stats_of(om).items, 0);
}
END_TEST

START_TEST(a_consumer_that_dies_on_waking_strands_no_job)
{
    share_counters();
    omshm *om = create_segment(fresh_name(), 0, 0);
    pid_t doomed = start_child();
    if (doomed == 0) {
        crash_arm(1, "delete.h", kill_self);
        omshm_pop_front(om, -1, NULL);
    }
    await_sleep(doomed);
    pid_t other;
    start_consumers(om, 1, &other);
    append(om, 1);
    join_child(other);
    REQUIRE_EQUAL(stats_of(om).items, 0);
}
END_TEST

/* It outlasts every patience of a call that does not wait. */
static void stay_busy(void)
{
    ++*finished;
    for (uint64_t begun = now_ms(); now_ms() - begun < 700;)
        continue;
}

static void fall_asleep(void)
{
    ++*finished;
    idle_for_ever();
}

static void stop_here(void)
{
    ++*finished;
    stop_self();
}

/* From _i = 3 on, the holder has a lane of a priority queue. */
START_TEST(a_timeout_of_0_waits_only_for_a_holder_that_can_run)
{
    void (*const actions[])(void) = {stay_busy, fall_asleep, stop_here};
    share_counters();
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, 1, 0);
    omshm_item item = append(om, 0);
    REQUIRE_OK(omshm_queue_push(om, queue, 0, 0));
    if (start_child() == 0) {
        crash_arm(1, _i < 3 ? "value.c" : "heap.c", actions[_i % 3]);
        REQUIRE_OK(_i < 3 ? omshm_set(om, item, 1) : omshm_queue_push(om, queue, 1, 1));
        _exit(0);
    }
    await_value(finished, 1);
    REQUIRE_STATUS(_i < 3 ? omshm_take(om, 0, 0, NULL) : omshm_queue_pop(om, queue, 0, NULL),
                   _i % 3 == 0 ? OMSHM_OK : OMSHM_ETIMEDOUT);
}
END_TEST

static void dawdle(void)
{
    for (uint64_t until = now_ms() + 2; now_ms() < until;)
        continue;
}

/* Each update takes longer than the closer's first patience, and there is always one under way. */
START_TEST(long_updates_do_not_starve_a_closer_of_the_gate)
{
    omshm *om = create_segment(fresh_name(), 1000, 0);
    omshm_item *items = fill(om, 600);
    pid_t writers[6];
    share_counters();
    for (size_t i = 0; i < COUNT_OF(writers); i++) {
        if ((writers[i] = start_child()) != 0)
            continue;
        for (crash_arm_always(dawdle);; ++*finished)
            REQUIRE_OK(omshm_move_after(om, items[100 * i], items[100 * i + 1 + *finished % 2]));
    }
    for (int checks = 0; checks < 5; checks++) {
        await_value(finished, *finished + COUNT_OF(writers));
        uint64_t before = *finished;
        REQUIRE_OK(omshm_check(om));
        REQUIRE(*finished - before <= 10 * COUNT_OF(writers));
    }
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        kill_child(writers[i]);
    free(items);
    omshm_close(om);
}
END_TEST

static uint64_t turns_so_far(const omshm *om)
{
    uint64_t turns = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        turns += LOAD(&om->slots[i].turn);
    return turns;
}

/* A read-only save or check needs a time in which no turn begins. Watchers wake within this one. */
START_TEST(sleepers_do_not_count_as_writers)
{
    omshm *om;
    omshm_options options = test_options(1, 1);
    REQUIRE_OK(
        omshm_open(fresh_name(), OMSHM_CREATE | OMSHM_RECORDS | OMSHM_QUEUES, &options, &om));
    omshm_queue queue = open_queue(om, NULL, _i == 0 ? 4 : 1, _i == 1 ? OMSHM_QUEUE_COMBINING : 0);
    append(om, 0);
    take_one(om, OMSHM_CLAIM);
    pid_t sleepers[8];
    for (size_t i = 0; i < COUNT_OF(sleepers); i++) {
        if ((sleepers[i] = start_child()) == 0)
            _exit(_i < 2    ? omshm_queue_pop(om, queue, -1, NULL)
                  : _i == 2 ? omshm_take(om, 0, -1, NULL)
                            : omshm_wait_room(om, 1, 0, -1));
        await_sleep(sleepers[i]);
    }
    uint64_t before = 0;
    for (int looks = 0; turns_so_far(om) != before; looks++) { /* one may be late in arriving */
        REQUIRE(looks < 5);
        before = turns_so_far(om);
        sleep_ms(700);
    }
    for (size_t i = 0; i < COUNT_OF(sleepers); i++)
        kill_child(sleepers[i]);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_crowd_sleeps_while_a_holder_is_stopped_and_all_get_through, 0, 3);
    tcase_add_test(tests, each_of_a_crowd_times_out_and_none_early);
    tcase_add_test(tests, other_traffic_does_not_put_a_timeout_off);
    tcase_add_loop_test(tests, a_stopped_writer_hangs_no_insert_at_max_capacity, 0, 3);
    tcase_add_test(tests, room_that_a_stopped_writer_holds_is_not_waited_for);
    tcase_add_loop_test(tests, pop_many_returns_what_it_has_rather_than_wait_for_a_lock, 0, 2);
    tcase_add_test(tests, long_updates_do_not_starve_a_closer_of_the_gate);
    tcase_add_loop_test(tests, sleepers_do_not_count_as_writers, 0, 4);
    tcase_add_test(tests, one_job_wakes_one_consumer);
    tcase_add_test(tests, consumers_wake_each_other_while_jobs_are_left);
    tcase_add_test(tests, a_consumer_that_dies_on_waking_strands_no_job);
    tcase_add_loop_test(tests, a_timeout_of_0_waits_only_for_a_holder_that_can_run, 0, 6);
}
