/* Who counts as dead, in the ways that processes really end, fork, exec and stop. */
#include "crash_points.h"
#include "holder.h"

#include <dirent.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

static size_t count_clients(omshm *om)
{
    size_t count;
    REQUIRE_OK(omshm_clients(om, NULL, 0, &count));
    return count;
}

static size_t count_entries(const char *folder)
{
    DIR *listing = opendir(folder);
    REQUIRE(listing != NULL);
    size_t count = 0;
    while (readdir(listing) != NULL)
        count++;
    closedir(listing);
    return count;
}

START_TEST(a_stopped_holder_is_named_and_waited_for)
{
    struct stage stage = set_stage();
    pid_t holder = start_holder(&stage);
    stop_child(holder);
    require_held_by(&stage, holder);
    omshm_client clients[3];
    size_t count;
    REQUIRE_OK(omshm_clients(stage.om, clients, 3, &count));
    REQUIRE(count == 2 && clients[1].pid == (uint32_t)holder);
    REQUIRE(clients[1].locks == OMSHM_LOCK_GROUP && clients[1].state == OMSHM_CLIENT_UPDATING);

    pid_t waiter = start_child();
    if (waiter == 0) {
        REQUIRE_OK(omshm_insert_after(attach(stage.name, 0), stage.anchor, 0, NULL));
        _exit(0);
    }
    await_sleep(waiter);
    sleep_ms(1500); /* longer than any patience that the library has */
    REQUIRE_EQUAL(stats_of(stage.om).items, 1);
    release_holder();
    kill(holder, SIGCONT);
    join_child(holder);
    join_child(waiter);
    REQUIRE(stats_of(stage.om).items == 3 && stats_of(stage.om).recoveries == 0);
    REQUIRE_OK(omshm_check(stage.om));
}
END_TEST

START_TEST(a_zombie_is_dead)
{
    struct stage stage = set_stage();
    pid_t holder = start_holder(&stage);
    kill(holder, SIGKILL);
    siginfo_t ending;
    REQUIRE(waitid(P_PID, (id_t)holder, &ending, WEXITED | WNOWAIT) == 0);
    require_taken_over(&stage);
    REQUIRE(was_killed(holder));
}
END_TEST

static void *hold_in_thread(void *stage)
{
    hold(stage, NULL);
    return NULL;
}

/* Its first thread is a zombie, which must not be taken for the whole. */
START_TEST(a_process_lives_while_any_of_its_threads_does)
{
    static struct stage stage;
    stage = set_stage();
    pid_t holder = start_child();
    if (holder == 0) {
        pthread_t thread;
        REQUIRE(pthread_create(&thread, NULL, hold_in_thread, &stage) == 0);
        pthread_exit(NULL);
    }
    await_holding();
    require_held_by(&stage, holder);
    kill_child(holder);
    require_taken_over(&stage);
}
END_TEST

START_TEST(a_forked_child_neither_keeps_its_parent_alive_nor_dies_with_it)
{
    struct stage stage = set_stage();
    _Atomic uint64_t *step = shared_memory(sizeof *step);
    prctl(PR_SET_CHILD_SUBREAPER, 1);
    pid_t parent = start_child();
    if (parent == 0) {
        append(stage.om, 0);
        if (start_child() == 0) {
            await_value(step, 1);
            hold(&stage, NULL);
            _exit(0);
        }
        hold(&stage, NULL);
    }
    await_holding();
    kill_child(parent);
    require_taken_over(&stage);
    *step = 1;
    await_holding();
    REQUIRE_STATUS(omshm_set(stage.om, stage.anchor, 0), OMSHM_ETIMEDOUT);
    release_holder();
    join_child(-1);
    REQUIRE(stats_of(stage.om).items == 4 && stats_of(stage.om).recoveries == 1);
}
END_TEST

static void become_another_program(void)
{
    execlp("sleep", "sleep", "1000", NULL);
    abort();
}

