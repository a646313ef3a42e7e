/* What named lists promise, call by call. */
#include "board.h"
#include "crash_points.h"

#include <omshm/combine.h>
#include <omshm/queue.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const char *name;
static omshm *lists[KINDS];

static omshm *set_up(unsigned features, uint64_t max_capacity, uint64_t max_bytes)
{
    omshm_options options = test_options(0, max_capacity);
    options.max_bytes = max_bytes;
    options.lock_timeout_ms = 2000;
    omshm *om;
    REQUIRE_OK(omshm_open(name = fresh_name(), OMSHM_CREATE | features, &options, &om));
    open_board(om, lists);
    return om;
}

static void tear_down(void)
{
    REQUIRE_OK(omshm_check(lists[OWN]));
    close_board(lists);
}

START_TEST(opening_says_what_is_wrong)
{
    omshm *om = set_up(0, 0, 0);
    omshm *list = om;
    char longest[OMSHM_LIST_NAME_MAX + 2] = "";
    memset(longest, 'x', OMSHM_LIST_NAME_MAX + 1);
    REQUIRE_STATUS(omshm_list_open(om, "missing", 0, &list), OMSHM_ENOKEY);
    REQUIRE(list == NULL);
    REQUIRE_STATUS(omshm_list_open(om, "plain", OMSHM_CREATE | OMSHM_EXCL, &list), OMSHM_EEXIST);
    REQUIRE_STATUS(omshm_list_open(om, "plain", OMSHM_CREATE | OMSHM_RANKED, &list), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_list_open(om, "ranked", OMSHM_SORTED, &list), OMSHM_EINVAL);
    REQUIRE_MESSAGE("without OMSHM_SORTED");
    REQUIRE_STATUS(omshm_list_open(om, "", OMSHM_CREATE, &list), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_list_open(om, longest, OMSHM_CREATE, &list), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_list_open(om, "new", OMSHM_EXCL, &list), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_list_open(om, "new", OMSHM_CREATE | OMSHM_RECORDS, &list), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_list_destroy(om), OMSHM_EINVAL);
    REQUIRE_EQUAL(stats_of(om).lists, 3);
    omshm_close(open_list(lists[PLAIN], "sorted", OMSHM_RANKED));

    omshm_list_info info = OMSHM_LIST_INFO_INIT;
    list = open_list(om, longest + 1, OMSHM_CREATE | OMSHM_SORTED);
    omshm_item item = append(list, 0);
    REQUIRE_STATUS(omshm_list_of(om, item, info.name, OMSHM_LIST_NAME_MAX), OMSHM_EINVAL);
    REQUIRE(omshm_list_of(om, item, info.name, OMSHM_LIST_NAME_MAX + 1) == OMSHM_OK &&
            strcmp(info.name, longest + 1) == 0);
    REQUIRE(omshm_list_describe(list, &info) == OMSHM_OK &&
            info.flags == (OMSHM_RANKED | OMSHM_SORTED));
    omshm_close(list);
    tear_down();
}
END_TEST

