/* Free memory goes back to the system. A test ends a window itself, and so waits for no clock. */
#include "engine/writer.h"
#include "samples.h"

#include <omshm/queue.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define PEAK UINT64_C(1000000)

static const char *name;
static omshm *om;
static omshm_item *items;

static void burst(unsigned features, size_t count, size_t size)
{
    omshm_options options = test_options(0, 0);
    name = fresh_name();
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE | features, &options, &om));
    items = zeroed(count, sizeof *items);
    for (size_t i = 0; i < count; i++)
        items[i] = features != 0 ? append_sample(om, (uint32_t)i + 1, i, size) : append(om, i);
}

static void drain(omshm *through, size_t count, bool at_random)
{
    for (size_t left = count; left > 0; left--) {
        size_t chosen = at_random ? random_below(left) : left - 1;
        omshm_item item = items[chosen];
        items[chosen] = items[left - 1];
        items[left - 1] = item;
        REQUIRE_OK(omshm_delete(through, item));
    }
}

static bool is_lean(uint64_t peak)
{
    return stats_of(om).bytes <= 10 * peak;
}

static void end_window(void)
{
    if (om->header->trimming.stage % 8 == 0)
        om->header->trimming.window_end = 1;
    if (writer_find(om) != NULL)
        writer_find(om)->upkeep_at = 0;
}

/* The loop chooses records, the order of the deletes, and a tree. */
START_TEST(a_drained_burst_goes_back_beside_idle_attachments_and_stays_stale)
{
    unsigned features = _i % 2 ? OMSHM_RECORDS : 0;
    test_tree = _i == 4 ? "1" : NULL;
    burst(features, PEAK, 100);
    uint64_t full = stats_of(om).bytes;
    omshm *reader = attach(name, OMSHM_READONLY);
    omshm *idle = attach(name, 0);
    REQUIRE_OK(omshm_get(reader, items[0], &(uint64_t){0}));
    drain(idle, PEAK, _i / 2 == 1);
    REQUIRE(!is_lean(PEAK));
    REQUIRE_OK(omshm_trim(om));
    REQUIRE_THAT(is_lean(PEAK), "%lu bytes stay", stats_of(om).bytes);
    uint64_t bytes = stats_of(om).bytes;
    REQUIRE_OK(omshm_check(om));
    REQUIRE_OK(omshm_check(reader));
    omshm_close(attach(name, OMSHM_POPULATE));
    for (size_t i = 0; i < PEAK; i += 7)
        REQUIRE_STATUS(omshm_get(reader, items[i], &(uint64_t){0}), OMSHM_ESTALE);
    REQUIRE(stats_of(om).bytes <= bytes + 65536); /* no one has touched a hole */
    for (size_t i = 0; i < PEAK; i++)
        features != 0 ? append_sample(idle, (uint32_t)i + 1, i, 100) : append(idle, i);
    for (size_t i = 0; i < PEAK; i += 7)
        REQUIRE_STATUS(omshm_get(reader, items[i], &(uint64_t){0}), OMSHM_ESTALE);
    REQUIRE_THAT(stats_of(om).bytes <= full + full / 32, "%lu follow %lu", stats_of(om).bytes,
                 full);
    REQUIRE_OK(omshm_check(om));
    omshm_close(reader);
    omshm_close(idle);
    omshm_close(om);
    free(items);
}
END_TEST

START_TEST(a_survivor_keeps_only_its_own_pages)
{
    burst(OMSHM_RECORDS, PEAK, 100);
    for (size_t i = 0; i < PEAK; i++)
        if (i % 100000 != 99999)
            REQUIRE_OK(omshm_delete(om, items[i]));
    REQUIRE_OK(omshm_trim(om));
    REQUIRE_THAT(is_lean(PEAK), "%lu bytes stay", stats_of(om).bytes);
    omshm_record record = OMSHM_RECORD_INIT;
    for (uint32_t key = 100000; key <= PEAK; key += 100000)
        REQUIRE(omshm_lookup(om, sample_key(key), 0, &record) == OMSHM_OK && is_sample(&record) &&
                record.item == items[key - 1]);
    omshm_record_free(&record);
    require_no_leak(om);
    omshm_close(om);
    free(items);
}
END_TEST