START_TEST(exec_ends_an_attachment)
{
    struct stage stage = set_stage();
    pid_t holder = start_child();
    if (holder == 0)
        hold(&stage, become_another_program);
    await_holding();
    release_holder();
    require_taken_over(&stage);
    kill_child(holder);
}
END_TEST

static void close_every_descriptor(void)
{
    for (int fd = 3; fd < 1024; fd++)
        close(fd);
}

START_TEST(a_program_that_closes_its_descriptors_lives_grows_and_repairs)
{
    struct stage stage = set_stage();
    pid_t holder = start_child();
    if (holder == 0) {
        close_every_descriptor();
        int ends[2]; /* take the numbers over */
        while (pipe(ends) == 0 && ends[1] < 20)
            continue;
        hold(&stage, NULL);
        free(fill(stage.om, 5000));
        omshm_close(stage.om);
        for (int fd = 3; fd < 20; fd++)
            REQUIRE(close(fd) == 0);
        _exit(0);
    }
    await_holding();
    require_held_by(&stage, holder);
    release_holder();
    join_child(holder);

    kill_child(start_holder(&stage));
    pid_t heir = start_child();
    if (heir == 0) {
        close_every_descriptor();
        require_taken_over(&stage);
        _exit(0);
    }
    join_child(heir);
}
END_TEST

START_TEST(closing_one_of_two_attachments_leaves_the_other_alive)
{
    struct stage stage = set_stage();
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, hold_in_thread, &stage) == 0);
    await_holding();
    omshm_close(attach(stage.name, 0));
    struct stage second = {stage.name, attach_with_timeout(stage.name, 20), stage.anchor};
    require_held_by(&second, getpid());
    release_holder();
    REQUIRE(pthread_join(thread, NULL) == 0);
    omshm_close(stage.om);
    REQUIRE_OK(omshm_set(second.om, second.anchor, 0));
    REQUIRE(stats_of(second.om).items == 2 && stats_of(second.om).recoveries == 0);
}
END_TEST

static atomic_bool finished;

static void *work_until_finished(void *name)
{
    while (!finished) {
        omshm *om = attach(name, 0);
        for (int i = 0; i < 300; i++) {
            REQUIRE_OK(omshm_read_lock(om));
            REQUIRE_OK(omshm_delete(om, append(om, 0)));
            REQUIRE_OK(omshm_read_unlock(om));
        }
        omshm_close(om);
    }
    return NULL;
}

static void *grow_until_finished(void *om)
{
    for (size_t i = 0; !finished; i++)
        if (i < 300000)
            append(om, i);
        else
            REQUIRE_OK(omshm_delete(om, append(om, i)));
    return NULL;
}

START_TEST(a_fork_amid_other_threads_calls_gives_a_working_child)
{
    char name[128];
    snprintf(name, sizeof name, "%s", fresh_name());
    omshm *om = create_segment(name, 16, 0);
    pthread_t threads[2];
    REQUIRE(pthread_create(&threads[0], NULL, work_until_finished, name) == 0);
    REQUIRE(pthread_create(&threads[1], NULL, grow_until_finished, om) == 0);
    for (int i = 0; i < 150; i++) {
        pid_t child = start_child();
        if (child == 0) {
            omshm_item item = append(om, 0);
            REQUIRE_EQUAL(order_of(om, OMSHM_HEAD, item), -1);
            REQUIRE_OK(omshm_delete(om, item));
            omshm_close(attach(name, 0));
            omshm_close(om);
            _exit(0);
        }
        join_child(child);
    }
    finished = true;
    REQUIRE(pthread_join(threads[0], NULL) == 0 && pthread_join(threads[1], NULL) == 0);
    REQUIRE_OK(omshm_check(om));
    REQUIRE_EQUAL(stats_of(om).recoveries, 0);
}
END_TEST

static volatile sig_atomic_t signals;

static void count_signal(int number)
{
    (void)number;
    signals++;
}

