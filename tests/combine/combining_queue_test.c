/* What is special to a queue with OMSHM_QUEUE_COMBINING. The tests in queues/ cover the rest. */
#include "queue_model.h"

#include <unistd.h>

#define LONG_QUEUE 150000U /* so that it has a trail of full length */

START_TEST(its_limits_are_named)
{
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, "q", 1, OMSHM_QUEUE_COMBINING);
    omshm_queue other = open_queue(om, NULL, 1, OMSHM_QUEUE_COMBINING);
    omshm_queue none;
    int merged = 1;
    REQUIRE_STATUS(omshm_queue_open(om, NULL, 2, OMSHM_QUEUE_COMBINING, &none), OMSHM_EINVAL);
    REQUIRE_MESSAGE("it must be 1");
    REQUIRE_STATUS(omshm_queue_open(om, NULL, 1, OMSHM_QUEUE_COMBINING | OMSHM_QUEUE_BYTES, &none),
                   OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_open(om, "q", 1, 0, &none), OMSHM_EINVAL);
    REQUIRE_MESSAGE("with OMSHM_QUEUE_COMBINING");
    REQUIRE_STATUS(omshm_queue_merge(om, queue, other, &merged), OMSHM_EINVAL);
    REQUIRE_MESSAGE("cannot be merged");
    REQUIRE_STATUS(omshm_queue_put(om, queue, 0, (omshm_bytes){"", 0}), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_queue_take(om, queue, 0, NULL), OMSHM_EINVAL);
    REQUIRE(merged == 0 && stats_of(om).queues == 2);
    require_no_queue_leak(om);
    omshm_close(om);
}
END_TEST

static void require_ascends(omshm *om, omshm_queue queue, uint64_t count, uint64_t sum)
{
    omshm_element element = {0, 0};
    for (uint64_t last = 0; count > 0; count--, last = element.priority) {
        REQUIRE_OK(omshm_queue_pop(om, queue, 0, &element));
        REQUIRE(element.priority >= last && element.value == ~element.priority);
        sum -= element.priority;
    }
    REQUIRE(sum == 0 && length_of(om, queue) == 0 && stats_of(om).used_bytes == 0);
}

/* The priorities are random, rising or falling. No pop may pass over one just pushed. */
START_TEST(a_long_one_stays_in_order_as_it_grows_and_shrinks)
{
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, 1, OMSHM_QUEUE_COMBINING);
    uint64_t count = 0;
    uint64_t sum = 0;
    for (uint64_t call = 0, least = UINT64_MAX;
         count < LONG_QUEUE / setting("OMSHM_TEST_SLOWDOWN", 1); call++) {
        omshm_element element = {_i == 0 ? random_bits() : _i == 1 ? call : ~call, 0};
        if (count == 0 || random_below(5) < 3) {
            REQUIRE_OK(omshm_queue_push(om, queue, element.priority, ~element.priority));
            least = element.priority < least ? element.priority : least;
            sum += element.priority;
            count++;
        } else {
            REQUIRE(omshm_queue_pop(om, queue, 0, &element) == OMSHM_OK &&
                    element.priority <= least);
            least = UINT64_MAX;
            sum -= element.priority;
            count--;
        }
        if (call % 20011 == 0)
            REQUIRE_OK(omshm_check(om));
    }
    REQUIRE(stats_of(om).used_bytes < 22 * count + 4096);
    omshm *copy = restored_soundly(saved(om));
    require_ascends(copy, queue, count, sum);
    require_ascends(om, queue, count, sum);
    omshm_close(copy);
    omshm_close(om);
}
END_TEST

static _Noreturn void push_until_full(omshm *om, omshm_queue queue, _Atomic uint64_t *totals)
{
    for (;;) {
        uint64_t priority = random_bits();
        int status = omshm_queue_push(om, queue, priority, ~priority);
        if (status == OMSHM_EFULL)
            _exit(0);
        REQUIRE_OK(status);
        totals[0]++;
        totals[1] += priority;
    }
}

START_TEST(a_crowd_fills_max_bytes_and_no_refused_push_is_there)
{
    omshm *om = create_queues(fresh_name(), 1 << 22);
    omshm_queue queue = open_queue(om, NULL, 1, OMSHM_QUEUE_COMBINING);
    _Atomic uint64_t *totals = shared_memory(2 * sizeof *totals);
    for (unsigned i = 0; i < 8; i++)
        if (start_child() == 0)
            push_until_full(om, queue, totals);
    for (unsigned i = 0; i < 8; i++)
        join_child(-1);
    REQUIRE(totals[0] > (1 << 22) / 22);
    REQUIRE_OK(omshm_check(om));
    require_ascends(om, queue, totals[0], totals[1]);
    omshm_close(om);
}
END_TEST

START_TEST(sleepers_get_an_element_each_or_learn_of_the_destruction)
{
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queue = open_queue(om, NULL, 1, OMSHM_QUEUE_COMBINING);
    omshm_element elements[5] = {{0, 0}};
    _Atomic uint64_t *served = shared_memory(sizeof *served);
    REQUIRE_STATUS(omshm_queue_pop(om, queue, 5, NULL), OMSHM_EEMPTY);
    for (unsigned i = 0; i < 8; i++) {
        pid_t sleeper = start_child();
        if (sleeper == 0) {
            int status = omshm_queue_pop(om, queue, -1, NULL);
            REQUIRE_STATUS(status, *served < 5 ? OMSHM_OK : OMSHM_ESTALE);
            ++*served;
            _exit(0);
        }
        await_sleep(sleeper);
    }
    REQUIRE_OK(omshm_queue_push_many(om, queue, elements, COUNT_OF(elements), NULL));
    await_value(served, 5);
    REQUIRE_OK(omshm_queue_destroy(om, queue));
    for (unsigned i = 0; i < 8; i++)
        join_child(-1);
    require_no_queue_leak(om);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, its_limits_are_named);
    tcase_add_loop_test(tests, a_long_one_stays_in_order_as_it_grows_and_shrinks, 0, 3);
    tcase_add_test(tests, a_crowd_fills_max_bytes_and_no_refused_push_is_there);
    tcase_add_test(tests, sleepers_get_an_element_each_or_learn_of_the_destruction);
}
