/* omshm_combine() as its header promises it, on real processes. */
#include "ledger.h"

#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

static const char *name;
static omshm *om;
static struct ledger *ledger;
static struct posting posting;
static struct {
    _Atomic uint64_t inside, allowed; /* requests that have begun, and that may end */
    _Atomic bool is_over;
} * shared;

static void set_up(void)
{
    name = fresh_name();
    om = create_combiner(name);
    ledger = shared_memory(sizeof *ledger);
    shared = shared_memory(sizeof *shared);
}

static void tear_down(void)
{
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}

static void wait_until_allowed(void)
{
    await_value(&shared->allowed, ++shared->inside);
}

static pid_t start_post(unsigned account, bool is_read, int expected)
{
    pid_t child = start_child();
    if (child == 0) {
        REQUIRE_STATUS(post(om, ledger, account, is_read, &posting), expected);
        _exit(0);
    }
    return child;
}

/* Returns once its request is running, which ends when that is allowed. */
static pid_t start_holder(bool is_read)
{
    ledger->meanwhile = wait_until_allowed;
    pid_t holder = start_post(0, is_read, OMSHM_OK);
    await_value(&shared->inside, 1);
    return holder;
}

static pid_t start_waiter(unsigned account, bool is_read, int expected)
{
    pid_t waiter = start_post(account, is_read, expected);
    await_sleep(waiter);
    return waiter;
}

static void count_call(void *calls, void *request)
{
    REQUIRE(request != NULL);
    ++*(unsigned *)calls;
}

