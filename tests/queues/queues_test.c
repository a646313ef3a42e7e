/* What the queues' calls promise to a program: arguments, waits, memory and order. */
#include "queue_model.h"

#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

static uint64_t scaled(uint64_t count)
{
    return count / setting("OMSHM_TEST_SLOWDOWN", 1);
}

static omshm_element pop_one(omshm *om, omshm_queue queue)
{
    omshm_element element;
    REQUIRE_OK(omshm_queue_pop(om, queue, 0, &element));
    return element;
}

/* ---- Arguments ---- */

START_TEST(a_segment_without_the_feature_says_how_to_convert_it)
{
    const char *names[] = {fresh_name(), fresh_name()};
    omshm *om = create_records(names[0], 16, 0, 0);
    omshm_queue queue;
    append_sample(om, 1, 2, 30);
    REQUIRE_STATUS(omshm_queue_open(om, "a", 1, 0, &queue), OMSHM_EFEATURE);
    REQUIRE_MESSAGE("restore --queues");
    REQUIRE_STATUS(omshm_queue_push(om, 1, 2, 3), OMSHM_EFEATURE);
    REQUIRE_STATUS(omshm_queue_pop(om, 1, -1, NULL), OMSHM_EFEATURE);
    REQUIRE_STATUS(omshm_open(names[0], OMSHM_QUEUES, NULL, &(omshm *){NULL}), OMSHM_EFEATURE);
    int fd = memfd_create("snapshot", 0);
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.features = OMSHM_QUEUES;
    REQUIRE(omshm_save(om, fd) == OMSHM_OK && lseek(fd, 0, SEEK_SET) == 0);
    REQUIRE_OK(omshm_restore(names[1], fd, &options));
    omshm *both = attach(names[1], OMSHM_QUEUES | OMSHM_RECORDS);
    REQUIRE_OK(
        omshm_queue_put(both, open_queue(both, "a", 1, OMSHM_QUEUE_BYTES), 5, sample_data(1, 500)));
    omshm *copy = restored_soundly(saved(both));
    REQUIRE(is_sample(take_one(copy, 0)) &&
            length_of(copy, open_queue(copy, "a", 1, OMSHM_QUEUE_BYTES)) == 1);
    require_no_queue_leak(copy);
}
END_TEST

