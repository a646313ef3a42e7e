/* How the room of deleted items comes back, whoever has stopped or died. */
#include "crash_points.h"
#include "ghosts.h"
#include "holder.h"

#include <pthread.h>
#include <signal.h>
#include <unistd.h>

START_TEST(a_stopped_run_holds_back_no_room)
{
    set_up(100, 1000);
    pid_t producer = start_run(OMSHM_TAIL);
    for (int i = 0; i < 10000; i++)
        REQUIRE_OK(omshm_delete(om, append(om, 0)));
    kill(producer, SIGCONT);
    join_child(producer);
    REQUIRE_EQUAL(stats_of(om).items, 300);
}
END_TEST

START_TEST(deletes_free_at_once_again_after_a_run_has_died)
{
    set_up(1000, 0);
    kill_child(start_run(OMSHM_TAIL));
    REQUIRE_OK(omshm_delete_many(om, items, 200, NULL));
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
}
END_TEST

START_TEST(an_unlock_frees_the_ghosts_of_a_deleter_that_died_in_an_update)
{
    set_up(1000, 0);
    omshm *reader = attach(name, 0);
    pid_t deleter = start_child();
    if (deleter == 0) {
        stop_self();
        REQUIRE_OK(omshm_delete_many(om, items, 500, NULL));
        crash_arm(1, "value.c", kill_self);
        omshm_compare_set(om, items[999], &(uint64_t){999}, 0);
    }
    REQUIRE(has_stopped(deleter));
    REQUIRE_OK(omshm_read_lock(reader));
    kill(deleter, SIGCONT);
    REQUIRE(was_killed(deleter));
    REQUIRE_OK(omshm_read_unlock(reader));
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
}
END_TEST

START_TEST(a_close_frees_what_its_section_kept)
{
    set_up(MANY, 0);
    pid_t reader = start_reader();
    REQUIRE_OK(omshm_delete_many(om, items, MANY, NULL));
    kill(reader, SIGCONT);
    join_child(reader);
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
}
END_TEST

/* Wherever their freer is stopped, a writer far from the ghosts and their deleter works. */
START_TEST(freeing_ghosts_stops_no_unrelated_writer)
{
    set_up(400, 0);
    omshm *deleter = attach(name, 0);
    omshm *unrelated = attach_with_timeout(name, 1);
    pid_t reader = start_child();
    if (reader == 0) {
        REQUIRE_OK(omshm_read_lock(om));
        stop_self();
        crash_arm_always(stop_self);
        REQUIRE_OK(omshm_read_unlock(om));
        _exit(0);
    }
    REQUIRE(has_stopped(reader));
    REQUIRE_OK(omshm_delete_many(deleter, items, 300, NULL));
    do {
        REQUIRE_OK(omshm_set(unrelated, items[399], 0));
        kill(reader, SIGCONT);
    } while (has_stopped(reader));
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
}
END_TEST

START_TEST(a_ghost_in_a_held_group_holds_back_no_other)
{
    struct stage stage = set_stage();
    om = stage.om;
    items = fill(om, 100);
    pid_t reader = start_reader();
    REQUIRE_OK(omshm_delete(om, items[0]));
    pid_t holder = start_holder(&stage);
    REQUIRE_OK(omshm_delete_many(om, items + 50, 50, NULL));
    kill_child(reader);
    REQUIRE_OK(omshm_maintain(om, 0, 0));
    REQUIRE_EQUAL(stats_of(om).deferred, 1);
    release_holder();
    join_child(holder);
}
END_TEST

static pthread_barrier_t all_there;

static void *visit(void *unused)
{
    REQUIRE_OK(omshm_set(om, items[0], 0));
    pthread_barrier_wait(&all_there);
    return unused;
}

static void come_and_go(bool dies)
{
    pthread_t threads[300];
    pthread_barrier_init(&all_there, NULL, COUNT_OF(threads) + 1);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        REQUIRE(pthread_create(&threads[i], NULL, visit, NULL) == 0);
    while (stats_of(om).sets < COUNT_OF(threads))
        sleep_ms(1);
    if (dies)
        kill_self();
    pthread_barrier_wait(&all_there);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        pthread_join(threads[i], NULL);
}

static uint64_t steps_of_sections(void)
{
    uint64_t before = steps_taken();
    for (int i = 0; i < 10000; i++) {
        REQUIRE_OK(omshm_read_lock(om));
        REQUIRE_OK(omshm_read_unlock(om));
    }
    return steps_taken() - before;
}

START_TEST(a_section_costs_no_more_after_a_crowd_has_left_or_died)
{
    set_up(1, 0);
    uint64_t alone = steps_of_sections();
    pid_t crowd = start_child();
    if (crowd == 0) {
        come_and_go(_i);
        _exit(0);
    }
    REQUIRE_EQUAL(was_killed(crowd), _i);
    for (int i = 0; i < 10 * _i; i++)
        steps_of_sections();
    REQUIRE(steps_of_sections() < 2 * alone);
}
END_TEST

/* It is stopped in an update after it has deleted them, or while it frees them. */
START_TEST(a_stopped_process_keeps_few_ghosts_from_the_others)
{
    set_up(MANY, MANY);
    pid_t reader = start_reader();
    pid_t stopped = start_child();
    if (stopped == 0) {
        REQUIRE_OK(omshm_delete_many(om, items + 100, MANY - 200, NULL));
        if (_i)
            kill(reader, SIGKILL);
        crash_arm(1, _i ? "group.h" : "value.c", stop_self);
        for (;;)
            REQUIRE_OK(_i ? omshm_maintain(om, 0, 0)
                          : omshm_compare_set(om, items[0], &(uint64_t){0}, 0));
    }
    REQUIRE(has_stopped(stopped));
    kill(reader, SIGKILL);
    REQUIRE(was_killed(reader));
    for (uint64_t i = 0; i < MANY - 2000; i++)
        append(om, 0);
}
END_TEST

