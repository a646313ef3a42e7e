/* Cursors beside other processes, threads, forks and deaths. The lists' model has the rest. */
#include "board.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define ITEMS 10000U

static const char *name;
static omshm *om, *list;
static omshm_item *items;
static omshm_cursor *cursor;

static void set_up(unsigned kind)
{
    om = create_segment(name = fresh_name(), 0, 0);
    list = open_kind(om, kind);
    items = fill(list, ITEMS);
    REQUIRE_OK(omshm_cursor_open(list, OMSHM_HEAD, &cursor));
}

static void tear_down(void)
{
    omshm_cursor_close(cursor);
    REQUIRE_OK(omshm_maintain(om, 0, 0));
    REQUIRE(omshm_check(om) == OMSHM_OK && stats_of(om).cursors == 0);
    free(items);
    if (list != om)
        omshm_close(list);
    omshm_close(om);
}

/* 0 at the end. */
static omshm_item read_one(omshm_cursor *some)
{
    omshm_entry entry = {0, 0};
    REQUIRE_OK(omshm_cursor_read(some, &entry, 1, &(size_t){0}));
    return entry.item;
}

static void *read_ten(void *first)
{
    for (size_t i = 0; i < 10; i++)
        REQUIRE_EQUAL(read_one(cursor), ((const omshm_item *)first)[i]);
    return NULL;
}

START_TEST(it_keeps_its_place_when_its_latest_item_is_moved_or_deleted)
{
    set_up((unsigned)_i);
    omshm *other = open_list(om, "other", OMSHM_CREATE);
    for (size_t i = 0; i < ITEMS; i++) {
        REQUIRE_EQUAL(read_one(cursor), items[i]);
        REQUIRE_OK(i % 2 ? omshm_delete(om, items[i])
                         : omshm_move_before(other, items[i], OMSHM_TAIL));
    }
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
    REQUIRE_EQUAL(read_one(cursor), 0);
    REQUIRE_STATUS(omshm_pop_front(list, 0, NULL), OMSHM_EEMPTY);
    omshm_item later = append(list, 0);
    REQUIRE_EQUAL(read_one(cursor), later);
    omshm_close(other);
    tear_down();
}
END_TEST

/* The items with odd values are moved, deleted and inserted without a pause. */
START_TEST(it_reports_each_item_that_stays_once_while_others_work)
{
    set_up((unsigned)_i);
    pid_t child = start_child();
    while (child == 0) {
        omshm_item *odd = &items[random_below(ITEMS) | 1];
        omshm_item anchor = _i == SORTED ? OMSHM_TAIL : items[random_below(ITEMS) & ~1U];
        REQUIRE_OK(omshm_set(om, *odd, random_below(ITEMS) | 1));
        REQUIRE_OK(omshm_move_before(list, *odd, anchor));
        if (random_below(2))
            REQUIRE(omshm_delete(om, *odd) == OMSHM_OK &&
                    omshm_insert_before(list, anchor, 1, odd) == OMSHM_OK);
    }
    for (uint64_t end = now_ms() + 500; now_ms() < end;) {
        omshm_entry entries[200];
        size_t seen = 0;
        for (size_t count = 1; count != 0;) {
            REQUIRE_OK(
                omshm_cursor_read(cursor, entries, 1 + random_below(COUNT_OF(entries)), &count));
            for (size_t i = 0; i < count; i++)
                if (entries[i].value % 2 == 0)
                    REQUIRE_EQUAL(entries[i].item, items[2 * seen++]);
        }
        REQUIRE_EQUAL(seen, ITEMS / 2);
        omshm_cursor_close(cursor);
        REQUIRE_OK(omshm_cursor_open(list, OMSHM_HEAD, &cursor));
    }
    kill_child(child);
    tear_down();
}
END_TEST

START_TEST(it_goes_on_in_another_thread_and_on_both_sides_of_a_fork)
{
    set_up(PLAIN);
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, read_ten, items) == 0 && pthread_join(thread, NULL) == 0);
    _Atomic uint64_t *may_read = shared_memory(sizeof *may_read);
    pid_t child = start_child();
    if (child == 0) {
        await_value(may_read, 1);
        read_ten(items + 10);
        omshm_cursor_close(cursor);
        _exit(0);
    }
    read_ten(items + 10);
    if (_i == 0) {
        REQUIRE_OK(omshm_delete(om, items[9]));
    } else {
        omshm_cursor_close(cursor);
        REQUIRE_OK(omshm_cursor_open(om, items[19], &cursor));
    }
    *may_read = 1;
    join_child(child);
    read_ten(items + 20);
    tear_down();
}
END_TEST

