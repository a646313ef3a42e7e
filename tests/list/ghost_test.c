/* What deleted items cost while a section keeps them, and how they go. Work is counted in steps. */
#include "crash_points.h"
#include "holder.h"
#include "list/shortcuts.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define MANY 100000U
#define FEW_STEPS 40U

static const char *name;
static omshm *om;
static omshm_item *items;

static void set_up(size_t count, uint64_t max_capacity)
{
    name = fresh_name();
    om = create_segment(name, max_capacity, max_capacity);
    items = fill(om, count);
}

static omshm_item neighbour(omshm_item item, bool forward)
{
    omshm_item found;
    REQUIRE_OK(forward ? omshm_next(om, item, &found) : omshm_prev(om, item, &found));
    return found;
}

static uint64_t steps_to_find(omshm_item from, bool forward, omshm_item expected)
{
    uint64_t before = steps_taken();
    REQUIRE_EQUAL(neighbour(from, forward), expected);
    return steps_taken() - before;
}

/* A process in a read section. If continued, it closes its attachment and exits. */
static pid_t start_reader(void)
{
    pid_t reader = start_child();
    if (reader == 0) {
        REQUIRE_OK(omshm_read_lock(om));
        stop_self();
        omshm_close(om);
        _exit(0);
    }
    REQUIRE(has_stopped(reader));
    return reader;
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

/* A process that is stopped between two groups of a run of 200, holding no lock. */
static pid_t start_run(omshm_item anchor)
{
    static const uint64_t values[200];
    pid_t producer = start_child();
    if (producer == 0) {
        REQUIRE_OK(omshm_delete(om, append(om, 0)));
        crash_arm(5, "turn.c", stop_self);
        REQUIRE_OK(omshm_insert_run(om, anchor, values, COUNT_OF(values), NULL, NULL));
        _exit(0);
    }
    REQUIRE(has_stopped(producer));
    return producer;
}

START_TEST(a_run_that_goes_on_among_ghosts_is_not_jumped_over)
{
    set_up(1000, 0);
    if (_i)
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

static struct list_header *list;

static uint64_t edition(void)
{
    return omi_shortcuts_edition(view_newest(om), (uint32_t)list->front);
}

/* Ghosts that the front has passed may have new items among them when it comes back. */
START_TEST(a_retreat_of_the_front_ends_all_shortcuts)
{
    set_up(200, 0);
    list = list_header(om->header);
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

/* The ripe ghosts lie behind a pinned one, with a consumer that is stopped in an update. */
START_TEST(room_behind_a_pinned_ghost_is_not_blamed_on_a_section)
{
    set_up(100, 1000);
    start_run(OMSHM_TAIL);
    pid_t consumer = start_child();
    if (consumer == 0) {
        for (int i = 0; i < 10; i++)
            REQUIRE_OK(omshm_delete(om, neighbour(OMSHM_TAIL, false)));
        crash_arm(1, "move.c", stop_self);
        omshm_set(om, items[0], 0);
    }
    REQUIRE(has_stopped(consumer));
    while (omshm_insert_before(om, OMSHM_TAIL, 0, NULL) == OMSHM_OK)
        continue;
    REQUIRE_MESSAGE("stopped in an update");
}
END_TEST

START_TEST(a_death_while_taking_a_limbo_over_is_repaired_by_any_update)
{
    set_up(400, 0);
    omshm *deleter = attach(name, 0);
    pid_t reader = start_child();
    if (reader == 0) {
        REQUIRE_OK(omshm_read_lock(om));
        stop_self();
        crash_arm(1, "journal.c", kill_self);
        omshm_read_unlock(om);
    }
    REQUIRE(has_stopped(reader));
    REQUIRE_OK(omshm_delete_many(deleter, items, 300, NULL));
    kill(reader, SIGCONT);
    REQUIRE(was_killed(reader));
    REQUIRE_OK(omshm_set(om, items[399], 0));
    REQUIRE_EQUAL(stats_of(om).recoveries, 1);
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
}
END_TEST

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
        crash_arm(1, "move.c", kill_self);
        omshm_set(om, items[999], 0);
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

/* Wherever the one who frees them is stopped, a writer far from the ghosts and their deleter works.
 */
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

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, taking_items_from_either_end_is_linear_in_a_section, 0, 2);
    tcase_add_test(tests, walks_from_each_ghost_of_a_stretch_are_linear_together);
    tcase_add_loop_test(tests, ghosts_that_are_being_freed_are_not_crossed_again_and_again, 0, 3);
    tcase_add_test(tests, a_writer_does_not_undo_a_long_walk);
    tcase_add_test(tests, an_item_that_arrives_at_the_front_is_not_jumped_over);
    tcase_add_loop_test(tests, a_run_that_goes_on_among_ghosts_is_not_jumped_over, 0, 2);
    tcase_add_test(tests, a_retreat_of_the_front_ends_all_shortcuts);
    tcase_add_test(tests, room_behind_a_pinned_ghost_is_not_blamed_on_a_section);
    tcase_add_test(tests, a_death_while_taking_a_limbo_over_is_repaired_by_any_update);
    tcase_add_test(tests, a_stopped_run_holds_back_no_room);
    tcase_add_test(tests, deletes_free_at_once_again_after_a_run_has_died);
    tcase_add_test(tests, an_unlock_frees_the_ghosts_of_a_deleter_that_died_in_an_update);
    tcase_add_test(tests, a_close_frees_what_its_section_kept);
    tcase_add_test(tests, freeing_ghosts_stops_no_unrelated_writer);
    tcase_add_test(tests, a_ghost_in_a_held_group_holds_back_no_other);
    tcase_add_loop_test(tests, a_section_costs_no_more_after_a_crowd_has_left_or_died, 0, 2);
}