START_TEST(mistakes_are_named_and_run_nothing)
{
    unsigned calls = 0;
    char request[OMSHM_REQUEST_MAX + 1];
    omshm *plain = create_segment(fresh_name(), 16, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    for (int is_warm = 0; is_warm < 2; is_warm++) {
        REQUIRE_STATUS(omshm_combine(NULL, count_call, &calls, request, 1, 0), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_combine(om, NULL, &calls, request, 1, 0), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_combine(om, count_call, &calls, NULL, 1, 0), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_combine(om, count_call, &calls, request, 1, 0x100), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_combine(om, count_call, &calls, request, sizeof request, 0),
                       OMSHM_EINVAL);
        REQUIRE_MESSAGE("65 bytes");
        REQUIRE_STATUS(omshm_combine(plain, count_call, &calls, request, 1, 0), OMSHM_EFEATURE);
        REQUIRE_MESSAGE("restore --combiner");
        REQUIRE_STATUS(omshm_combine(reader, count_call, &calls, request, 1, OMSHM_COMBINE_READ),
                       OMSHM_EREADONLY);
        REQUIRE_STATUS(omshm_combine_repair(plain, count_call, &calls), OMSHM_EFEATURE);
        REQUIRE_STATUS(omshm_combine_repair(om, NULL, &calls), OMSHM_EINVAL);
        REQUIRE_OK(omshm_combine_repair(om, count_call, &calls));
        REQUIRE_EQUAL(calls, is_warm);
        REQUIRE_OK(omshm_combine(om, count_call, &calls, NULL, 0, 0));
    }
    omshm_close(plain);
    omshm_close(reader);
}
END_TEST

static void use_the_library(void)
{
    omshm *second = attach(name, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    struct posting nested;
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    for (uint64_t i = 0; i < 2000; i++)
        append(om, i);
    REQUIRE(omshm_check(om) == OMSHM_OK && omshm_check(reader) == OMSHM_OK);
    REQUIRE(omshm_save(om, fd) == OMSHM_OK && omshm_save(reader, fd) == OMSHM_OK);
    REQUIRE_STATUS(post(om, ledger, 1, true, &nested), OMSHM_EBUSY);
    REQUIRE_STATUS(post(second, ledger, 1, false, &nested), OMSHM_EBUSY);
    REQUIRE_STATUS(omshm_combine_repair(om, ledger_repair, ledger), OMSHM_EBUSY);
    close(fd);
    omshm_close(second);
    omshm_close(reader);
}

START_TEST(a_request_may_use_the_library_but_not_the_combiner)
{
    ledger->meanwhile = use_the_library;
    for (int i = 0; i < 4; i++)
        REQUIRE_OK(post(om, ledger, 0, i % 2, &posting));
    REQUIRE_EQUAL(stats_of(om).items, 8000);
}
END_TEST

START_TEST(a_snapshot_keeps_the_feature)
{
    const char *copy = fresh_name();
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    REQUIRE(omshm_save(om, fd) == OMSHM_OK && lseek(fd, 0, SEEK_SET) == 0);
    REQUIRE_OK(omshm_restore(copy, fd, NULL));
    omshm_close(om);
    om = attach(copy, OMSHM_COMBINER);
    REQUIRE_OK(post(om, ledger, 0, false, &posting));
}
END_TEST

/* Each read ends only once all are inside. They come before an update, or wait behind one. */
START_TEST(reads_run_side_by_side)
{
    pid_t holder = start_holder(_i == 0);
    for (unsigned i = 0; i < 40; i++)
        start_waiter(1, true, OMSHM_OK);
    shared->allowed = (uint64_t)_i;
    await_value(&shared->inside, 41);
    shared->allowed = 41;
    join_child(holder);
    for (unsigned i = 0; i < 40; i++)
        join_child(-1);
}
END_TEST

START_TEST(a_combiner_runs_one_update_of_each_waiter_even_a_stopped_one)
{
    pid_t waiters[70];
    pid_t holder = start_holder(false);
    for (unsigned i = 0; i < COUNT_OF(waiters); i++) {
        waiters[i] = start_waiter(1 + i, i % 7 == 0, OMSHM_OK);
        stop_child(waiters[i]);
    }
    shared->allowed = UINT64_MAX;
    join_child(holder);
    REQUIRE_EQUAL(stats_of(om).combined, 60);
    REQUIRE_OK(post(om, ledger, 0, false, &posting));
    REQUIRE_OK(post(om, ledger, 0, true, &posting));
    for (unsigned i = 0; i < COUNT_OF(waiters); i++) {
        kill(waiters[i], SIGCONT);
        join_child(waiters[i]);
        REQUIRE_EQUAL(ledger->counts[1 + i], i % 7 != 0);
    }
}
END_TEST

START_TEST(the_update_of_a_waiter_that_has_died_or_given_up_never_runs)
{
    pid_t holder = start_holder(_i);
    kill_child(start_waiter(1, false, OMSHM_OK));
    omshm *hasty = attach_with_timeout(name, 20);
    REQUIRE_STATUS(post(hasty, ledger, 2, false, &posting), OMSHM_ETIMEDOUT);
    REQUIRE_MESSAGE(_i ? "a read of the combiner" : "has held the combiner");
    shared->allowed = UINT64_MAX;
    join_child(holder);
    REQUIRE_OK(post(hasty, ledger, 3, false, &posting));
    REQUIRE(ledger->counts[1] == 0 && ledger->counts[2] == 0);
    omshm_close(hasty);
}
END_TEST

START_TEST(a_caller_whose_update_is_running_learns_its_result_whatever_its_timeout)
{
    pid_t holder = start_holder(false);
    omshm_close(om);
    om = attach_with_timeout(name, 300);
    pid_t waiter = start_waiter(1, false, OMSHM_OK);
    stop_child(waiter);
    shared->allowed = 1;
    await_value(&shared->inside, 2);
    kill(waiter, SIGCONT);
    REQUIRE_STATUS(post(om, ledger, 2, false, &posting), OMSHM_ETIMEDOUT);
    REQUIRE_STATUS(post(om, ledger, 2, true, &posting), OMSHM_ETIMEDOUT);
    shared->allowed = 2;
    join_child(holder);
    join_child(waiter);
}
END_TEST

static void post_from_a_handler(int signal)
{
    (void)signal;
    REQUIRE_STATUS(post(om, ledger, 2, false, &(struct posting){0}), OMSHM_EBUSY);
    shared->is_over = true;
}

START_TEST(a_call_from_a_signal_handler_leaves_the_waiting_request_alone)
{
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = post_from_a_handler}, NULL);
    pid_t holder = start_holder(false);
    pid_t waiter = start_waiter(1, false, OMSHM_OK);
    kill(waiter, SIGUSR1);
    while (!shared->is_over)
        sleep_ms(1);
    await_sleep(waiter);
    shared->allowed = UINT64_MAX;
    join_child(holder);
    join_child(waiter);
    REQUIRE(ledger->counts[1] == 1 && ledger->counts[2] == 0);
}
END_TEST

/* The round takes 1.5 s. */
START_TEST(a_timeout_is_for_one_request_and_not_for_a_round)
{
    pid_t holder = start_holder(false);
    for (unsigned i = 0; i < 30; i++)
        start_waiter(1 + i, false, OMSHM_OK);
    omshm_close(om);
    om = attach_with_timeout(name, 1000);
    start_waiter(40, true, OMSHM_OK);
    for (; shared->allowed < 32; sleep_ms(50))
        shared->allowed++;
    join_child(holder);
    for (unsigned i = 0; i < 31; i++)
        join_child(-1);
}
END_TEST

