/* Threads sharing one attachment. These also run under ThreadSanitizer. */
#include "harness.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#define THREADS 4U
#define EACH 20000U

static omshm *om;
static pthread_t threads[4300];
static size_t numbers[COUNT_OF(threads)];
static size_t started;

static void start(void *(*body)(void *), size_t count)
{
    pthread_attr_t small;
    pthread_attr_init(&small);
    pthread_attr_setstacksize(&small, (size_t)512 << 10);
    for (size_t i = 0; i < count; i++, started++) {
        numbers[started] = i;
        REQUIRE(pthread_create(&threads[started], &small, body, &numbers[started]) == 0);
    }
    pthread_attr_destroy(&small);
}

static void join_all(void)
{
    while (started > 0)
        REQUIRE(pthread_join(threads[--started], NULL) == 0);
}

static size_t begin(const void *argument)
{
    reseed(*(const size_t *)argument + 1);
    return *(const size_t *)argument;
}

/* Each thread keeps its own items in rising order, among those of the others. */
static void *keep_own_order(void *argument)
{
    uint64_t tag = (uint64_t)begin(argument) << 32;
    omshm_item *items = zeroed(EACH, sizeof *items);
    items[0] = append(om, tag);
    for (size_t i = 1; i < EACH; i++) {
        omshm_item extra;
        size_t earlier = random_below(i);
        REQUIRE_OK(random_below(2) ? omshm_insert_after(om, items[i - 1], tag + i, &items[i])
                                   : omshm_insert_before(om, OMSHM_TAIL, tag + i, &items[i]));
        REQUIRE_EQUAL(order_of(om, items[earlier], items[i]), -1);
        REQUIRE_OK(omshm_insert_after(om, OMSHM_HEAD, 0, &extra));
        REQUIRE_OK(omshm_move_after(om, extra, items[earlier]));
        REQUIRE_EQUAL(order_of(om, extra, items[earlier]), 1);
        bool in_section = i % 16 == 0;
        uint64_t next;
        if (in_section)
            REQUIRE_OK(omshm_read_lock(om));
        REQUIRE_OK(omshm_delete(om, extra));
        REQUIRE_STATUS(omshm_next(om, extra, &next), in_section ? OMSHM_OK : OMSHM_ESTALE);
        if (in_section)
            REQUIRE_OK(omshm_read_unlock(om));
        if (i % 5000 == 0)
            REQUIRE_OK(omshm_check(om));
    }
    free(items);
    return NULL;
}

START_TEST(threads_update_and_grow_one_attachment)
{
    om = create_segment(fresh_name(), 16, 0);
    start(keep_own_order, THREADS);
    join_all();
    size_t total = (size_t)THREADS * EACH;
    omshm_entry *entries = zeroed(total, sizeof *entries);
    REQUIRE_EQUAL(read_list(om, entries, total), total);
    uint32_t expected[THREADS] = {0};
    for (size_t i = 0; i < total; i++)
        REQUIRE_EQUAL((uint32_t)entries[i].value, expected[entries[i].value >> 32]++);
    REQUIRE_EQUAL(stats_of(om).items, total);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
    free(entries);
}
END_TEST

static _Atomic unsigned char popped[THREADS][EACH];

static void *produce(void *argument)
{
    uint64_t tag = (uint64_t)begin(argument) << 32;
    for (uint64_t i = 0; i < EACH; i++) {
        append(om, tag + i);
        if (random_below(2000) == 0)
            sleep_ms(2); /* lets the consumers fall asleep */
    }
    return NULL;
}

static void *consume(void *argument)
{
    (void)argument;
    uint64_t least[THREADS] = {0};
    for (size_t i = 0; i < EACH; i++) {
        omshm_entry entry;
        REQUIRE_OK(omshm_pop_front(om, -1, &entry));
        size_t producer = entry.value >> 32;
        uint32_t number = (uint32_t)entry.value;
        REQUIRE(number >= least[producer] && popped[producer][number]++ == 0);
        least[producer] = number + 1;
    }
    return NULL;
}

START_TEST(each_item_goes_to_one_sleeping_consumer_in_order)
{
    om = create_segment(fresh_name(), 16, 0);
    start(consume, THREADS);
    start(produce, THREADS);
    join_all();
    REQUIRE_STATUS(omshm_pop_front(om, 0, NULL), OMSHM_EEMPTY);
    uint64_t before = now_ms();
    REQUIRE_STATUS(omshm_pop_front(om, 30, NULL), OMSHM_EEMPTY);
    REQUIRE(now_ms() - before >= 30);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

static _Atomic uint64_t arrived, released;

static pthread_barrier_t the_end;

static void *write_and_stay(void *argument)
{
    (void)argument;
    REQUIRE_OK(omshm_insert_after(om, OMSHM_HEAD, 1, NULL));
    arrived++;
    pthread_barrier_wait(&the_end);
    return NULL;
}

START_TEST(more_idle_threads_than_slots_lock_no_one_out)
{
    om = create_segment(fresh_name(), 16, 0);
    REQUIRE(pthread_barrier_init(&the_end, NULL, COUNT_OF(threads) + 1) == 0);
    start(write_and_stay, COUNT_OF(threads));
    await_value(&arrived, COUNT_OF(threads));
    pid_t child = start_child();
    if (child == 0) {
        REQUIRE_OK(omshm_read_lock(om));
        REQUIRE_OK(omshm_insert_after(om, OMSHM_HEAD, 1, NULL));
        _exit(0);
    }
    join_child(child);
    pthread_barrier_wait(&the_end);
    join_all();
    REQUIRE_EQUAL(stats_of(om).items, COUNT_OF(threads) + 1);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

static void *outlive_the_attachment(void *argument)
{
    (void)argument;
    REQUIRE_OK(omshm_read_lock(om));
    arrived++;
    await_value(&released, 1);
    append(om, 1);
    REQUIRE_STATUS(omshm_read_unlock(om), OMSHM_EINVAL);
    return NULL;
}

/* The second attachment is likely to have the first one's address. */
START_TEST(a_thread_that_outlives_an_attachment_can_use_the_next)
{
    om = create_segment(fresh_name(), 16, 0);
    start(outlive_the_attachment, THREADS);
    await_value(&arrived, THREADS);
    omshm_close(om);
    om = create_segment(fresh_name(), 16, 0);
    released = 1;
    join_all();
    REQUIRE_EQUAL(stats_of(om).items, THREADS);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

static void *fail_differently(void *argument)
{
    REQUIRE(omshm_errmsg()[0] == '\0');
    bool odd = begin(argument) % 2;
    for (int i = 0; i < 1000; i++) {
        REQUIRE(omshm_delete(om, odd ? 12345 : OMSHM_TAIL) != OMSHM_OK);
        REQUIRE_MESSAGE(odd ? "handle 12345" : "OMSHM_TAIL");
    }
    return NULL;
}

START_TEST(each_thread_has_its_own_message)
{
    om = create_segment(fresh_name(), 16, 0);
    start(fail_differently, THREADS);
    join_all();
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, threads_update_and_grow_one_attachment);
    tcase_add_test(tests, each_item_goes_to_one_sleeping_consumer_in_order);
    tcase_add_test(tests, more_idle_threads_than_slots_lock_no_one_out);
    tcase_add_test(tests, a_thread_that_outlives_an_attachment_can_use_the_next);
    tcase_add_test(tests, each_thread_has_its_own_message);
}