START_TEST(bad_arguments_are_refused_and_change_nothing)
{
    static char name[OMSHM_QUEUE_NAME_MAX + 2];
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue plain = open_queue(om, "plain", 1, 0);
    omshm_queue bytes = open_queue(om, "bytes", 1, OMSHM_QUEUE_BYTES);
    omshm_queue queue;
    omshm_element element;
    size_t count;
    memset(name, 'n', sizeof name - 1);
    REQUIRE_STATUS(omshm_queue_open(om, name, 1, 0, &queue), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_open(om, "", 1, 0, &queue), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_open(om, NULL, 0, 0, &queue), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_open(om, NULL, 257, 0, &queue), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_open(om, NULL, 1, 1, &queue), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_open(om, NULL, 1, 0, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_open(om, "plain", 2, 0, &queue), OMSHM_EINVAL);
    REQUIRE_MESSAGE("has width 1, and width 2 was asked");
    REQUIRE_STATUS(omshm_queue_find(om, "other", &queue), OMSHM_ENOKEY);
    REQUIRE_STATUS(omshm_queue_push(NULL, plain, 1, 1), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_push(om, bytes, 1, 1), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_pop(om, bytes, -1, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_pop(om, plain, -2, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_put(om, plain, 1, NO_BYTES), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_put(om, bytes, 1, (omshm_bytes){NULL, 1}), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_put(om, bytes, 1, (omshm_bytes){name, OMSHM_DATA_MAX + 1}),
                   OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_take(om, plain, -1, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_push_many(om, plain, NULL, 1, NULL), OMSHM_EINVAL);
    REQUIRE_OK(omshm_queue_push_many(om, plain, NULL, 0, NULL));
    REQUIRE_STATUS(omshm_queue_pop_many(om, plain, 0, &element, 0, &count), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_pop_many(om, plain, 0, &element, 1, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_merge(om, plain, bytes, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_length(om, plain, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_describe(om, plain, &(omshm_queue_info){0}), OMSHM_EINVAL);
    REQUIRE(stats_of(om).queues == 2 && stats_of(om).queued == 0);
    require_no_queue_leak(om);
}
END_TEST

START_TEST(any_number_is_safe_as_a_handle)
{
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue live = open_queue(om, NULL, 5, 0);
    omshm_queue gone = open_queue(om, "gone", 5, 0);
    REQUIRE_OK(omshm_queue_destroy(om, gone));
    omshm_queue again = open_queue(om, "gone", 7, 0);
    for (unsigned i = 0; i < 2000; i++) {
        const omshm_queue tries[] = {0,
                                     UINT64_MAX,
                                     gone,
                                     append(om, 0),
                                     random_bits() >> i % 64,
                                     live ^ UINT64_C(1) << i % 64,
                                     (uint64_t)i << 23};
        omshm_queue queue = tries[i % COUNT_OF(tries)];
        if (queue == live || queue == again)
            continue;
        REQUIRE_STATUS(omshm_queue_push(om, queue, 1, 1), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_queue_pop(om, queue, -1, NULL), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_queue_merge(om, live, queue, NULL), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_queue_length(om, queue, &(uint64_t){0}), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_queue_describe(om, queue, &(omshm_queue_info)OMSHM_QUEUE_INFO_INIT),
                       OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_queue_destroy(om, queue), OMSHM_ESTALE);
        REQUIRE_OK(omshm_queue_next(om, queue, &queue));
    }
    require_no_queue_leak(om);
}
END_TEST

START_TEST(a_reader_finds_and_measures_but_changes_nothing)
{
    const char *name = fresh_name();
    omshm *om = create_queues(name, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    omshm_queue first = open_queue(om, queue_name(1), 2, 0);
    for (uint32_t i = 2; i <= 3000; i++) { /* the segment grows under the reader */
        omshm_queue queue = open_queue(om, queue_name(i), 2, 0);
        REQUIRE(omshm_queue_push(om, queue, i, i) == OMSHM_OK &&
                omshm_queue_merge(om, first, queue, NULL) == OMSHM_OK);
        REQUIRE_EQUAL(open_queue(reader, queue_name(i), 2, 0), queue);
    }
    REQUIRE_EQUAL(length_of(reader, first), 2999);
    REQUIRE_STATUS(omshm_queue_open(reader, "new", 1, 0, &(omshm_queue){0}), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_queue_push(reader, first, 1, 1), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_queue_pop(reader, first, 0, NULL), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_queue_merge(reader, first, first, NULL), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_queue_destroy(reader, first), OMSHM_EREADONLY);
    require_no_queue_leak(om);
}
END_TEST

/* ---- Order ---- */

START_TEST(a_batch_pops_in_order_and_stops_at_the_end)
{
    static omshm_element elements[1000];
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, _i == 0 ? 1 : 4, 0);
    size_t count;
    for (size_t i = 0; i < 700; i++)
        elements[i] = (omshm_element){i * 13 % 700, i};
    REQUIRE_OK(omshm_queue_push_many(om, queue, elements, 700, NULL));
    REQUIRE(omshm_queue_pop_many(om, queue, -1, elements, 100, &count) == OMSHM_OK && count == 100);
    REQUIRE(omshm_queue_pop_many(om, queue, -1, elements + 100, 900, &count) == OMSHM_OK &&
            count == 600);
    for (size_t i = 0; i < 700; i++)
        REQUIRE(elements[i].priority == elements[i].value * 13 % 700 &&
                (_i != 0 || elements[i].priority == i));
    REQUIRE(omshm_queue_pop_many(om, queue, 1, elements, 5, &count) == OMSHM_EEMPTY && count == 0);
}
END_TEST

/* Priorities come in order, so the rank of one is how many lower ones are still there. */
START_TEST(the_mean_rank_error_stays_under_the_width)
{
    static const unsigned widths[] = {3, 8, 64, 8};
    uint64_t pops = scaled(400000);
    uint64_t next = 0;
    uint64_t lowest = 0;
    uint64_t late_errors = 0;
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, widths[_i], 0);
    bool *is_gone = zeroed(pops + 20000, sizeof *is_gone);
    for (uint64_t done = 0; done < pops; done++) {
        for (; next < done + 20000; next++)
            REQUIRE_OK(omshm_queue_push(om, queue, next / 1000, next));
        if (_i == 3 && done % 8 == 0) /* after which every lane lags */
            REQUIRE_OK(omshm_queue_merge(om, queue, open_queue(om, NULL, widths[_i], 0), NULL));
        uint64_t value = pop_one(om, queue).value;
        is_gone[value] = true;
        for (uint64_t each = lowest; each < value && done >= pops / 2; each++)
            late_errors += !is_gone[each];
        while (is_gone[lowest])
            lowest++;
    }
    REQUIRE(late_errors < widths[_i] * (pops / 2));
    free(is_gone);
}
END_TEST

START_TEST(of_racing_opens_and_merges_exactly_one_wins)
{
    const char *name = fresh_name();
    omshm *om = create_queues(name, 0);
    _Atomic uint64_t *wins = shared_memory(sizeof *wins);
    for (unsigned i = 0; i < 4; i++) {
        if (start_child() != 0)
            continue;
        for (uint32_t pair = 1; pair <= 3000; pair++) {
            omshm_queue a = open_queue(om, queue_name(pair + i % 2), 1, 0);
            omshm_queue b = open_queue(om, queue_name(pair + 1 - i % 2), 1, 0);
            int merged;
            REQUIRE(omshm_queue_push(om, a, pair, 0) == OMSHM_OK &&
                    omshm_queue_merge(om, a, b, &merged) == OMSHM_OK);
            *wins += (uint64_t)merged;
        }
        _exit(0);
    }
    for (int i = 0; i < 4; i++)
        join_child(-1);
    REQUIRE(*wins == 3000 && stats_of(om).queues == 1);
    for (uint32_t i = 0; i < 12000; i++)
        REQUIRE_EQUAL(pop_one(om, open_queue(om, queue_name(1 + i % 3001), 1, 0)).priority,
                      1 + i / 4);
    require_no_queue_leak(om);
}
END_TEST

/* The cells have made room for many lanes, so those come without a new view. */
START_TEST(a_handle_stays_good_while_its_queue_is_merged_with_new_ones)
{
    const char *name = fresh_name();
    omshm *om = create_queues(name, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    omshm_queue queue = open_queue(om, NULL, 256, 0);
    _Atomic uint64_t *has_ended = shared_memory(sizeof *has_ended);
    REQUIRE_OK(omshm_queue_put(om, open_queue(om, NULL, 1, OMSHM_QUEUE_BYTES), 0,
                               sample_data(0, 8000000)));
    pid_t child = start_child();
    if (child == 0) {
        for (int i = 0; i < 400; i++)
            REQUIRE_OK(omshm_queue_merge(om, open_queue(om, NULL, 256, 0), queue, NULL));
        *has_ended = 1;
        _exit(0);
    }
    while (!*has_ended)
        REQUIRE_EQUAL(length_of(reader, queue), 0);
    join_child(child);
}
END_TEST

/* ---- Waiting ---- */

static pid_t start_sleeper(omshm *om, omshm_queue queue, int status)
{
    pid_t child = start_child();
    if (child == 0) {
        REQUIRE_STATUS(omshm_queue_pop(om, queue, -1, NULL), status);
        _exit(0);
    }
    await_sleep(child);
    return child;
}

START_TEST(sleepers_are_woken_by_pushes_merges_and_a_destruction)
{
    static const omshm_element elements[12];
    unsigned width = _i == 0 ? 1 : 8;
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queues[3];
    for (int i = 0; i < 3; i++)
        queues[i] = open_queue(om, NULL, width, 0);
    for (int i = 0; i < 16; i++)
        start_sleeper(om, queues[i % 2], OMSHM_OK);
    REQUIRE_OK(omshm_queue_merge(om, queues[0], queues[1], NULL));
    REQUIRE_OK(omshm_queue_push_many(om, queues[1], elements, 12, NULL));
    for (int i = 0; i < 12; i++)
        join_child(-1);
    REQUIRE_OK(omshm_queue_push_many(om, queues[2], elements, 4, NULL));
    REQUIRE_OK(omshm_queue_merge(om, queues[2], queues[0], NULL));
    for (int i = 0; i < 4; i++)
        join_child(-1);
    pid_t sleeper = start_sleeper(om, queues[2], OMSHM_ESTALE);
    REQUIRE_OK(omshm_queue_destroy(om, queues[1]));
    join_child(sleeper);
    require_no_queue_leak(om);
}
END_TEST

START_TEST(a_timeout_bounds_the_first_pop_after_many_merges)
{
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, 1, 0);
    for (uint64_t left = scaled(500000); left > 0; left--) {
        omshm_queue other = open_queue(om, NULL, 1, 0);
        REQUIRE(omshm_queue_push(om, other, left, 0) == OMSHM_OK &&
                omshm_queue_merge(om, queue, other, NULL) == OMSHM_OK);
    }
    REQUIRE_STATUS(omshm_queue_pop(om, queue, 1, NULL), OMSHM_ETIMEDOUT);
    REQUIRE_MESSAGE("the next pop goes on from there");
    REQUIRE_EQUAL(pop_one(om, queue).priority, 1);
}
END_TEST

static void ignore(int signal_number)
{
    (void)signal_number;
}

START_TEST(a_wait_sleeps_and_ends_with_its_timeout_or_a_signal)
{
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, 4, 0);
    struct rusage before;
    struct rusage after;
    uint64_t start = now_ms();
    getrusage(RUSAGE_THREAD, &before);
    REQUIRE_STATUS(omshm_queue_pop(om, queue, 500, NULL), OMSHM_EEMPTY);
    getrusage(RUSAGE_THREAD, &after);
    REQUIRE(now_ms() - start >= 500 && after.ru_nvcsw - before.ru_nvcsw < 20);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = ignore, .sa_flags = SA_RESTART}, NULL);
    ualarm(30000, 30000);
    REQUIRE_STATUS(omshm_queue_pop(om, queue, -1, NULL), OMSHM_EINTR);
    ualarm(0, 0);
}
END_TEST

/* ---- Memory ---- */

START_TEST(an_empty_queue_takes_128_bytes_and_an_element_32_at_most)
{
    omshm *om = create_queues(fresh_name(), 0);
    uint64_t count = scaled(1000000);
    uint64_t before = stats_of(om).bytes;
    omshm_queue queue = 0;
    for (uint64_t i = 0; i < count; i++) {
        queue = open_queue(om, NULL, 1, 0);
        REQUIRE(omshm_queue_push(om, queue, i, i) == OMSHM_OK && pop_one(om, queue).value == i);
    }
    REQUIRE(stats_of(om).bytes - before <= 128 * count);
    before = stats_of(om).bytes;
    for (uint64_t i = 0; i < count; i++)
        REQUIRE_OK(omshm_queue_push(om, queue, random_bits(), i));
    REQUIRE(stats_of(om).bytes - before <= 32 * count);
    require_no_queue_leak(om);
}
END_TEST

START_TEST(endless_churn_needs_no_more_memory)
{
    omshm *om = create_queues(fresh_name(), 0);
    uint64_t settled = 0;
    for (uint32_t round = 0; round < scaled(240); round++) {
        struct model_handle first = {0, 0, 1 + round % 4, round % 3 ? 0 : OMSHM_QUEUE_BYTES, 0};
        first.queue = open_queue(om, NULL, first.width, first.flags);
        for (uint32_t i = 1; i <= 50; i++) {
            struct model_handle other = first;
            other.queue = open_queue(om, queue_name(50 * round + i), first.width, first.flags);
            for (uint32_t left = i < 50 ? i : 20000; left > 0; left--)
                REQUIRE_OK(push_or_put(om, other, (omshm_element){random_bits(), 0}, 30));
            REQUIRE_OK(omshm_queue_merge(om, first.queue, other.queue, NULL));
        }
        REQUIRE_OK(omshm_queue_destroy(om, first.queue));
        settled = round < 24 ? stats_of(om).bytes : settled;
    }
    REQUIRE(stats_of(om).bytes <= settled + settled / 8);
    require_no_queue_leak(om);
}
END_TEST

START_TEST(the_memory_of_a_destroyed_queue_serves_before_any_new)
{
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, 1, 0);
    for (uint64_t i = 0; i < 1700000; i++)
        REQUIRE_OK(omshm_queue_push(om, queue, i, i));
    REQUIRE_OK(omshm_queue_destroy(om, queue));
    uint64_t bytes = stats_of(om).bytes;
    queue = open_queue(om, NULL, 1, OMSHM_QUEUE_BYTES);
    for (int i = 0; i < 200; i++)
        REQUIRE_OK(omshm_queue_put(om, queue, 0, sample_data(0, 60000)));
    REQUIRE_EQUAL(stats_of(om).bytes, bytes);
}
END_TEST

START_TEST(at_max_bytes_a_push_fails_and_all_else_goes_on)
{
    omshm *om = create_queues(fresh_name(), 2000000);
    omshm_queue queue = open_queue(om, NULL, 1, 0);
    omshm_queue bytes = open_queue(om, NULL, 1, OMSHM_QUEUE_BYTES);
    uint64_t count = 0;
    int status;
    while ((status = omshm_queue_push(om, queue, count, count)) == OMSHM_OK)
        count++;
    REQUIRE_STATUS(status, OMSHM_EFULL);
    REQUIRE_MESSAGE("max_bytes of 2000000; take elements out");
    REQUIRE(count > 2000000 / 19 && length_of(om, queue) == count);
    REQUIRE_STATUS(omshm_queue_open(om, queue_name(30), 1, 0, &(omshm_queue){0}), OMSHM_EFULL);
    REQUIRE_STATUS(omshm_queue_put(om, bytes, 0, sample_data(0, 2000000)), OMSHM_EFULL);
    REQUIRE_MESSAGE("can never fit");
    omshm *copy = restored_soundly(saved(om));
    REQUIRE(stats_of(copy).max_bytes == 2000000 && length_of(copy, queue) == count);
    for (uint64_t i = 0; i < 1000; i++)
        REQUIRE_EQUAL(pop_one(om, queue).value, i);
    REQUIRE_OK(omshm_queue_put(om, bytes, 0, sample_data(0, 10000)));
    REQUIRE_OK(omshm_queue_destroy(om, queue));
    REQUIRE_OK(omshm_queue_put(om, bytes, 0, sample_data(0, 1980000)));
    require_no_queue_leak(om);
}
END_TEST

START_TEST(the_largest_data_comes_back_whole)
{
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, 1, OMSHM_QUEUE_BYTES);
    omshm_record record = OMSHM_RECORD_INIT;
    REQUIRE_OK(omshm_queue_put(om, queue, 9, sample_data(3, OMSHM_DATA_MAX)));
    REQUIRE_OK(omshm_queue_put(om, queue, 9, NO_BYTES));
    REQUIRE_OK(omshm_queue_take(om, queue, 0, &record));
    REQUIRE(record.value == 9 && record.item == 0 && record.key.size == 0 &&
            bytes_equal(record.data, sample_data(3, OMSHM_DATA_MAX)));
    REQUIRE(omshm_queue_take(om, queue, 0, &record) == OMSHM_OK && record.data.size == 0);
    omshm_record_free(&record);
    require_no_queue_leak(om);
}
END_TEST

/* Another producer takes the memory of each element while it is borrowed. */
START_TEST(a_borrowed_element_goes_back_to_its_place_in_a_full_segment)
{
    static const unsigned kinds[] = {0, OMSHM_QUEUE_BYTES, OMSHM_QUEUE_COMBINING};
    const char *name = fresh_name();
    omshm *om = create_queues(name, 100000);
    omshm *producer = attach(name, 0);
    omshm_queue queue = open_queue(om, NULL, 1, kinds[_i]);
    bool has_data = kinds[_i] == OMSHM_QUEUE_BYTES;
    omshm_record record = OMSHM_RECORD_INIT;
    omshm_element element;
    uint32_t count = 0;
    for (int round = 0; round < 50; round++) {
        if (round != 0)
            REQUIRE_OK(omshm_queue_borrow(om, queue, 0, &element, &record));
        while ((has_data ? omshm_queue_put(producer, queue, 5, sample_data(count, 700))
                         : omshm_queue_push(producer, queue, 5, count)) == OMSHM_OK)
            count++;
        if (round != 0)
            REQUIRE_OK(omshm_queue_put_back(om, queue, element, record.data));
        REQUIRE_OK(omshm_check(om));
    }
    REQUIRE(stats_of(om).used_bytes < 102000);
    REQUIRE_EQUAL(length_of(restored_soundly(saved(om)), queue), count);
    REQUIRE_STATUS(omshm_queue_put_back(om, queue, (omshm_element){5, 1 << 30}, sample_data(0, 1)),
                   OMSHM_EINVAL);
    for (uint32_t i = 0; i < count; i++) {
        REQUIRE_OK(omshm_queue_borrow(om, queue, 0, &element, &record));
        REQUIRE(has_data ? bytes_equal(record.data, sample_data(i, 700)) : element.value == i);
    }
    omshm_record_free(&record);
    require_no_queue_leak(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_segment_without_the_feature_says_how_to_convert_it);
    tcase_add_test(tests, bad_arguments_are_refused_and_change_nothing);
    tcase_add_test(tests, any_number_is_safe_as_a_handle);
    tcase_add_test(tests, a_reader_finds_and_measures_but_changes_nothing);
    tcase_add_loop_test(tests, a_batch_pops_in_order_and_stops_at_the_end, 0, 2);
    tcase_add_loop_test(tests, the_mean_rank_error_stays_under_the_width, 0, 4);
    tcase_add_test(tests, of_racing_opens_and_merges_exactly_one_wins);
    tcase_add_test(tests, a_handle_stays_good_while_its_queue_is_merged_with_new_ones);
    tcase_add_loop_test(tests, sleepers_are_woken_by_pushes_merges_and_a_destruction, 0, 2);
    tcase_add_test(tests, a_timeout_bounds_the_first_pop_after_many_merges);
    tcase_add_test(tests, a_wait_sleeps_and_ends_with_its_timeout_or_a_signal);
    tcase_add_test(tests, an_empty_queue_takes_128_bytes_and_an_element_32_at_most);
    tcase_add_test(tests, endless_churn_needs_no_more_memory);
    tcase_add_test(tests, the_memory_of_a_destroyed_queue_serves_before_any_new);
    tcase_add_test(tests, at_max_bytes_a_push_fails_and_all_else_goes_on);
    tcase_add_test(tests, the_largest_data_comes_back_whole);
    tcase_add_loop_test(tests, a_borrowed_element_goes_back_to_its_place_in_a_full_segment, 0, 3);
}