START_TEST(the_places_of_the_dead_do_not_pile_up)
{
    set_up(OWN);
    for (int i = 0; i < 100; i++) {
        pid_t child = start_child();
        if (child == 0)
            _exit(omshm_cursor_open(om, items[random_below(ITEMS)], &cursor));
        join_child(child);
        REQUIRE(stats_of(om).cursors <= 12);
    }
    read_ten(items);
    tear_down();
}
END_TEST

START_TEST(a_read_only_attachment_has_cursors_too)
{
    set_up((unsigned)_i);
    omshm *reader = attach(name, OMSHM_READONLY);
    omshm_cursor *own;
    REQUIRE_STATUS(omshm_cursor_open(reader, OMSHM_TAIL, &own), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_cursor_open(reader, 12345, &own), OMSHM_ESTALE);
    REQUIRE_OK(omshm_cursor_open(reader, items[ITEMS - 3], &own));
    REQUIRE_OK(omshm_delete(om, items[ITEMS - 3]));
    REQUIRE(read_one(own) == items[ITEMS - 2] && read_one(own) == items[ITEMS - 1] &&
            read_one(own) == 0);
    omshm_cursor_close(own);
    omshm_close(reader);
    tear_down();
}
END_TEST

static void read_to_the_end(void)
{
    while (read_one(cursor) != 0)
        continue;
}

START_TEST(it_finds_what_arrives_right_behind_its_latest_item)
{
    set_up((unsigned)_i);
    omshm_item latest = read_one(cursor);
    for (size_t i = 1; i < 300; i++) {
        omshm_item item;
        REQUIRE_OK(_i == SORTED ? omshm_insert_before(list, OMSHM_TAIL, i - 1, &item)
                                : omshm_insert_after(list, latest, 0, &item));
        REQUIRE_EQUAL(read_one(cursor), item);
        if (_i == SORTED) /* a value that leaves an item between its neighbours does not move it */
            REQUIRE(omshm_set(om, item, i - 1) == OMSHM_OK &&
                    omshm_set(om, items[i], i) == OMSHM_OK);
        REQUIRE_EQUAL(latest = read_one(cursor), items[i]);
    }
    tear_down();
}
END_TEST

START_TEST(a_crowd_of_cursors_that_fills_several_groups_finds_it_too)
{
    omshm_cursor *crowd[100];
    set_up((unsigned)_i);
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        REQUIRE_OK(omshm_cursor_open(list, items[ITEMS - 1], &crowd[i]));
    omshm_item item;
    REQUIRE_OK(omshm_insert_after(list, items[ITEMS - 1], 0, &item));
    for (size_t i = 0; i < COUNT_OF(crowd); i++) {
        REQUIRE_EQUAL(read_one(crowd[i]), item);
        omshm_cursor_close(crowd[i]);
    }
    tear_down();
}
END_TEST

START_TEST(it_follows_runs_at_the_tail)
{
    enum { RUNS = 20 };
    set_up((unsigned)_i);
    read_to_the_end();
    pid_t child = start_child();
    if (child == 0) {
        for (uint64_t run = 1; run <= RUNS; run++) {
            for (uint64_t i = 0; i < ITEMS; i++)
                items[i] = run * ITEMS + i;
            REQUIRE_OK(omshm_insert_run(list, OMSHM_TAIL, items, ITEMS, NULL, NULL));
        }
        _exit(0);
    }
    omshm_entry entries[64];
    for (uint64_t next = ITEMS, count = 0; next < (RUNS + 1) * ITEMS;) {
        REQUIRE_OK(omshm_cursor_read(cursor, entries, COUNT_OF(entries), &count));
        for (size_t i = 0; i < count; i++)
            REQUIRE_EQUAL(entries[i].value, next++);
    }
    join_child(child);
    tear_down();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, it_finds_what_arrives_right_behind_its_latest_item, 0, KINDS);
    tcase_add_loop_test(tests, a_crowd_of_cursors_that_fills_several_groups_finds_it_too, PLAIN,
                        SORTED);
    tcase_add_loop_test(tests, it_follows_runs_at_the_tail, 0, KINDS);
    tcase_add_loop_test(tests, it_keeps_its_place_when_its_latest_item_is_moved_or_deleted, 0,
                        KINDS);
    tcase_add_loop_test(tests, it_reports_each_item_that_stays_once_while_others_work, 0, KINDS);
    tcase_add_loop_test(tests, it_goes_on_in_another_thread_and_on_both_sides_of_a_fork, 0, 2);
    tcase_add_test(tests, the_places_of_the_dead_do_not_pile_up);
    tcase_add_loop_test(tests, a_read_only_attachment_has_cursors_too, 0, 2);
}
