/* What a stopped process cannot hold up, and how many steps calls take. Needs crash points. */
#include "crash_points.h"
#include "queue_model.h"

#include <signal.h>
#include <unistd.h>

static omshm *om;
static omshm_queue queues[3];

static void fill_queue(omshm_queue queue, uint64_t count)
{
    for (; count > 0; count--)
        REQUIRE_OK(omshm_queue_push(om, queue, random_bits(), 0));
}

static void push_merge_and_pop(void)
{
    fill_queue(queues[0], 2);
    REQUIRE_OK(omshm_queue_merge(om, queues[0], queues[1], NULL));
    REQUIRE_OK(omshm_queue_pop(om, queues[1], 0, NULL));
}

/* It is armed once it has a slot and free cells of its own. */
static pid_t stop_at(uint64_t nth, const char *file, void (*work)(void))
{
    pid_t child = start_child();
    if (child == 0) {
        fill_queue(queues[2], 1);
        crash_arm(nth, file, stop_self);
        work();
        _exit(0);
    }
    return has_stopped(child) ? child : 0;
}

static const char *set_up(unsigned width, uint64_t each)
{
    const char *name = fresh_name();
    omshm_close(create_queues(name, 0));
    om = attach_with_timeout(name, 2000);
    for (unsigned i = 0; i < 3; i++) {
        queues[i] = open_queue(om, queue_name(1 + i), width, 0);
        fill_queue(queues[i], each);
    }
    return name;
}

static void clear_away(const char *name)
{
    require_no_queue_leak(om);
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(name));
}

/*
 * A call that waited for the stopped one would end with OMSHM_ETIMEDOUT. Only the pool lock holds
 * up a push, and only one that needs new cells.
 */
START_TEST(a_stopped_process_holds_up_no_push_pop_or_merge_of_a_wide_queue)
{
    for (uint64_t nth = 1;; nth += setting("OMSHM_TEST_SLOWDOWN", 1)) {
        const char *name = set_up(2, 100);
        pid_t child = stop_at(nth, NULL, push_merge_and_pop);
        omshm *reader = attach(name, OMSHM_READONLY);
        if (locks_held(om) & OMSHM_LOCK_POOL)
            kill(child, SIGCONT);
        fill_queue(queues[0], 300);
        REQUIRE_OK(omshm_queue_merge(om, queues[1], queues[0], NULL));
        REQUIRE_OK(omshm_queue_merge(om, queues[2], queues[0], NULL));
        for (int i = 0; i < 50; i++)
            REQUIRE_OK(omshm_queue_pop(om, queues[2], 0, NULL));
        REQUIRE(length_of(reader, queues[1]) - 551 <= 2 && length_of(om, queues[1]) - 551 <= 2);
        omshm_close(reader);
        if (child != 0) {
            kill(child, SIGCONT);
            join_child(child);
        }
        REQUIRE_EQUAL(length_of(om, queues[0]), 552);
        clear_away(name);
        if (child == 0)
            break;
    }
}
END_TEST

static void push_one(void)
{
    omshm_queue_push(om, queues[0], 1, 1);
}

static void push_tens_of_thousands(void)
{
    fill_queue(queues[0], 30000);
}

START_TEST(pushes_add_memory_beside_a_process_that_has_stopped_while_adding_some)
{
    const char *name = set_up(2, 0);
    REQUIRE_OK(omshm_queue_put(om, open_queue(om, NULL, 1, OMSHM_QUEUE_BYTES), 0,
                               sample_data(0, 2100000)));
    fill_queue(queues[0], 10000); /* which doubles the cells' room */
    pid_t child = stop_at(1, "grow.c", push_tens_of_thousands);
    uint64_t before = stats_of(om).bytes;
    REQUIRE(child != 0);
    fill_queue(queues[0], 40000);
    REQUIRE(stats_of(om).bytes > before);
    kill(child, SIGCONT);
    join_child(child);
    clear_away(name);
}
END_TEST

START_TEST(a_stopped_holder_is_named_and_outlasts_its_queue)
{
    const char *name = set_up(1, 40);
    pid_t child = stop_at(1, "heap.c", push_one);
    REQUIRE_STATUS(omshm_queue_pop(om, queues[0], 20, NULL), OMSHM_ETIMEDOUT);
    REQUIRE_MESSAGE("has held a lane of a queue");
    REQUIRE_EQUAL(locks_held(om), OMSHM_LOCK_LANE);
    REQUIRE_OK(omshm_queue_merge(om, queues[1], queues[0], NULL));
    REQUIRE_OK(omshm_queue_destroy(om, queues[1]));
    for (unsigned i = 0; i < 10; i++)
        REQUIRE_EQUAL(length_of(om, open_queue(om, queue_name(1 + i * 10), 1, 0)), 0);
    kill(child, SIGCONT);
    join_child(child);
    REQUIRE_OK(omshm_maintain(om, 0, 0));
    REQUIRE_EQUAL(stats_of(om).queued, 41);
    clear_away(name);
}
END_TEST

static void merge_two(void)
{
    omshm_queue_merge(om, queues[0], queues[1], NULL);
}

/* The holder keeps the first member doomed, while the run of the second goes to a new queue. */
START_TEST(a_merge_that_goes_on_long_after_its_queue_has_gone_changes_nothing)
{
    for (uint64_t nth = 1;; nth++) {
        const char *name = set_up(1, 3);
        pid_t stopped[] = {stop_at(1, "heap.c", push_one), stop_at(nth, "bonds.c", merge_two)};
        REQUIRE_OK(omshm_queue_destroy(om, queues[0]));
        omshm_queue later = open_queue(om, NULL, 1, 0);
        fill_queue(later, 1);
        for (int i = 0; i < 2 && stopped[i] != 0; i++) {
            kill(stopped[i], SIGCONT);
            join_child(stopped[i]);
        }
        REQUIRE_OK(omshm_maintain(om, 0, 0));
        REQUIRE_EQUAL(length_of(om, later), 1);
        clear_away(name);
        if (stopped[1] == 0)
            break;
    }
}
END_TEST