START_TEST(a_section_pays_for_a_step_at_most_of_what_others_kept)
{
    set_up(MANY, 0);
    pid_t reader = start_reader();
    REQUIRE_OK(omshm_delete_many(om, items, MANY, NULL));
    kill_child(reader);
    for (uint64_t deferred = MANY; deferred != 0;) {
        REQUIRE_OK(omshm_read_lock(om));
        REQUIRE_OK(omshm_read_unlock(om));
        REQUIRE(deferred - stats_of(om).deferred <= 1024);
        deferred = stats_of(om).deferred;
    }
}
END_TEST

/* A dead reader has kept many ghosts of one deleter, or a few each of several that are now idle. */
START_TEST(any_kind_of_update_frees_all_ghosts_in_the_end)
{
    bool by_sets = _i != 0;
    size_t deleters = _i < 2 ? 1 : 10;
    size_t each = _i < 2 ? MANY : 100;
    set_up(MANY + 1, 0);
    pid_t reader = start_reader();
    for (size_t i = 0; i < deleters; i++)
        REQUIRE_OK(omshm_delete_many(attach(name, 0), items + i * each, each, NULL));
    kill_child(reader);
    for (uint64_t round = 0; round < 10 * MANY && (round % 1000 != 0 || stats_of(om).deferred != 0);
         round++)
        REQUIRE_OK(by_sets ? omshm_set(om, items[MANY], 0) : omshm_delete(om, append(om, 0)));
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
}
END_TEST

START_TEST(a_section_that_ends_during_anothers_unlock_leaves_nothing_behind)
{
    set_up(MANY, 0);
    pid_t first = start_child();
    if (first == 0) {
        REQUIRE_OK(omshm_read_lock(om));
        stop_self();
        crash_arm(1000, "group.h", stop_self);
        REQUIRE_OK(omshm_read_unlock(om));
        _exit(0);
    }
    REQUIRE(has_stopped(first));
    REQUIRE_OK(omshm_delete_many(om, items, MANY / 2, NULL));
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_delete_many(om, items + MANY / 2, MANY / 2, NULL));
    REQUIRE(kill(first, SIGCONT) == 0 && has_stopped(first));
    REQUIRE_OK(omshm_read_unlock(om));
    kill(first, SIGCONT);
    join_child(first);
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
}
END_TEST

START_TEST(ghosts_take_none_of_the_capacity_and_are_bounded)
{
    set_up(1000, 1000);
    pid_t reader = start_reader();
    int status = OMSHM_OK;
    while (status == OMSHM_OK) {
        REQUIRE_OK(omshm_pop_front(om, 0, NULL));
        status = omshm_insert_before(om, OMSHM_TAIL, 0, NULL);
    }
    REQUIRE_STATUS(status, OMSHM_EFULL);
    REQUIRE_MESSAGE("a read section holds back");
    REQUIRE(stats_of(om).deferred > 1 << 16 && stats_of(om).deferred < (1 << 20) + (1 << 17));
    REQUIRE_STATUS(omshm_wait_room(om, 1, 0, 1), OMSHM_EFULL);
    kill_child(reader);
    REQUIRE_OK(omshm_wait_room(om, 1, 0, -1));
    append(om, 0);
    REQUIRE_OK(omshm_check(om));
}
END_TEST

START_TEST(a_cache_that_grew_beside_a_held_pool_goes_back)
{
    set_up(MANY, MANY);
    pid_t holder = start_child();
    if (holder == 0) {
        crash_arm(1, "pool.c", stop_self);
        REQUIRE_OK(omshm_delete_many(om, items, MANY / 10, NULL));
        _exit(0);
    }
    REQUIRE(has_stopped(holder));
    REQUIRE_OK(omshm_delete_many(om, items + MANY / 10, MANY / 4, NULL));
    kill(holder, SIGCONT);
    join_child(holder);
    for (uint64_t i = MANY / 10 + MANY / 4; i < MANY; i++) {
        uint64_t before = steps_taken();
        REQUIRE_OK(omshm_delete(om, items[i]));
        REQUIRE(steps_taken() - before < MANY / 20);
    }
    REQUIRE(omi_pool_available(om, POOL_ITEMS) > MANY - MANY / 10);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_stopped_run_holds_back_no_room);
    tcase_add_test(tests, deletes_free_at_once_again_after_a_run_has_died);
    tcase_add_test(tests, an_unlock_frees_the_ghosts_of_a_deleter_that_died_in_an_update);
    tcase_add_test(tests, a_close_frees_what_its_section_kept);
    tcase_add_test(tests, freeing_ghosts_stops_no_unrelated_writer);
    tcase_add_test(tests, a_ghost_in_a_held_group_holds_back_no_other);
    tcase_add_loop_test(tests, a_section_costs_no_more_after_a_crowd_has_left_or_died, 0, 2);
    tcase_add_loop_test(tests, a_stopped_process_keeps_few_ghosts_from_the_others, 0, 2);
    tcase_add_test(tests, a_section_pays_for_a_step_at_most_of_what_others_kept);
    tcase_add_loop_test(tests, any_kind_of_update_frees_all_ghosts_in_the_end, 0, 3);
    tcase_add_test(tests, a_section_that_ends_during_anothers_unlock_leaves_nothing_behind);
    tcase_add_test(tests, ghosts_take_none_of_the_capacity_and_are_bounded);
    tcase_add_test(tests, a_cache_that_grew_beside_a_held_pool_goes_back);
}