START_TEST(a_death_in_an_update_abandons_the_structure_until_one_repair)
{
    pid_t holder = start_holder(false);
    pid_t waiters[] = {start_waiter(1, false, OMSHM_EABANDONED),
                       start_waiter(2, true, OMSHM_EABANDONED)};
    shared->allowed = (uint64_t)_i; /* then it dies in the waiter's update, and not in its own */
    await_value(&shared->inside, 1 + (uint64_t)_i);
    kill_child(holder);
    join_child(waiters[0]);
    join_child(waiters[1]);
    ledger->meanwhile = NULL;
    REQUIRE_STATUS(post(om, ledger, 3, false, &posting), OMSHM_EABANDONED);
    REQUIRE_MESSAGE("omshm_combine_repair");
    REQUIRE_EQUAL(stats_of(om).abandoned, 1);
    for (int i = 0; i < 2; i++)
        REQUIRE_OK(omshm_combine_repair(om, ledger_repair, ledger));
    REQUIRE_OK(post(om, ledger, 3, false, &posting));
    REQUIRE(ledger->repairs == 1 && ledger->counts[1] == (uint64_t)_i &&
            stats_of(om).abandoned == 0);
}
END_TEST

START_TEST(a_death_in_a_read_goes_unnoticed)
{
    pid_t reader = start_holder(true);
    pid_t waiter = start_waiter(1, false, OMSHM_OK);
    kill_child(reader);
    shared->allowed = UINT64_MAX;
    join_child(waiter);
    REQUIRE_EQUAL(ledger->total, 1);
}
END_TEST

static void end_the_thread(void)
{
    pthread_exit(NULL);
}

static void *update(void *unused)
{
    post(om, ledger, 0, false, &posting);
    return unused;
}

START_TEST(a_thread_that_ends_in_an_update_is_as_a_death)
{
    pthread_t thread;
    ledger->meanwhile = end_the_thread;
    REQUIRE(pthread_create(&thread, NULL, update, NULL) == 0 && pthread_join(thread, NULL) == 0);
    REQUIRE_STATUS(post(om, ledger, 1, true, &posting), OMSHM_EABANDONED);
}
END_TEST

static void take_a_while(void)
{
    shared->inside++;
    sleep_ms(2);
}

/* Hogs of one kind leave no gap. The bound is in their requests, and not in time. */
START_TEST(no_one_starves_beside_hogs)
{
    bool hogs_read = _i / 3;
    ledger->meanwhile = take_a_while;
    for (unsigned hog = 0; hog < 3; hog++) {
        if (start_child() != 0)
            continue;
        while (!shared->is_over)
            REQUIRE_OK(post(om, ledger, hog, hogs_read, &posting));
        _exit(0);
    }
    uint64_t overtaken = 0;
    for (unsigned i = 0; i < 20; i++) {
        await_value(&shared->inside, shared->inside + 3);
        uint64_t before = shared->inside;
        REQUIRE_OK(_i % 3 == 2 ? omshm_combine_repair(om, ledger_repair, ledger)
                               : post(om, ledger, 3, _i % 3, &posting));
        overtaken += shared->inside - before;
    }
    shared->is_over = true;
    for (unsigned hog = 0; hog < 3; hog++)
        join_child(-1);
    REQUIRE_THAT(overtaken < UINT64_C(20) * 60, "%lu requests have overtaken 20", overtaken);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_checked_fixture(tests, set_up, tear_down);
    tcase_set_timeout(tests, 60 * (double)setting("OMSHM_TEST_SLOWDOWN", 1));
    tcase_add_test(tests, mistakes_are_named_and_run_nothing);
    tcase_add_test(tests, a_request_may_use_the_library_but_not_the_combiner);
    tcase_add_test(tests, a_snapshot_keeps_the_feature);
    tcase_add_loop_test(tests, reads_run_side_by_side, 0, 2);
    tcase_add_test(tests, a_combiner_runs_one_update_of_each_waiter_even_a_stopped_one);
    tcase_add_loop_test(tests, the_update_of_a_waiter_that_has_died_or_given_up_never_runs, 0, 2);
    tcase_add_test(tests, a_caller_whose_update_is_running_learns_its_result_whatever_its_timeout);
    tcase_add_test(tests, a_call_from_a_signal_handler_leaves_the_waiting_request_alone);
    tcase_add_test(tests, a_timeout_is_for_one_request_and_not_for_a_round);
    tcase_add_loop_test(tests, a_death_in_an_update_abandons_the_structure_until_one_repair, 0, 2);
    tcase_add_test(tests, a_death_in_a_read_goes_unnoticed);
    tcase_add_test(tests, a_thread_that_ends_in_an_update_is_as_a_death);
    tcase_add_loop_test(tests, no_one_starves_beside_hogs, 0, 6);
}