enum use { INSERTS, SETS, MOVES, EMPTY_POPS, SLEEPS, KEEPS, USES };

static void use(enum use how, omshm_item *own)
{
    if (how == INSERTS)
        append(om, 0);
    else if (how == SETS)
        REQUIRE_OK(omshm_set(om, *own, 1));
    else if (how == MOVES)
        REQUIRE_OK(omshm_move_before(om, *own, OMSHM_TAIL));
    else if (how == KEEPS)
        REQUIRE_OK(omshm_maintain(om, 75, 0));
    else
        REQUIRE_STATUS(omshm_pop_front(om, how == SLEEPS, NULL), OMSHM_EEMPTY);
}

START_TEST(any_use_gives_memory_back_but_not_in_the_window_of_the_burst)
{
    burst(0, PEAK, 0);
    drain(om, PEAK, false);
    omshm_item own = _i == SETS || _i == MOVES ? append(om, 0) : 0;
    om->header->pools[0].peak = PEAK; /* as it is, unless this machine is slow */
    uint64_t windows = om->header->trimming.windows;
    for (end_window(); om->header->trimming.windows == windows; sleep_ms(1))
        use((enum use)_i, &own);
    REQUIRE_EQUAL(om->header->trimming.withdrawals, 0);
    for (; !is_lean(PEAK); sleep_ms(1)) {
        end_window();
        use((enum use)_i, &own);
    }
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
    free(items);
}
END_TEST

START_TEST(a_load_that_rises_and_falls_in_each_window_trades_no_pages)
{
    burst(OMSHM_RECORDS, 50000, 100);
    for (int window = 0; window < 6; window++) {
        drain(om, 50000, window % 2);
        end_window();
        REQUIRE_OK(omshm_maintain(om, 75, 0));
        for (size_t i = 0; i < 50000; i++)
            items[i] = append_sample(om, (uint32_t)i + 1, i, 100);
    }
    REQUIRE_EQUAL(om->header->trimming.withdrawals, 0);
    omshm_close(om);
    free(items);
}
END_TEST

/*
 * In the first loop the filler stays attached. In the second, the last to leave has freed little.
 * In the third, the filler drains and leaves.
 */
START_TEST(closing_gives_memory_back)
{
    burst(0, PEAK, 0);
    omshm *other = attach(name, 0);
    drain(_i == 0 ? other : om, PEAK, false);
    if (_i == 2) {
        append(other, 0);
        omshm *filler = om;
        om = other;
        other = filler;
    }
    if (_i == 1) {
        om->elements_freed = 0;
        append(other, 0);
        omshm_close(om);
        om = attach(name, OMSHM_READONLY);
        REQUIRE(!is_lean(PEAK));
    }
    omshm_close(other);
    REQUIRE(is_lean(PEAK));
    omshm_close(om);
    free(items);
}
END_TEST