START_TEST(a_call_that_needs_another_kind_of_list_is_refused)
{
    omshm *om = set_up(OMSHM_RECORDS, 0, 0);
    omshm_item ranked = append(lists[RANKED], 1);
    omshm_item sorted = append(lists[SORTED], 1);
    uint64_t word;
    REQUIRE_STATUS(omshm_rank(om, append(om, 0), &word), OMSHM_EFEATURE);
    REQUIRE_STATUS(omshm_range(lists[PLAIN], 0, NULL, 0, &(size_t){0}), OMSHM_EFEATURE);
    REQUIRE_STATUS(omshm_seek(lists[RANKED], 0, &word), OMSHM_EFEATURE);
    REQUIRE_STATUS(omshm_rank(lists[SORTED], ranked, &word), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_rank(lists[SORTED], OMSHM_TAIL, &word), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_insert_after(lists[SORTED], OMSHM_HEAD, 0, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_insert_after(om, sorted, 2, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_move_before(om, ranked, sorted), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_put(om, sorted, NO_BYTES, sample_data(0, 1), 0, 0, NULL), OMSHM_EINVAL);
    REQUIRE_MESSAGE("OMSHM_TAIL");
    static const uint64_t values[] = {5, 0, 3};
    REQUIRE_OK(omshm_insert_run(lists[SORTED], OMSHM_TAIL, values, 3, NULL, NULL));
    REQUIRE_OK(omshm_insert_many(lists[SORTED], (omshm_item[]){OMSHM_TAIL, OMSHM_TAIL}, values + 1,
                                 2, NULL, NULL));
    REQUIRE(rank_in(lists[SORTED], sorted) == 2 && entry_at(lists[SORTED], 5).value == 5);
    tear_down();
}
END_TEST

static void do_nothing(void *context, void *request)
{
    (void)context;
    (void)request;
}

#define CALL(call) REQUIRE_STATUS(call, expected)

static void call_on_the_segment(omshm *list, int expected)
{
    omshm_entry *copy;
    uint64_t word;
    size_t count;
    CALL(omshm_reserve(list, 10));
    CALL(omshm_set_limits(list, 100, 1 << 20));
    CALL(omshm_trim(list));
    CALL(omshm_wait_room(list, 1, 1, 0));
    CALL(omshm_stat(list, &(omshm_stats)OMSHM_STATS_INIT));
    CALL(omshm_length(list, &word));
    CALL(omshm_count(list, 0, 1, NULL));
    CALL(omshm_clients(list, NULL, 0, &count));
    CALL(omshm_check(list));
    CALL(omshm_maintain(list, 50, 0));
    CALL(omshm_copy(list, &copy, &count));
    free(copy);
    FILE *file = tmpfile();
    CALL(omshm_save(list, fileno(file)));
    fclose(file);
}

/* `item` is a record with the key 1. */
static void call_everything(omshm *list, omshm_item item, omshm_queue queue, int expected)
{
    omshm_record record = OMSHM_RECORD_INIT;
    omshm_entry entries[2];
    omshm_element element = {0, 0};
    omshm_cursor *cursor;
    omshm *other;
    uint64_t word = 0;
    size_t count;
    int number;
    omshm_item items[] = {item, item};
    call_on_the_segment(list, expected);
    CALL(omshm_insert_after(list, item, 0, NULL));
    CALL(omshm_insert_before(list, OMSHM_TAIL, 0, NULL));
    CALL(omshm_insert_many(list, items, items, 2, NULL, NULL));
    CALL(omshm_insert_run(list, OMSHM_TAIL, items, 2, items, NULL));
    CALL(omshm_move_after(list, item, OMSHM_HEAD));
    CALL(omshm_move_many(list, &item, &(omshm_item){OMSHM_TAIL}, 1, NULL));
    CALL(omshm_delete(list, items[0]));
    CALL(omshm_delete_many(list, items + 1, 1, NULL));
    CALL(omshm_set(list, item, 7));
    CALL(omshm_get(list, item, &word));
    CALL(omshm_compare_set(list, item, &word, 8));
    CALL(omshm_pop_front(list, 0, NULL));
    CALL(omshm_pop_many(list, 0, entries, 1, &count));
    CALL(omshm_order(list, item, item, &number));
    CALL(omshm_order_many(list, &item, &item, 1, &(int8_t){0}, NULL));
    CALL(omshm_sort(list, &item, 1));
    CALL(omshm_next(list, item, &word));
    CALL(omshm_prev(list, OMSHM_TAIL, &word));
    CALL(omshm_scan(list, OMSHM_HEAD, entries, 2, &count));
    CALL(omshm_read_lock(list));
    CALL(omshm_read_unlock(list));
    CALL(omshm_cursor_open(list, OMSHM_HEAD, &cursor));
    omshm_cursor_close(cursor);
    CALL(omshm_watch(list, OMSHM_ON_READY, &number));
    CALL(put_sample(list, 2, 2, 2, 0, &word));
    CALL(omshm_extract(list, word, NULL, NULL));
    CALL(omshm_write(list, item, NO_BYTES));
    CALL(omshm_read(list, item, &record));
    CALL(omshm_find(list, sample_key(1), &word));
    CALL(omshm_lookup(list, sample_key(1), 0, &record));
    CALL(omshm_lookup(list, sample_key(1), OMSHM_TOUCH, &record));
    CALL(omshm_take(list, OMSHM_CLAIM, 0, &record));
    CALL(omshm_release(list, record.item));
    CALL(omshm_list_open(list, "plain", 0, &other));
    omshm_close(other);
    CALL(omshm_list_of(list, item, (char[8]){0}, 8));
    CALL(omshm_list_describe(list, &(omshm_list_info)OMSHM_LIST_INFO_INIT));
    CALL(omshm_rank(list, item, &word));
    CALL(omshm_range(list, 0, entries, 2, &count));
    CALL(omshm_combine(list, do_nothing, NULL, &word, sizeof word, 0));
    CALL(omshm_combine_repair(list, do_nothing, NULL));
    CALL(omshm_queue_push(list, queue, 0, 0));
    CALL(omshm_queue_push_many(list, queue, &element, 1, NULL));
    CALL(omshm_queue_pop(list, queue, 0, NULL));
    CALL(omshm_queue_pop_many(list, queue, 0, &element, 1, &count));
    CALL(omshm_queue_length(list, queue, &word));
    CALL(omshm_queue_describe(list, queue, &(omshm_queue_info)OMSHM_QUEUE_INFO_INIT));
    CALL(omshm_queue_next(list, 0, &word));
    CALL(omshm_queue_merge(list, queue, queue, NULL));
    CALL(omshm_queue_open(list, "bytes", 1, OMSHM_QUEUE_BYTES, &word));
    CALL(omshm_queue_find(list, "bytes", &word));
    CALL(omshm_queue_put(list, word, 0, NO_BYTES));
    CALL(omshm_queue_borrow(list, word, 0, &element, &record));
    CALL(omshm_queue_put_back(list, word, element, NO_BYTES));
    CALL(omshm_queue_take(list, word, 0, NULL));
    CALL(omshm_queue_destroy(list, word));
    CALL(omshm_list_destroy(list));
    omshm_record_free(&record);
}

START_TEST(a_list_works_in_every_call_until_it_is_destroyed)
{
    omshm *om = set_up(OMSHM_RECORDS | OMSHM_QUEUES | OMSHM_COMBINER, 0, 0);
    omshm_queue queue;
    REQUIRE_OK(omshm_queue_open(om, NULL, 1, 0, &queue));
    call_everything(lists[RANKED], append_sample(lists[RANKED], 1, 1, 1), queue, OMSHM_OK);
    omshm *successor = open_kind(om, RANKED);
    call_everything(lists[RANKED], append_sample(successor, 1, 1, 1), queue, OMSHM_ESTALE);
    REQUIRE(length_in(successor) == 1 && length_in(om) == 0);
    omshm_close(successor);
    tear_down();
}
END_TEST

START_TEST(each_list_has_its_own_limit)
{
    omshm *om = set_up(0, 2, 0);
    omshm_item *items = fill(lists[PLAIN], 100);
    REQUIRE_OK(omshm_move_before(om, items[0], OMSHM_TAIL));
    REQUIRE_OK(omshm_move_after(om, items[1], items[0]));
    REQUIRE_STATUS(omshm_move_before(om, items[2], OMSHM_TAIL), OMSHM_EFULL);
    REQUIRE_OK(omshm_set_limits(lists[SORTED], 1, 0));
    REQUIRE_OK(omshm_move_before(lists[SORTED], items[0], OMSHM_TAIL));
    REQUIRE_STATUS(omshm_move_before(lists[SORTED], items[2], OMSHM_TAIL), OMSHM_EFULL);
    REQUIRE_STATUS(omshm_insert_before(lists[SORTED], OMSHM_TAIL, 0, NULL), OMSHM_EFULL);
    REQUIRE_STATUS(omshm_wait_room(lists[SORTED], 1, 0, 10), OMSHM_EFULL);
    REQUIRE_STATUS(omshm_wait_room(lists[SORTED], 2, 0, -1), OMSHM_EFULL);
    REQUIRE_OK(omshm_move_before(lists[SORTED], items[0], OMSHM_TAIL));
    append(om, 0);
    omshm_stats stats = stats_of(om);
    REQUIRE(stats.max_capacity == 2 && stats.items == 101 && stats.listed == 99 &&
            stats.inserts == 101 && stats.deletes == 0);

    omshm *again[KINDS];
    open_board(restored_soundly(saved(om)), again);
    REQUIRE_STATUS(omshm_insert_before(again[SORTED], OMSHM_TAIL, 0, NULL), OMSHM_EFULL);
    REQUIRE_OK(omshm_set_limits(again[SORTED], UINT64_MAX, 0));
    append(again[SORTED], 0);
    close_board(again);
    free(items);
    tear_down();
}
END_TEST

START_TEST(an_evicting_put_drops_from_its_own_list)
{
    omshm *om = set_up(OMSHM_RECORDS, 0, 0);
    for (uint32_t key = 1; key <= 10; key++) {
        append_sample(om, 100 + key, 0, 8);
        append_sample(lists[PLAIN], key, key, 8);
    }
    REQUIRE_OK(omshm_set_limits(om, 0, stats_of(om).used_bytes));
    REQUIRE_STATUS(put_sample(lists[RANKED], 11, 11, 8, OMSHM_EVICT, NULL), OMSHM_EFULL);
    omshm_record record = OMSHM_RECORD_INIT;
    REQUIRE_OK(omshm_lookup(om, sample_key(1), OMSHM_TOUCH, &record));
    REQUIRE_OK(put_sample(lists[PLAIN], 11, 11, 8, OMSHM_EVICT, NULL));
    REQUIRE_STATUS(omshm_lookup(om, sample_key(2), 0, &record), OMSHM_ENOKEY);
    REQUIRE_EQUAL(take_one(lists[PLAIN], OMSHM_CLAIM)->value, 3);
    REQUIRE_OK(omshm_set_limits(lists[PLAIN], 1, UINT64_MAX));
    REQUIRE_STATUS(put_sample(lists[PLAIN], 12, 12, 8, OMSHM_EVICT, NULL), OMSHM_EFULL);
    REQUIRE_EQUAL(length_in(lists[PLAIN]), 10);
    REQUIRE_OK(omshm_set_limits(lists[PLAIN], 3, 0));
    REQUIRE_OK(put_sample(lists[PLAIN], 12, 12, 8, OMSHM_EVICT, NULL));
    REQUIRE(length_in(lists[PLAIN]) == 3 && length_in(om) == 10 &&
            take_one(lists[PLAIN], 0)->value == 11);

    free(fill(lists[RANKED], 10000));
    REQUIRE_OK(omshm_set_limits(lists[RANKED], 10, 0));
    for (uint32_t i = 0; i < 3; i++) {
        REQUIRE_OK(put_sample(lists[RANKED], 20 + i, 0, 8, OMSHM_EVICT, NULL));
        REQUIRE_EQUAL(length_in(lists[RANKED]), i < 2 ? 10000 - 4096 * (i + 1) : 10);
    }
    omshm_record_free(&record);
    tear_down();
}
END_TEST

/* The first three wait for an item, and the last for room. */
START_TEST(a_sleeper_is_woken_by_its_own_list)
{
    omshm *om = set_up(OMSHM_RECORDS, 0, 0);
    omshm_item item = append(lists[_i == 3 ? SORTED : OWN], 0);
    omshm *claimant = attach(name, 0);
    REQUIRE_OK(omshm_set_limits(lists[SORTED], 1, 0));
    if (_i == 2)
        REQUIRE_OK(
            omshm_move_before(lists[SORTED], take_one(claimant, OMSHM_CLAIM)->item, OMSHM_TAIL));
    pid_t child = start_child();
    if (child == 0) {
        omshm_close(claimant);
        REQUIRE_STATUS(_i == 3 ? omshm_wait_room(lists[SORTED], 1, 0, -1)
                               : omshm_take(lists[SORTED], 0, -1, NULL),
                       _i == 1 ? OMSHM_ESTALE : OMSHM_OK);
        _exit(0);
    }
    await_sleep(child);
    if (_i != 2)
        REQUIRE_OK(_i == 1 ? omshm_list_destroy(lists[SORTED])
                           : omshm_move_before(_i == 0 ? lists[SORTED] : om, item, OMSHM_TAIL));
    omshm_close(claimant);
    join_child(child);
    tear_down();
}
END_TEST

START_TEST(a_read_only_attachment_reads_lists)
{
    set_up(0, 0, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    omshm *list;
    omshm_item *items = fill(lists[SORTED], 5000);
    REQUIRE_STATUS(omshm_list_open(reader, "new", OMSHM_CREATE, &list), OMSHM_EREADONLY);
    list = open_kind(reader, SORTED);
    REQUIRE(rank_in(list, items[4000]) == 4000 && entry_at(list, 77).item == items[77] &&
            length_in(list) == 5000);
    REQUIRE_STATUS(omshm_list_destroy(list), OMSHM_EREADONLY);
    omshm_close(list);
    unsigned found = 0;
    for (omshm *after = reader; omshm_list_next(after, &list) == OMSHM_OK && after != NULL;
         after = list) {
        found += list != NULL;
        if (after != reader)
            omshm_close(after);
        if (list == NULL)
            break;
    }
    REQUIRE_EQUAL(found, 3);
    omshm_close(reader);
    free(items);
    tear_down();
}
END_TEST

static omshm *numbered_list(omshm *om, unsigned number)
{
    char text[32];
    snprintf(text, sizeof text, "user:%u:inbox", number);
    return open_list(om, text, OMSHM_CREATE | (number % 2 ? OMSHM_SORTED : 0));
}

START_TEST(small_lists_are_small_and_their_churn_needs_no_more_room)
{
    enum { LISTS = 100000 };
    omshm *om = set_up(0, 0, 0);
    uint64_t bytes = stats_of(om).bytes;
    for (unsigned number = 0; number < 3 * LISTS; number++) {
        omshm *list = numbered_list(om, number);
        append(list, 1);
        append(list, 2);
        omshm_close(list);
        if (number == LISTS - 1)
            REQUIRE_THAT(stats_of(om).bytes - bytes <= 600 * LISTS, "a list takes %lu bytes",
                         (stats_of(om).bytes - bytes) / LISTS);
        if (number >= LISTS) {
            REQUIRE_OK(omshm_list_destroy(list = numbered_list(om, number - LISTS)));
            omshm_close(list);
        }
    }
    REQUIRE(stats_of(om).bytes - bytes <= 600 * LISTS && stats_of(om).lists == LISTS + 3);
    omshm_close(restored_soundly(saved(om)));
    tear_down();
}
END_TEST

static void work_on_other_lists(unsigned stopped_in)
{
    for (unsigned kind = 0; kind < KINDS; kind++) {
        for (int i = 0; i < 100 && kind != stopped_in; i++)
            append(lists[kind], random_below(100));
        for (int i = 0; i < 99 && kind != stopped_in; i++)
            REQUIRE_OK(omshm_pop_front(lists[kind], 0, NULL));
    }
}

/* They share the pools, and so would wait for a process that has stopped in a trade with one. */
START_TEST(a_writer_that_stops_in_one_list_holds_up_no_other)
{
    omshm *om = set_up(0, 0, 0);
    omshm_item *items = fill(lists[RANKED], 38);
    REQUIRE_OK(omshm_reserve(om, 100000));
    for (uint64_t nth = 1;; nth += 3) {
        pid_t child = start_child();
        if (child == 0) {
            crash_arm(nth, NULL, stop_self);
            REQUIRE_OK(omshm_insert_run(lists[RANKED], items[20], items, 30, NULL, NULL));
            _exit(0);
        }
        if (!has_stopped(child))
            break;
        if ((locks_held(om) & ~(OMSHM_LOCK_NAMED | OMSHM_LOCK_GROUP | OMSHM_LOCK_NODE)) == 0)
            work_on_other_lists(RANKED);
        REQUIRE_EQUAL(order_of(lists[RANKED], items[20], items[21]), -1);
        kill_child(child);
        REQUIRE_OK(omshm_maintain(om, 0, 0));
    }
    free(items);
    tear_down();
}
END_TEST

START_TEST(the_items_of_a_destroyed_list_are_gone_before_they_are_freed)
{
    omshm *om = set_up(OMSHM_RECORDS, 0, 0);
    omshm_item first = append_sample(lists[RANKED], 1, 1, 10);
    omshm_item *items = fill(lists[RANKED], 20000);
    omshm *reader = attach(name, OMSHM_READONLY);
    pid_t child = start_child();
    if (child == 0) {
        crash_arm(1000, "delete.h", stop_self);
        _exit(omshm_list_destroy(lists[RANKED]));
    }
    REQUIRE(has_stopped(child));
    work_on_other_lists(RANKED);
    uint64_t word;
    omshm_record record = OMSHM_RECORD_INIT;
    REQUIRE_STATUS(omshm_get(reader, first, &word), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_order(reader, first, items[0], &(int){0}), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_order_many(reader, items, items + 1, 9, (int8_t[9]){0}, NULL),
                   OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_next(reader, first, &word), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_read(reader, first, &record), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_lookup(reader, sample_key(1), 0, &record), OMSHM_ENOKEY);
    omshm_close(open_kind(om, RANKED));
    omshm_item second = append_sample(om, 1, 2, 10);
    REQUIRE(omshm_find(reader, sample_key(1), &word) == OMSHM_OK && word == second);
    REQUIRE_EQUAL(stats_of(reader).items, 4);
    kill_child(child);
    REQUIRE_STATUS(omshm_delete(om, first), OMSHM_ESTALE);
    omshm *again = restored_soundly(saved(om));
    REQUIRE_EQUAL(stats_of(again).items, 4);
    omshm_close(again);
    for (int i = 0; i < 2000; i++)
        REQUIRE_OK(omshm_set(om, second, 0));
    REQUIRE(stats_of(om).groups < 10);
    omshm_record_free(&record);
    omshm_close(reader);
    free(items);
    tear_down();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, opening_says_what_is_wrong);
    tcase_add_test(tests, a_call_that_needs_another_kind_of_list_is_refused);
    tcase_add_test(tests, a_list_works_in_every_call_until_it_is_destroyed);
    tcase_add_test(tests, each_list_has_its_own_limit);
    tcase_add_test(tests, an_evicting_put_drops_from_its_own_list);
    tcase_add_loop_test(tests, a_sleeper_is_woken_by_its_own_list, 0, 4);
    tcase_add_test(tests, a_read_only_attachment_reads_lists);
    tcase_add_test(tests, small_lists_are_small_and_their_churn_needs_no_more_room);
    tcase_add_test(tests, a_writer_that_stops_in_one_list_holds_up_no_other);
    tcase_add_test(tests, the_items_of_a_destroyed_list_are_gone_before_they_are_freed);
}
