/* Whoever waits for room sleeps until there is some. */
#include "crash_points.h"
#include "samples.h"

#include <signal.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

/* Four records fill both limits. The first loop waits for an item, and the second for bytes. */
static omshm *create_full(int loop)
{
    omshm *om = create_records(fresh_name(), 4, loop == 0 ? 4 : 0, loop == 0 ? 0 : 512);
    for (int i = 0; i < 4; i++)
        append_sample(om, 0, 0, 100);
    REQUIRE_STATUS(put_sample(om, 0, 0, 100, 0, NULL), OMSHM_EFULL);
    return om;
}

static pid_t start_producer(omshm *om, unsigned records)
{
    pid_t producer = start_child();
    for (int status; producer == 0 && records > 0; records--) {
        while ((status = put_sample(om, 0, 0, 100, 0, NULL)) == OMSHM_EFULL)
            REQUIRE_OK(omshm_wait_room(om, 1, 100, -1));
        REQUIRE_OK(status);
    }
    if (producer == 0)
        _exit(0);
    return producer;
}

START_TEST(a_crowd_of_producers_gets_through_a_small_segment)
{
    omshm *om = create_full(_i);
    pid_t producers[20];
    for (size_t i = 0; i < COUNT_OF(producers); i++)
        producers[i] = start_producer(om, 200);
    for (size_t i = 0; i < 200 * COUNT_OF(producers); i++)
        REQUIRE_OK(omshm_take(om, 0, -1, NULL));
    for (size_t i = 0; i < COUNT_OF(producers); i++)
        join_child(producers[i]);
    REQUIRE_EQUAL(stats_of(om).items, 4);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

/* No one else calls the library after the death, unless the item is still there. */
START_TEST(a_consumer_killed_at_any_store_strands_no_producer)
{
    bool died = true;
    for (uint64_t nth = 1; died; nth += 3) {
        omshm *om = create_full(_i);
        pid_t producer = start_producer(om, 1);
        await_sleep(producer);
        pid_t consumer = start_child();
        if (consumer == 0) {
            REQUIRE_OK(omshm_maintain(om, 0, 0));
            crash_arm(nth, NULL, kill_self);
            _exit(omshm_take(om, 0, 0, NULL));
        }
        died = was_killed(consumer);
        if (stats_of(om).deletes == 0)
            take_one(om, 0);
        join_child(producer);
        require_no_leak(om);
        omshm_close(om);
    }
}
END_TEST

static void *idle_after_a_call(void *om)
{
    REQUIRE_OK(omshm_maintain(om, 0, 0));
    idle_for_ever();
}

/* Beside so many writers, a sleeper that is not the watcher mostly looks only after 20 s. */
START_TEST(one_who_needs_more_does_not_use_up_the_waking)
{
    omshm *om = create_full(0);
    for (int i = 0; i < 1600; i++) {
        pthread_t thread;
        pthread_attr_t small;
        pthread_attr_init(&small);
        pthread_attr_setstacksize(&small, 1 << 17);
        REQUIRE(pthread_create(&thread, &small, idle_after_a_call, om) == 0);
    }
    pid_t waiters[2];
    for (uint64_t i = 0; i < 2; i++) {
        if ((waiters[i] = start_child()) == 0)
            _exit(omshm_wait_room(om, 3 - 2 * i, 0, -1));
        await_sleep(waiters[i]);
    }
    uint64_t began = now_ms();
    take_one(om, 0);
    join_child(waiters[1]);
    REQUIRE(now_ms() - began < 10000);
    kill_child(waiters[0]);
}
END_TEST

START_TEST(the_timeout_covers_a_lock)
{
    omshm *om = create_segment(fresh_name(), 100, 0);
    pid_t holder = start_child();
    if (holder == 0) {
        crash_arm(1, "journal.c", stop_self);
        _exit(append(om, 0) == 0);
    }
    REQUIRE(has_stopped(holder));
    REQUIRE_STATUS(omshm_wait_room(om, 1, 0, 20 * _i), OMSHM_ETIMEDOUT);
    REQUIRE_MESSAGE("the pool lock");
    kill_child(holder);
    REQUIRE_OK(omshm_wait_room(om, 1, 0, -1));
    omshm_close(om);
}
END_TEST

static long sleeps_so_far(void)
{
    struct rusage usage;
    getrusage(RUSAGE_THREAD, &usage);
    return usage.ru_nvcsw;
}

static void do_nothing(int signal_number)
{
    (void)signal_number;
}

START_TEST(a_wait_for_room_does_not_poll_and_a_timeout_or_a_signal_ends_it)
{
    omshm *om = create_full(_i);
    uint64_t began = now_ms();
    long sleeps = sleeps_so_far();
    REQUIRE_STATUS(omshm_wait_room(om, 1, 100, 500), OMSHM_EFULL);
    REQUIRE(now_ms() - began >= 500 && sleeps_so_far() - sleeps <= 10);
    REQUIRE_STATUS(omshm_wait_room(om, 1, 100, 0), OMSHM_EFULL);
    REQUIRE_STATUS(omshm_wait_room(om, 5, 600, -1), OMSHM_EFULL);
    REQUIRE_MESSAGE("can never fit");
    REQUIRE_STATUS(omshm_wait_room(om, 1, 100, -2), OMSHM_EINVAL);
    REQUIRE_OK(omshm_wait_room(om, 0, 0, -1));
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = do_nothing}, NULL);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 10000}, {0, 10000}}, NULL);
    REQUIRE_STATUS(omshm_wait_room(om, 1, 100, -1), OMSHM_EINTR);
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, NULL);
    take_one(om, 0);
    REQUIRE_OK(omshm_wait_room(om, 1, 100, 0));
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_crowd_of_producers_gets_through_a_small_segment, 0, 2);
    tcase_add_loop_test(tests, the_timeout_covers_a_lock, 0, 2);
    tcase_add_test(tests, one_who_needs_more_does_not_use_up_the_waking);
    tcase_add_loop_test(tests, a_consumer_killed_at_any_store_strands_no_producer, 0, 2);
    tcase_add_loop_test(tests, a_wait_for_room_does_not_poll_and_a_timeout_or_a_signal_ends_it, 0,
                        2);
}
