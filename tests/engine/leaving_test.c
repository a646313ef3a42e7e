/* Programs that leave in the middle of a call. The crash test cuts calls short at every store. */
#include "crash_points.h"
#include "holder.h"
#include "segment/layout.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

static struct stage stage;

static void close_stage(void)
{
    omshm_close(stage.om);
}

static void leave(int number)
{
    (void)number;
    exit(0); /* NOLINT(*-signal-handler, *-sig30-c): programs do */
}

static void *work(void *unused)
{
    while (omshm_insert_before(stage.om, OMSHM_TAIL, 1, NULL) == OMSHM_OK)
        omshm_pop_front(stage.om, 0, NULL);
    return unused;
}

/* The leaving process may crash, as its thread runs on without an attachment. */
START_TEST(an_exit_that_closes_under_a_call_harms_no_one_else)
{
    stage = set_stage();
    for (int round = 0; round < 30; round++) {
        uint64_t inserts = stats_of(stage.om).inserts;
        pid_t child = start_child();
        if (child == 0) {
            setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
            signal(SIGSEGV, _exit);
            signal(SIGTERM, leave);
            atexit(close_stage);
            pthread_t thread;
            if (_i == 0)
                work(NULL);
            else if (pthread_create(&thread, NULL, work, NULL) == 0)
                idle_for_ever();
        }
        while (stats_of(stage.om).inserts < inserts + 1000)
            sleep_ms(1);
        kill(child, SIGTERM);
        waitpid(child, NULL, 0);
        append(stage.om, 2);
        REQUIRE_OK(omshm_check(stage.om));
    }
}
END_TEST

static _Atomic uint64_t consumer_id;

static void *consume(void *om)
{
    consumer_id = (uint64_t)gettid();
    REQUIRE_STATUS(omshm_pop_front(om, -1, NULL), OMSHM_EINVAL);
    REQUIRE_MESSAGE("closed the attachment");
    return NULL;
}

START_TEST(a_consumer_that_sleeps_through_a_close_is_told)
{
    omshm *om = create_segment(fresh_name(), 0, 0);
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, consume, om) == 0);
    await_value(&consumer_id, 1);
    await_sleep((pid_t)consumer_id);
    omshm_close(om);
    pthread_join(thread, NULL);
}
END_TEST

static void call_again(void)
{
    omshm_item next;
    REQUIRE_STATUS(omshm_delete(stage.om, stage.anchor), OMSHM_EBUSY);
    REQUIRE_STATUS(omshm_insert_after(stage.om, stage.anchor, 0, NULL), OMSHM_EBUSY);
    REQUIRE_STATUS(omshm_check(stage.om), OMSHM_EBUSY);
    REQUIRE_MESSAGE("in the middle of another call");
    REQUIRE(omshm_next(stage.om, OMSHM_HEAD, &next) == OMSHM_OK && next == stage.anchor);
}

START_TEST(an_update_from_inside_an_update_is_refused)
{
    stage = set_stage();
    pid_t holder = start_child();
    if (holder == 0) {
        hold(&stage, call_again);
        _exit(0);
    }
    await_holding();
    release_holder();
    join_child(holder);
    REQUIRE_EQUAL(stats_of(stage.om).items, 2);
    REQUIRE_OK(omshm_check(stage.om));
}
END_TEST

static omshm *closing;
static const char *growing_segment;
static int bystander;

static void close_and_let_another_grow(void)
{
    omshm_close(closing);
    REQUIRE(dup(bystander) >= 0); /* which takes the lowest free number */
    pid_t other = start_child();
    if (other == 0)
        _exit(omshm_reserve(attach(growing_segment, 0), 100000) != OMSHM_OK);
    join_child(other);
}

START_TEST(a_growth_that_goes_on_after_a_close_harms_no_file)
{
    growing_segment = fresh_name();
    omshm_close(create_segment(growing_segment, 16, 0));
    bystander = memfd_create("bystander", MFD_CLOEXEC);
    pid_t grower = start_child();
    if (grower == 0) {
        closing = attach(growing_segment, 0);
        crash_arm(2, "space.c", close_and_let_another_grow);
        omshm_reserve(closing, 1000000); /* which may crash this process */
        _exit(0);
    }
    waitpid(grower, NULL, 0);
    omshm *om = attach(growing_segment, 0);
    REQUIRE(stats_of(om).capacity == 100000 && omshm_check(om) == OMSHM_OK);
    REQUIRE_EQUAL(lseek(bystander, 0, SEEK_END), 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, an_exit_that_closes_under_a_call_harms_no_one_else, 0, 2);
    tcase_add_test(tests, a_consumer_that_sleeps_through_a_close_is_told);
    tcase_add_test(tests, an_update_from_inside_an_update_is_refused);
    tcase_add_test(tests, a_growth_that_goes_on_after_a_close_harms_no_file);
}
