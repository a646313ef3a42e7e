/* Descriptors: that no wake-up is lost, and what they cost, which is counted and not timed. */
#include "board.h"
#include "crash_points.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#define PATIENCE_MS 10000

static const char *name;
static omshm *om, *list;
static _Atomic uint64_t futex_wakes;

bool __real_omi_futex_wake(_Atomic uint32_t *word, int count, uint32_t bits);
bool __wrap_omi_futex_wake(_Atomic uint32_t *word, int count, uint32_t bits);

bool __wrap_omi_futex_wake(_Atomic uint32_t *word, int count, uint32_t bits)
{
    futex_wakes++;
    return __real_omi_futex_wake(word, count, bits);
}

/* The odd ones have records, and the later two a named list. */
static void set_up(int variant)
{
    name = fresh_name();
    om = variant % 2 ? create_records(name, 16, 0, 0) : create_segment(name, 16, 0);
    list = open_kind(om, variant < 2 ? OWN : SORTED);
}

static void tear_down(void)
{
    REQUIRE_OK(omshm_check(om));
    if (list != om)
        omshm_close(list);
    omshm_close(om);
}

static int watch(omshm *some, unsigned events)
{
    int fd;
    REQUIRE_OK(omshm_watch(some, events, &fd));
    return fd;
}

/* It reads the descriptor too. */
static bool fires_within(int fd, int timeout_ms)
{
    return poll(&(struct pollfd){fd, POLLIN, 0}, 1, timeout_ms) == 1 &&
           read(fd, &(uint64_t){0}, sizeof(uint64_t)) == sizeof(uint64_t);
}

static void await_quiet(int fd)
{
    while (fires_within(fd, 50))
        continue;
}

START_TEST(each_event_makes_its_descriptor_readable)
{
    set_up(_i);
    REQUIRE_OK(omshm_set_limits(list, 1, 0));
    int ready = watch(list, OMSHM_ON_READY);
    int room = watch(list, OMSHM_ON_ROOM);
    int change = watch(list, OMSHM_ON_CHANGE);
    REQUIRE(!fires_within(ready, 0) && fires_within(room, 0) && !fires_within(change, 0));
    REQUIRE(fcntl(ready, F_GETFD) == FD_CLOEXEC);
    omshm *other = open_list(om, "other", OMSHM_CREATE);
    omshm_item item = append(other, 0);
    REQUIRE(!fires_within(ready, 30) && !fires_within(change, 0));

    REQUIRE_OK(omshm_move_before(list, item, OMSHM_TAIL));
    REQUIRE(fires_within(ready, PATIENCE_MS) && fires_within(change, PATIENCE_MS));
    REQUIRE(fires_within(watch(list, OMSHM_ON_READY), 0) &&
            !fires_within(watch(list, OMSHM_ON_ROOM), 0));
    await_quiet(change);
    REQUIRE_OK(omshm_set(om, item, 5));
    REQUIRE(fires_within(change, PATIENCE_MS));
    await_quiet(change);
    await_quiet(room);
    REQUIRE_OK(omshm_delete(om, item));
    REQUIRE(fires_within(room, PATIENCE_MS) && fires_within(change, PATIENCE_MS));
    append(list, 0);
    await_quiet(room);
    REQUIRE_OK(omshm_set_limits(list, 2, 0));
    REQUIRE(fires_within(room, PATIENCE_MS));

    int doomed = watch(other, OMSHM_ON_READY);
    REQUIRE(omshm_list_destroy(other) == OMSHM_OK && fires_within(doomed, PATIENCE_MS));
    REQUIRE_OK(omshm_unwatch(other, doomed));
    REQUIRE_STATUS(omshm_unwatch(om, doomed), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_watch(om, 0, &doomed), OMSHM_EINVAL);
    omshm_close(other);
    tear_down();
    REQUIRE_EQUAL(fcntl(ready, F_GETFD), -1);
}
END_TEST

START_TEST(bytes_that_another_list_frees_are_room)
{
    om = create_records(fresh_name(), 16, 0, 1024);
    list = open_kind(om, PLAIN);
    omshm_item item = append_sample(om, 0, 0, 600);
    int fd = watch(list, OMSHM_ON_ROOM);
    REQUIRE(fires_within(fd, 0));
    REQUIRE_STATUS(put_sample(list, 0, 0, 600, 0, NULL), OMSHM_EFULL);
    REQUIRE(!fires_within(fd, 50));
    REQUIRE(omshm_delete(om, item) == OMSHM_OK && fires_within(fd, PATIENCE_MS));
    tear_down();
}
END_TEST