START_TEST(a_stream_of_signals_fails_no_call_and_shortens_no_wait)
{
    struct stage stage = set_stage();
    pid_t holder = start_holder(&stage);
    pid_t child = start_child();
    if (child == 0) {
        sigaction(SIGALRM, &(struct sigaction){.sa_handler = count_signal}, NULL);
        setitimer(ITIMER_REAL, &(struct itimerval){{0, 200}, {0, 200}}, NULL);
        require_held_by(&stage, holder);
        omshm *om = create_segment(fresh_name(), 16, 0);
        uint64_t start = now_ms();
        REQUIRE_STATUS(omshm_pop_front(om, 100, NULL), OMSHM_EEMPTY);
        REQUIRE(now_ms() - start >= 100);
        free(fill(om, 100000));
        REQUIRE_OK(omshm_reserve(om, 1000000));
        REQUIRE_OK(omshm_check(om));
        omshm_close(om);
        _exit(signals < 10);
    }
    join_child(child);
    kill_child(holder);
}
END_TEST

START_TEST(a_dead_readers_section_ends_before_the_segment_grows)
{
    omshm *om = create_segment(fresh_name(), 100, _i ? 100 : 0);
    pid_t reader = start_child();
    if (reader == 0) {
        REQUIRE_OK(omshm_read_lock(om));
        kill_self();
    }
    REQUIRE(was_killed(reader));
    for (int i = 0; i < 5000; i++)
        REQUIRE_OK(omshm_delete(om, append(om, 0)));
    REQUIRE(stats_of(om).resizes == 0 && count_clients(om) == 1);
    REQUIRE_OK(omshm_check(om));
}
END_TEST

static void *visit(void *om)
{
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_delete(om, append(om, 0)));
    return NULL;
}

START_TEST(ten_thousand_short_lives_leave_nothing_behind)
{
    omshm *om = create_segment(fresh_name(), 100, 0);
    size_t descriptors = count_entries("/proc/self/fd");
    for (uint64_t left = 10000 / setting("OMSHM_TEST_SLOWDOWN", 1); left > 0; left--) {
        pthread_t thread;
        pid_t child = _i ? start_child() : -1;
        if (child == 0) { /* ends in its read section, without closing */
            visit(om);
            _exit(0);
        }
        if (child > 0)
            join_child(child);
        else
            REQUIRE(pthread_create(&thread, NULL, visit, om) == 0 &&
                    pthread_join(thread, NULL) == 0);
    }
    REQUIRE(count_clients(om) <= 2 && count_entries("/proc/self/fd") == descriptors);
    free(fill(om, 100));
    REQUIRE(stats_of(om).resizes == 0 && stats_of(om).deferred == 0);
    REQUIRE_OK(omshm_check(om));
}
END_TEST

static void *take_slot_and_idle(void *om)
{
    REQUIRE_OK(omshm_read_lock(om));
    append(om, 0);
    idle_for_ever();
}

START_TEST(the_slots_of_the_dead_are_taken_before_their_number_doubles)
{
    omshm *om = create_segment(fresh_name(), 5000, 0);
    pid_t crowd = start_child();
    if (crowd == 0) {
        pthread_t thread;
        for (int i = 0; i < 1024; i++)
            REQUIRE(pthread_create(&thread, NULL, take_slot_and_idle, om) == 0);
        idle_for_ever();
    }
    while (stats_of(om).items < 1024)
        sleep_ms(1);
    kill_child(crowd);
    append(om, 0);
    REQUIRE_EQUAL(count_clients(om), 1);
}
END_TEST

static pid_t start_consumer(omshm *om)
{
    pid_t consumer = start_child();
    if (consumer == 0) {
        REQUIRE_OK(omshm_pop_front(om, -1, NULL));
        _exit(0);
    }
    await_sleep(consumer);
    return consumer;
}

