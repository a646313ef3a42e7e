/* What walks cost, and find, among deleted items that a section keeps. Work is counted in steps. */
#include "crash_points.h"
#include "ghosts.h"

#include <pthread.h>
#include <signal.h>

#define FEW_STEPS 40U

static uint64_t steps_to_find(omshm_item from, bool forward, omshm_item expected)
{
    uint64_t before = steps_taken();
    REQUIRE_EQUAL(neighbour(from, forward), expected);
    return steps_taken() - before;
}

START_TEST(taking_items_from_either_end_is_linear_in_a_section)
{
    bool forward = _i;
    set_up(MANY, 0);
    REQUIRE_OK(omshm_read_lock(om));
    uint64_t steps = 0;
    for (size_t i = 0; i < MANY; i++) {
        omshm_item item = items[forward ? i : MANY - 1 - i];
        steps += steps_to_find(forward ? OMSHM_HEAD : OMSHM_TAIL, forward, item);
        REQUIRE_OK(omshm_delete(om, item));
    }
    REQUIRE(steps < MANY * FEW_STEPS);
}
END_TEST

START_TEST(walks_from_each_ghost_of_a_stretch_are_linear_together)
{
    set_up(MANY, 0);
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_delete_many(om, items + 1, MANY - 2, NULL));
    uint64_t steps = 0;
    for (size_t i = 0; i < MANY - 1; i++)
        steps += steps_to_find(items[i], true, items[MANY - 1]);
    REQUIRE_THAT(steps < MANY * 400, "%lu steps", steps);
}
END_TEST

/* The ends of a shortcut are freed first, last or at random, a step at a time. */
START_TEST(ghosts_that_are_being_freed_are_not_crossed_again_and_again)
{
    set_up(MANY + 1, 0);
    for (size_t i = 0; i < MANY / 2 && _i != 0; i++) {
        size_t other = _i == 1 ? MANY - 1 - i : random_below(MANY);
        omshm_item item = items[i];
        items[i] = items[other];
        items[other] = item;
    }
    pid_t reader = start_reader();
    REQUIRE_OK(omshm_delete_many(om, items, MANY, NULL));
    kill_child(reader);
    uint64_t steps = 0;
    for (uint64_t deferred = MANY; deferred != 0; deferred = stats_of(om).deferred) {
        steps += steps_to_find(OMSHM_HEAD, true, items[MANY]);
        uint64_t before = steps_taken();
        omshm_item item = append(om, 0);
        REQUIRE_OK(omshm_set(om, item, 0));
        REQUIRE_OK(omshm_delete(om, item));
        REQUIRE(steps_taken() - before < 100000); /* three calls, and a thousand ghosts for each */
    }
    REQUIRE_THAT(steps < MANY * 10, "%lu steps", steps);
}
END_TEST

static atomic_bool finished;

static void *set_until_finished(void *unused)
{
    for (uint64_t i = 0; !finished; i++) {
        REQUIRE_OK(omshm_set(om, items[0], i));
        REQUIRE_OK(omshm_move_before(om, items[MANY + 100 + i % 1000], OMSHM_TAIL));
    }
    return unused;
}

START_TEST(a_writer_does_not_undo_a_long_walk)
{
    set_up(MANY + 1100, 0);
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_delete_many(om, items + 1, MANY, NULL));
    pthread_t writer;
    REQUIRE(pthread_create(&writer, NULL, set_until_finished, NULL) == 0);
    while (stats_of(om).sets == 0)
        sleep_ms(1);
    uint64_t steps = steps_to_find(items[0], true, items[MANY + 1]);
    finished = true;
    pthread_join(writer, NULL);
    REQUIRE_THAT(steps < MANY * 20, "%lu steps", steps);
}
END_TEST

START_TEST(an_item_that_arrives_at_the_front_is_not_jumped_over)
{
    set_up(400, 0);
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_delete_many(om, items, 398, NULL));
    REQUIRE_EQUAL(neighbour(items[0], true), items[398]);
    REQUIRE_EQUAL(neighbour(items[398], false), OMSHM_HEAD);
    REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    omshm_item arrival;
    REQUIRE_OK(omshm_insert_after(om, OMSHM_HEAD, 0, &arrival));
    REQUIRE_EQUAL(neighbour(items[0], true), arrival);
    REQUIRE_EQUAL(neighbour(items[399], false), arrival);
}
END_TEST

START_TEST(a_run_that_goes_on_among_ghosts_is_not_jumped_over)
{
    set_up(1000, 0);
    if (_i == 1)
        REQUIRE_OK(omshm_read_lock(om));
    pid_t producer = start_run(items[500]);

    uint64_t so_far = stats_of(om).items - 1000;
    REQUIRE(so_far > 0 && so_far < 200);
    for (omshm_item item; (item = neighbour(items[0], true)) != items[999];)
        REQUIRE_OK(omshm_delete(om, item));
    REQUIRE_EQUAL(neighbour(items[999], false), items[0]);
    kill(producer, SIGCONT);
    join_child(producer);
    static omshm_entry entries[1000];
    REQUIRE_EQUAL(read_list(om, entries, COUNT_OF(entries)), 202 - so_far);
    REQUIRE_EQUAL(neighbour(items[999], false), entries[200 - so_far].item);
}
END_TEST

static uint64_t edition(void)
{
    return shortcuts_edition(own_list(view_newest(om)));
}

/* Ghosts that the front has passed may have new items among them when it comes back. */
START_TEST(a_retreat_of_the_front_ends_all_shortcuts)
{
    set_up(200, 65536); /* whose batches are too large for these pops to tidy */

    omshm *idle = attach(name, 0);
    pid_t reader = start_reader();
    REQUIRE_OK(omshm_delete_many(idle, items, 100, NULL));
    kill_child(reader);
    REQUIRE_OK(omshm_check(om));
    uint64_t before = edition();
    for (int i = 0; i < 99; i++)
        REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    REQUIRE_EQUAL(edition(), before);
    REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    REQUIRE(edition() != before);
}
END_TEST

START_TEST(many_stretches_are_all_remembered)
{
    set_up(5 * MANY + 1, 0);
    REQUIRE_OK(omshm_read_lock(om));
    for (size_t first = 0; first < 5 * MANY; first += 100)
        REQUIRE_OK(omshm_delete_many(om, items + first + 1, 99, NULL));
    uint64_t steps = 0;
    for (int round = 0; round < 6; round++) {
        steps = 0;
        for (size_t first = 0; first < 5 * MANY; first += 100)
            steps += steps_to_find(items[first], true, items[first + 100]);
    }
    REQUIRE_THAT(steps < 5 * MANY / 2, "%lu steps", steps);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, taking_items_from_either_end_is_linear_in_a_section, 0, 2);
    tcase_add_test(tests, walks_from_each_ghost_of_a_stretch_are_linear_together);
    tcase_add_loop_test(tests, ghosts_that_are_being_freed_are_not_crossed_again_and_again, 0, 3);
    tcase_add_test(tests, a_writer_does_not_undo_a_long_walk);
    tcase_add_test(tests, an_item_that_arrives_at_the_front_is_not_jumped_over);
    tcase_add_loop_test(tests, a_run_that_goes_on_among_ghosts_is_not_jumped_over, 0, 2);
    tcase_add_test(tests, a_retreat_of_the_front_ends_all_shortcuts);
    tcase_add_test(tests, many_stretches_are_all_remembered);
}