/* They are popped, or their queue is destroyed. */
START_TEST(the_memory_of_a_queues_elements_goes_back)
{
    om = attach(fresh_name(), OMSHM_CREATE | OMSHM_QUEUES);
    uint64_t empty = stats_of(om).bytes;
    omshm_queue queue;
    REQUIRE_OK(omshm_queue_open(om, "jobs", 2, OMSHM_QUEUE_BYTES, &queue));
    for (uint64_t i = 0; i < 50000; i++)
        REQUIRE_OK(omshm_queue_put(om, queue, random_bits(), sample_data(i, 500)));
    if (_i == 0)
        REQUIRE_OK(omshm_queue_destroy(om, queue));
    for (uint64_t i = 0; _i == 1 && i < 50000; i++)
        REQUIRE_OK(omshm_queue_take(om, queue, 0, NULL));
    REQUIRE_OK(omshm_trim(om));
    REQUIRE_THAT(stats_of(om).bytes <= empty + 65536, "%lu bytes stay", stats_of(om).bytes);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

START_TEST(a_cache_comes_down_after_a_reader_has_paused)
{
    om = create_records(fresh_name(), 0, 0, 1 << 20);
    pid_t reader = start_child();
    if (reader == 0) {
        REQUIRE_OK(omshm_read_lock(om));
        raise(SIGSTOP);
    }
    REQUIRE(has_stopped(reader));
    uint32_t key = 1;
    for (; key <= PEAK; key++)
        REQUIRE_OK(put_sample(om, key, key, 100, OMSHM_EVICT, NULL));
    REQUIRE(stats_of(om).bytes > 50 * PEAK);
    kill_child(reader);
    for (; stats_of(om).bytes > 10 * PEAK + (3 << 20); key++) {
        if (key % 1000 == 0)
            end_window();
        REQUIRE_OK(put_sample(om, key, key, 100, OMSHM_EVICT, NULL));
    }
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

/* The queues' regions move to a wider mapping, which the consumer takes up in its own step. */
START_TEST(a_consumer_that_gives_memory_back_sleeps_on_after_growth)
{
    om = attach(fresh_name(), OMSHM_CREATE | OMSHM_QUEUES);
    omshm_queue queue;
    REQUIRE_OK(omshm_queue_open(om, "jobs", 1, 0, &queue));
    pid_t consumer = start_child();
    if (consumer == 0)
        _exit(omshm_queue_pop(om, queue, -1, &(omshm_element){0}));
    await_sleep(consumer);
    for (int i = 0; i < 40000; i++)
        REQUIRE_OK(omshm_queue_open(om, NULL, 1, 0, &(omshm_queue){0}));
    for (int i = 0; i < 100000; i++)
        append(om, 0);
    for (int i = 0; i < 100000; i++)
        REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    for (; om->header->trimming.punched == 0; sleep_ms(10))
        end_window();
    REQUIRE_OK(omshm_queue_push(om, queue, 1, 1));
    join_child(consumer);
    omshm_close(om);
}
END_TEST

/* Groups with ghosts are relabelled, which frees them, and go back before the section ends. */
START_TEST(a_group_that_comes_back_has_forgotten_its_ghosts)
{
    const size_t count = 200000;
    burst(0, count, 0);
    for (size_t i = 0; i < count; i++)
        if (i % 10000 != 0 && i % 10000 - 5010 > 2)
            REQUIRE_OK(omshm_delete(om, items[i]));
    REQUIRE_OK(omshm_trim(om));
    REQUIRE_OK(omshm_read_lock(om));
    for (size_t i = 5010; i < count; i += 10000) {
        REQUIRE_OK(omshm_delete(om, items[i + 2]));
        for (uint64_t splits = stats_of(om).splits, j = 0; stats_of(om).splits == splits; j ^= 1)
            REQUIRE_OK(omshm_move_after(om, items[i + j], items[i + !j]));
    }
    REQUIRE_OK(omshm_trim(om));
    REQUIRE_OK(omshm_read_unlock(om));
    for (size_t i = 0; i < count; i++) {
        omshm_item item = append(om, i);
        if (i % 641 != 5)
            continue;
        REQUIRE_OK(omshm_read_lock(om));
        REQUIRE_OK(omshm_delete(om, item));
        REQUIRE_OK(omshm_read_unlock(om));
        REQUIRE_OK(omshm_maintain(om, 0, 0));
        REQUIRE_EQUAL(stats_of(om).deferred, 0);
    }
    omshm_close(om);
    free(items);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 120);
    tcase_add_loop_test(tests, a_drained_burst_goes_back_beside_idle_attachments_and_stays_stale, 0,
                        5);
    tcase_add_test(tests, a_survivor_keeps_only_its_own_pages);
    tcase_add_loop_test(tests, any_use_gives_memory_back_but_not_in_the_window_of_the_burst, 0,
                        USES);
    tcase_add_test(tests, a_load_that_rises_and_falls_in_each_window_trades_no_pages);
    tcase_add_loop_test(tests, closing_gives_memory_back, 0, 3);
    tcase_add_loop_test(tests, the_memory_of_a_queues_elements_goes_back, 0, 2);
    tcase_add_test(tests, a_consumer_that_gives_memory_back_sleeps_on_after_growth);
    tcase_add_test(tests, a_group_that_comes_back_has_forgotten_its_ghosts);
    tcase_add_test(tests, a_cache_comes_down_after_a_reader_has_paused);
}