/* The first consumer is killed before the item comes, or after it was woken for it. */
START_TEST(a_consumer_killed_asleep_strands_nothing)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    pid_t doomed = start_consumer(om);
    pid_t other = start_consumer(om);
    if (_i)
        stop_child(doomed);
    else
        kill_child(doomed);
    append(om, 0);
    if (_i)
        kill_child(doomed);
    join_child(other);
    REQUIRE_EQUAL(stats_of(om).items, 0);
}
END_TEST

/* If the item is there the consumer takes it, though nobody else touches the segment. */
START_TEST(a_producer_killed_at_any_store_strands_no_consumer)
{
    bool died = true;
    for (uint64_t nth = 1; died; nth++) {
        const char *name = fresh_name();
        omshm *om = create_segment(name, 16, 0);
        pid_t consumer = start_consumer(om);
        pid_t producer = start_child();
        if (producer == 0) {
            crash_arm(nth, NULL, kill_self);
            append(om, 0);
            _exit(0);
        }
        died = was_killed(producer);
        if (stats_of(om).inserts == 0)
            append(om, 0);
        join_child(consumer);
        omshm_close(om);
        REQUIRE_OK(omshm_unlink(name));
    }
}
END_TEST

START_TEST(a_repair_writes_the_same_whatever_the_lists_length)
{
    uint64_t stores[2];
    for (size_t i = 0; i < 2; i++) {
        struct stage stage = set_stage();
        free(fill(stage.om, i == 0 ? 100 : 1000000));
        REQUIRE_OK(omshm_delete(stage.om, append(stage.om, 0)));
        stage.anchor = append(stage.om, 0);
        kill_child(start_holder(&stage));
        uint64_t before = crash_points_passed();
        omshm_close(attach(stage.name, 0));
        stores[i] = crash_points_passed() - before;
        REQUIRE_EQUAL(stats_of(stage.om).recoveries, 1);
    }
    REQUIRE_EQUAL(stores[1], stores[0]);
}
END_TEST

START_TEST(the_repair_of_a_killed_growth_gives_its_memory_back)
{
    struct stage stage = set_stage();
    uint64_t before = stats_of(stage.om).bytes;
    pid_t grower = start_child();
    if (grower == 0) {
        crash_arm(3, "space.c", kill_self);
        _exit(omshm_reserve(stage.om, 1000000));
    }
    REQUIRE(was_killed(grower) && stats_of(stage.om).bytes > before);
    REQUIRE_OK(omshm_check(stage.om));
    REQUIRE_EQUAL(stats_of(stage.om).bytes, before);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_stopped_holder_is_named_and_waited_for);
    tcase_add_test(tests, a_zombie_is_dead);
    tcase_add_test(tests, a_process_lives_while_any_of_its_threads_does);
    tcase_add_test(tests, a_forked_child_neither_keeps_its_parent_alive_nor_dies_with_it);
    tcase_add_test(tests, exec_ends_an_attachment);
    tcase_add_test(tests, a_program_that_closes_its_descriptors_lives_grows_and_repairs);
    tcase_add_test(tests, closing_one_of_two_attachments_leaves_the_other_alive);
#ifndef __SANITIZE_ADDRESS__ /* whose allocator is not safe across fork */
    tcase_add_test(tests, a_fork_amid_other_threads_calls_gives_a_working_child);
#endif
    tcase_add_test(tests, a_stream_of_signals_fails_no_call_and_shortens_no_wait);
    tcase_add_loop_test(tests, a_dead_readers_section_ends_before_the_segment_grows, 0, 2);
    tcase_add_loop_test(tests, ten_thousand_short_lives_leave_nothing_behind, 0, 2);
    tcase_add_test(tests, the_slots_of_the_dead_are_taken_before_their_number_doubles);
    tcase_add_loop_test(tests, a_consumer_killed_asleep_strands_nothing, 0, 2);
    tcase_add_test(tests, a_producer_killed_at_any_store_strands_no_consumer);
    tcase_add_test(tests, a_repair_writes_the_same_whatever_the_lists_length);
    tcase_add_test(tests, the_repair_of_a_killed_growth_gives_its_memory_back);
}