static void create_one(void)
{
    open_queue(om, "new", 1, 0);
}

START_TEST(the_repair_of_a_dead_creator_undoes_no_merge)
{
    for (uint64_t nth = 1;; nth++) {
        const char *name = set_up(1, 3);
        pid_t child = stop_at(nth, NULL, create_one);
        if (child != 0)
            kill_child(child);
        omshm_queue created = open_queue(om, "new", 1, 0);
        REQUIRE_OK(omshm_queue_merge(om, created, queues[0], NULL));
        REQUIRE_OK(omshm_check(om));
        REQUIRE_EQUAL(length_of(om, created), 3);
        clear_away(name);
        if (child == 0)
            break;
    }
}
END_TEST

/* No one waits for a lane that it can pass over, so the passers-by must notice the death. */
START_TEST(the_elements_behind_a_dead_holder_come_out_while_others_remain)
{
    const char *name = set_up(4, 4000);
    kill_child(stop_at(1, "heap.c", push_one));
    for (int i = 0; i < 1000; i++)
        REQUIRE_OK(omshm_queue_pop(om, queues[0], 0, NULL));
    REQUIRE_EQUAL(stats_of(om).recoveries, 1);
    clear_away(name);
}
END_TEST

static void pop_many(void)
{
    for (int i = 0; i < 100; i++)
        omshm_queue_pop(om, queues[0], 0, NULL);
}

#define STEPS_OF(call) (start = steps_taken(), REQUIRE_OK(call), steps_taken() - start)

START_TEST(no_call_and_no_repair_takes_steps_by_the_length)
{
    const char *name = set_up(1, 300000 / setting("OMSHM_TEST_SLOWDOWN", 1));
    uint64_t start;
    kill_child(stop_at(5, "blocks.c", pop_many));
    start = steps_taken();
    omshm_close(attach(name, 0));
    REQUIRE(steps_taken() - start < 200 && stats_of(om).recoveries == 1);
    REQUIRE(STEPS_OF(omshm_queue_merge(om, queues[0], queues[1], NULL)) < 20);
    for (int i = 0; i < 20000; i++) {
        REQUIRE(STEPS_OF(omshm_queue_pop(om, queues[0], 0, NULL)) < 3000);
        REQUIRE(STEPS_OF(omshm_queue_push(om, queues[0], random_bits(), 0)) < 3000);
    }
    REQUIRE(STEPS_OF(omshm_queue_length(om, queues[1], &(uint64_t){0})) < 20);
    REQUIRE(STEPS_OF(omshm_queue_destroy(om, queues[0])) < 60000);
    clear_away(name);
}
END_TEST

static omshm *merger;

static void merge_another(void)
{
    crash_arm(0, NULL, NULL);
    if (start_child() == 0) {
        for (int i = 0; i < 3; i++)
            REQUIRE_OK(omshm_queue_merge(merger, queues[0], open_queue(merger, NULL, 1, 0), NULL));
        _exit(0);
    }
    join_child(-1);
    crash_arm(1, "meld.c", merge_another);
}

/* Three more queues come for each that the pop absorbs. */
START_TEST(a_pop_does_not_chase_later_merges)
{
    const char *name = set_up(1, 5);
    merger = attach(name, 0);
    REQUIRE_OK(omshm_queue_merge(om, queues[0], queues[1], NULL));
    crash_arm(1, "meld.c", merge_another);
    REQUIRE_OK(omshm_queue_pop(om, queues[0], 0, NULL));
    crash_arm(0, NULL, NULL);
    REQUIRE(stats_of(om).queue_changes > 4 && length_of(om, queues[0]) == 9);
    clear_away(name);
}
END_TEST

START_TEST(merges_in_any_pattern_cost_their_number)
{
    static omshm_queue many[4096];
    const char *name = set_up(1, 0);
    for (size_t i = 0; i < COUNT_OF(many); i++)
        fill_queue(many[i] = open_queue(om, NULL, 1, 0), 3);
    uint64_t start = steps_taken();
    for (size_t i = 1; i < COUNT_OF(many); i++) {
        /* A chain, or a tournament. */
        for (size_t span = 1; _i == 0 ? span == 1 : (i & span) != 0; span *= 2)
            REQUIRE_OK(omshm_queue_merge(om, many[i], many[i - span], NULL));
        REQUIRE(length_of(om, many[i]) > 0);
        REQUIRE_OK(omshm_queue_pop(om, many[i], 0, NULL));
    }
    REQUIRE(steps_taken() - start < 400 * COUNT_OF(many));
    clear_away(name);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_stopped_process_holds_up_no_push_pop_or_merge_of_a_wide_queue);
    tcase_add_test(tests, pushes_add_memory_beside_a_process_that_has_stopped_while_adding_some);
    tcase_add_test(tests, a_stopped_holder_is_named_and_outlasts_its_queue);
    tcase_add_test(tests, a_merge_that_goes_on_long_after_its_queue_has_gone_changes_nothing);
    tcase_add_test(tests, the_repair_of_a_dead_creator_undoes_no_merge);
    tcase_add_test(tests, the_elements_behind_a_dead_holder_come_out_while_others_remain);
    tcase_add_test(tests, no_call_and_no_repair_takes_steps_by_the_length);
    tcase_add_test(tests, a_pop_does_not_chase_later_merges);
    tcase_add_loop_test(tests, merges_in_any_pattern_cost_their_number, 0, 2);
}