START_TEST(the_death_of_a_claimant_makes_its_item_ready)
{
    set_up(2 * _i + 1);
    append(list, 0);
    int fd = watch(list, OMSHM_ON_READY);
    pid_t child = start_child();
    if (child == 0) {
        REQUIRE_OK(omshm_unwatch(om, fd));
        take_one(list, OMSHM_CLAIM);
        stop_self();
    }
    REQUIRE(has_stopped(child));
    await_quiet(fd);
    kill_child(child);
    REQUIRE(fires_within(fd, PATIENCE_MS));
    REQUIRE_EQUAL(take_one(list, OMSHM_CLAIM)->claims, 2);
    tear_down();
}
END_TEST

/* A wake-up that waited for the look once a second would make this run for hours. */
START_TEST(a_bounded_list_passes_every_item_between_two_pollers)
{
    enum { JOBS = 30000 };
    set_up(_i);
    REQUIRE_OK(omshm_set_limits(list, 3, 0));
    pid_t child = start_child();
    int fd = watch(list, child == 0 ? OMSHM_ON_ROOM : OMSHM_ON_READY);
    omshm *ballast = open_list(om, "ballast", OMSHM_CREATE); /* by which the segment grows */
    for (uint64_t done = 0; done < JOBS;) {
        REQUIRE_THAT(fires_within(fd, PATIENCE_MS), "a wake-up is lost after %lu items", done);
        omshm_entry entry = {0, done};
        while (done < JOBS &&
               (child == 0 ? omshm_insert_before(list, OMSHM_TAIL, entry.value = done, NULL)
                           : omshm_pop_front(list, 0, &entry)) == OMSHM_OK) {
            REQUIRE_EQUAL(entry.value, done++);
            append(ballast, 0);
        }
    }
    if (child == 0)
        _exit(0);
    join_child(child);
    omshm_close(ballast);
    tear_down();
}
END_TEST

/* A look after the last wake-up sees all that a writer has committed, whatever becomes of it. */
START_TEST(no_wake_up_is_lost_with_a_writer_that_dies_or_stops)
{
    set_up(_i / 2);
    int fd = watch(list, _i % 2 ? OMSHM_ON_CHANGE : OMSHM_ON_READY);
    for (uint64_t nth = 1, is_cut = true; is_cut; nth++) {
        pid_t child = start_child();
        if (child == 0) {
            REQUIRE_OK(omshm_reserve(om, 1));
            crash_arm(nth, NULL, stop_self);
            _exit(omshm_insert_before(list, OMSHM_TAIL, 0, NULL));
        }
        is_cut = has_stopped(child);
        bool has_seen = false;
        while (fires_within(fd, 4))
            has_seen = length_in(list) == 1;
        if (is_cut && nth % 2 == 0)
            kill_child(child);
        else if (is_cut && kill(child, SIGCONT) == 0)
            join_child(child);
        while (!has_seen && length_in(list) == 1)
            REQUIRE(has_seen = fires_within(fd, PATIENCE_MS));
        REQUIRE_OK(omshm_maintain(om, 0, 0));
        omshm_pop_front(list, 0, NULL);
    }
    tear_down();
}
END_TEST

START_TEST(writers_make_no_system_call_for_a_watch_that_is_not_waiting)
{
    set_up(_i);
    int fd = watch(list, OMSHM_ON_READY | OMSHM_ON_CHANGE);
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 3; i++) {
            append(list, 0);
            sleep_ms(10);
        }
        uint64_t before = futex_wakes;
        uint64_t began = now_ms();
        free(fill(list, 100000));
        REQUIRE(futex_wakes - before <= (round == 0 ? 10 + (now_ms() - began) / 50 : 0));
        if (round == 0)
            REQUIRE_OK(omshm_unwatch(om, fd));
    }
    tear_down();
}
END_TEST

static uint64_t sleeps_so_far(void)
{
    struct rusage usage;
    REQUIRE(getrusage(RUSAGE_SELF, &usage) == 0);
    return (uint64_t)usage.ru_nvcsw;
}

START_TEST(many_idle_watches_wake_one_thread_once_a_second)
{
    set_up(1);
    omshm *lists[500];
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        lists[i] =
            open_list(om, (char[]){(char)(1 + i % 100), (char)(1 + i / 100), 0}, OMSHM_CREATE);
        watch(lists[i], OMSHM_ON_READY | OMSHM_ON_CHANGE);
    }
    sleep_ms(300);
    uint64_t before = sleeps_so_far();
    uint64_t began = now_ms();
    sleep_ms(2000);
    REQUIRE_THAT(sleeps_so_far() - before <= 4 + (now_ms() - began) / 500, "it has slept %lu times",
                 sleeps_so_far() - before);
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        omshm_close(lists[i]);
    tear_down();
}
END_TEST

enum { POLLERS = 64 };

static struct {
    _Atomic uint64_t ready, wake_ups, done;
} * crowd;

static void start_crowd(pid_t *children, bool takes)
{
    crowd = shared_memory(sizeof *crowd);
    for (unsigned i = 0; i < POLLERS; i++) {
        if ((children[i] = start_child()) != 0)
            continue;
        omshm_record record = OMSHM_RECORD_INIT;
        int fd = watch(list, OMSHM_ON_READY);
        for (crowd->ready++; fires_within(fd, -1); crowd->wake_ups++)
            while (takes && omshm_take(list, OMSHM_CLAIM, 0, &record) == OMSHM_OK)
                crowd->done++;
    }
    await_value(&crowd->ready, POLLERS);
}

/* The jobs stay claimed. A job whose first poller lacks a processor wakes them all, but once. */
START_TEST(one_job_does_not_make_a_crowd_spin)
{
    pid_t children[POLLERS];
    set_up(2 * _i + 1);
    start_crowd(children, true);
    uint64_t least = UINT64_MAX;
    for (uint64_t job = 1; job <= 30; job++) {
        uint64_t before = crowd->wake_ups;
        append(list, 0);
        await_value(&crowd->done, job);
        sleep_ms(job == 1 ? 1000 : 20);
        least = crowd->wake_ups - before < least ? crowd->wake_ups - before : least;
    }
    REQUIRE_THAT(least <= 3 && crowd->wake_ups <= 30 * 2 * POLLERS,
                 "%lu wake-ups, and at least %lu a job", crowd->wake_ups, least);
    for (unsigned i = 0; i < POLLERS; i++)
        kill_child(children[i]);
    tear_down();
}
END_TEST

START_TEST(an_item_that_stays_reaches_every_poller)
{
    pid_t children[POLLERS];
    set_up(2);
    start_crowd(children, false);
    append(list, 0);
    await_value(&crowd->wake_ups, POLLERS);
    for (unsigned i = 0; i < POLLERS; i++)
        kill_child(children[i]);
    tear_down();
}
END_TEST

START_TEST(the_loss_of_the_segments_name_is_told_once)
{
    set_up(0);
    int ready = watch(list, OMSHM_ON_READY);
    REQUIRE_OK(omshm_unlink(name));
    REQUIRE(fires_within(ready, PATIENCE_MS) && !fires_within(ready, 1500));
    append(list, 0);
    REQUIRE(fires_within(ready, PATIENCE_MS));
    tear_down();
}
END_TEST

static long thread_switches(void)
{
    struct rusage all;
    struct rusage own;
    REQUIRE(getrusage(RUSAGE_SELF, &all) == 0 && getrusage(RUSAGE_THREAD, &own) == 0);
    return all.ru_nvcsw - own.ru_nvcsw;
}

START_TEST(a_watch_for_room_in_a_full_list_sleeps_through_the_work_of_others)
{
    set_up(3);
    REQUIRE_OK(omshm_set_limits(list, 1, _i ? 1 << 20 : 0));
    omshm_item item = append(list, 0);
    int room = watch(list, OMSHM_ON_ROOM);
    long before = thread_switches();
    uint64_t start = now_ms();
    for (int i = 0; i < 300; i++) {
        REQUIRE_OK(omshm_delete(om, append_sample(om, 1, 1, 100)));
        usleep(100);
    }
    REQUIRE(thread_switches() - before < 30 + (long)(now_ms() - start) / 200);
    REQUIRE_OK(omshm_delete(om, item));
    REQUIRE(fires_within(room, PATIENCE_MS));
    tear_down();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_watch_for_room_in_a_full_list_sleeps_through_the_work_of_others, 0,
                        2);
    tcase_add_test(tests, the_loss_of_the_segments_name_is_told_once);
    tcase_add_loop_test(tests, each_event_makes_its_descriptor_readable, 0, 4);
    tcase_add_test(tests, bytes_that_another_list_frees_are_room);
    tcase_add_loop_test(tests, the_death_of_a_claimant_makes_its_item_ready, 0, 2);
    tcase_add_loop_test(tests, a_bounded_list_passes_every_item_between_two_pollers, 0, 4);
    tcase_add_loop_test(tests, no_wake_up_is_lost_with_a_writer_that_dies_or_stops, 0, 8);
    tcase_add_loop_test(tests, writers_make_no_system_call_for_a_watch_that_is_not_waiting, 0, 4);
    tcase_add_test(tests, many_idle_watches_wake_one_thread_once_a_second);
    tcase_add_loop_test(tests, one_job_does_not_make_a_crowd_spin, 0, 2);
    tcase_add_test(tests, an_item_that_stays_reaches_every_poller);
}
