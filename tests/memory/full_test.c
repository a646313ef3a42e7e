/* What goes on working in a /dev/shm that is full, where a touch of a hole is a SIGBUS. */
#include "confine.h"
#include "crash_points.h"
#include "samples.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define ITEMS 6000U

static omshm *om;
static omshm_item items[ITEMS];
static uint64_t steps_left;

static void stop_at_the_step(void)
{
    if (--steps_left == 0)
        raise(SIGSTOP);
}

static void allow_gone(int status)
{
    REQUIRE_THAT(status == OMSHM_OK || status == OMSHM_ESTALE || status == OMSHM_ENOKEY, "%s",
                 omshm_errmsg());
}

/* It has made a call before, so that it has its slot or its lease. */
static _Noreturn void call_and_stop(const char *name, int kind, uint64_t nth)
{
    omshm *own = attach(name, kind == 0 ? OMSHM_READONLY : 0);
    omshm_record record = OMSHM_RECORD_INIT;
    omshm_entry entries[2];
    REQUIRE_OK(omshm_read(own, items[0], &record));
    steps_left = nth;
    crash_arm_every_step(stop_at_the_step);
    if (kind < 2) {
        allow_gone(omshm_lookup(own, sample_key(ITEMS - 1000), 0, &record));
        allow_gone(omshm_scan(own, items[ITEMS - 1000], entries, 2, &(size_t){0}));
    } else {
        allow_gone(omshm_move_after(own, items[ITEMS - 1000], items[ITEMS - 2000]));
    }
    _exit(0);
}

/* The process reads through a read-only attachment or a writing one, or it moves an item. */
START_TEST(a_process_that_has_stopped_in_a_call_is_not_hurt_and_only_delays_the_trim)
{
    REQUIRE(mount_small_shm());
    unsigned delays = 0;
    for (uint64_t nth = 1;; nth++) {
        const char *name = fresh_name();
        omshm_close(create_records(name, 0, 0, 0));
        om = attach_with_timeout(name, 1);
        for (uint32_t i = 0; i < ITEMS; i++)
            items[i] = append_sample(om, i + 1, i, 200);
        pid_t child = start_child();
        if (child == 0)
            call_and_stop(name, _i, nth);
        if (!has_stopped(child))
            break;
        for (size_t i = 0; i < ITEMS && omshm_delete(om, items[i]) == OMSHM_OK; i++)
            continue;
        REQUIRE_OK(omshm_trim(om));
        delays += stats_of(om).items == 0 && stats_of(om).bytes > ITEMS * 200;
        fill_shm();
        kill(child, SIGCONT);
        join_child(child);
        require_no_leak(om);
        REQUIRE(omshm_trim(om) == OMSHM_OK && stats_of(om).bytes < ITEMS * 100);
        unfill_shm();
        omshm_close(om);
        REQUIRE_OK(omshm_unlink(name));
    }
    REQUIRE(delays > 0);
}
END_TEST

START_TEST(memory_that_has_yet_to_go_back_is_used_again)
{
    REQUIRE(mount_small_shm());
    om = create_records(fresh_name(), 0, 0, 0);
    for (uint32_t i = 0; i < ITEMS; i++)
        items[i] = append_sample(om, i + 1, i, 200);
    pid_t reader = start_child();
    if (reader == 0) {
        omshm_item next;
        REQUIRE_OK(omshm_next(om, items[0], &next));
        steps_left = 1;
        crash_arm_every_step(stop_at_the_step);
        _exit(omshm_find(om, sample_key(1), &next));
    }
    REQUIRE(has_stopped(reader));
    require_no_leak(om);
    REQUIRE_OK(omshm_trim(om));
    fill_shm();
    for (uint32_t i = 0; i < ITEMS - 200; i++)
        append_sample(om, i + 1, i, 200);
    kill_child(reader);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

static uint64_t put_until_refused(size_t size)
{
    uint64_t count = 0;
    int status;
    while ((status = put_sample(om, 0, count, size, 0, NULL)) == OMSHM_OK)
        count++;
    REQUIRE_STATUS(status, OMSHM_ENOSPC);
    return count;
}

START_TEST(one_pools_free_memory_serves_another_at_once)
{
    REQUIRE(mount_small_shm());
    om = create_records(fresh_name(), 0, 0, 0);
    uint64_t small = put_until_refused(16);
    require_no_leak(om);
    REQUIRE(put_until_refused(4000) > 13000);
    require_no_leak(om);
    REQUIRE(put_until_refused(16) > small - small / 16);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

/* The records have no limit or too high a one. Their size changes, and short read sections come and
 * go. */
START_TEST(an_evicting_cache_goes_on_taking_keys)
{
    REQUIRE(mount_small_shm());
    const char *name = fresh_name();
    om = create_records(name, 0, 0, _i ? 60 << 20 : 0);
    pid_t scanner = start_child();
    if (scanner == 0)
        for (;; sleep_ms(1))
            REQUIRE(omshm_read_lock(om) == OMSHM_OK && omshm_read_unlock(om) == OMSHM_OK);
    uint32_t key = 1;
    static const size_t sizes[] = {4000, 100, 0, 60000};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        for (uint64_t left = 100000000 / (sizes[i] + 150); left > 0; left--, key++)
            REQUIRE_OK(put_sample(om, key, key, sizes[i], OMSHM_EVICT, NULL));
        REQUIRE_THAT(stats_of(om).items > 20000000 / (sizes[i] + 150), "%lu of size %zu stay",
                     stats_of(om).items, sizes[i]);
    }
    kill_child(scanner);
    REQUIRE(stats_of(om).evictions == key - 1 - stats_of(om).items);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

/* In its second loop the first record has had a time already. */
START_TEST(a_full_cache_takes_on_expiries_and_keeps_most_of_its_entries)
{
    REQUIRE(mount_small_shm());
    om = create_records(fresh_name(), 0, 0, 0);
    omshm_times times = {0, UINT64_MAX / 4};
    REQUIRE(_i == 0 || omshm_set_times(om, append(om, 0), times) == OMSHM_OK);
    uint32_t key = 1;
    while (put_sample(om, key, key, 100, 0, NULL) == OMSHM_OK)
        key++;
    uint64_t least = stats_of(om).items * 9 / 10;
    for (unsigned i = 0; i < 3000; i++, key++)
        REQUIRE_OK(omshm_put_timed(om, OMSHM_TAIL, sample_key(key), sample_data(key, 100), key,
                                   OMSHM_EVICT, times, NULL));
    REQUIRE(stats_of(om).items > least);
    require_no_leak(om);
}
END_TEST

START_TEST(a_segment_without_times_touches_no_memory_for_them)
{
    REQUIRE(mount_small_shm());
    const char *name = fresh_name();
    om = create_records(name, 0, 0, 0);
    free(fill(om, 200));
    omshm *other = attach(name, 0);
    for (unsigned i = 0; i < 200; i++)
        take_one(other, OMSHM_CLAIM);
    omshm_close(other);
    take_one(om, OMSHM_CLAIM);
    fill_shm();
    REQUIRE(omshm_expire(om) == OMSHM_OK && omshm_maintain(om, 0, 0) == OMSHM_OK);
    REQUIRE_STATUS(omshm_set_times(om, take_one(om, OMSHM_CLAIM)->item, (omshm_times){1, 1}),
                   OMSHM_ENOSPC);
    require_no_leak(om);
}
END_TEST

START_TEST(a_put_that_cannot_get_its_memory_drops_nothing)
{
    REQUIRE(mount_small_shm());
    om = create_records(fresh_name(), 0, 0, 0);
    for (uint32_t key = 1; key <= 100; key++)
        append_sample(om, key, key, 1000);
    fill_shm();
    REQUIRE_STATUS(put_sample(om, 0, 0, 1 << 20, OMSHM_EVICT, NULL), OMSHM_ENOSPC);
    REQUIRE_EQUAL(stats_of(om).items, 100);
    REQUIRE_OK(put_sample(om, 0, 0, 90000, OMSHM_EVICT, NULL));
    REQUIRE(stats_of(om).items > 1 && stats_of(om).items < 100);

    REQUIRE_OK(omshm_read_lock(om)); /* so what it drops keeps its index */
    while (omshm_insert_before(om, OMSHM_TAIL, 0, NULL) == OMSHM_OK)
        continue;
    uint64_t before = stats_of(om).items;
    for (int i = 0; i < 10; i++)
        REQUIRE_STATUS(put_sample(om, 0, 0, 0, OMSHM_EVICT, NULL), OMSHM_ENOSPC);
    REQUIRE_MESSAGE("a read section holds back");
    REQUIRE(stats_of(om).items >= before - 1);
    REQUIRE_OK(omshm_read_unlock(om));
    REQUIRE_OK(put_sample(om, 0, 0, 0, OMSHM_EVICT, NULL));
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    require_namespaces();
    tcase_set_timeout(tests, 300);
    tcase_add_loop_test(
        tests, a_process_that_has_stopped_in_a_call_is_not_hurt_and_only_delays_the_trim, 0, 3);
    tcase_add_test(tests, memory_that_has_yet_to_go_back_is_used_again);
    tcase_add_test(tests, one_pools_free_memory_serves_another_at_once);
    tcase_add_loop_test(tests, an_evicting_cache_goes_on_taking_keys, 0, 2);
    tcase_add_loop_test(tests, a_full_cache_takes_on_expiries_and_keeps_most_of_its_entries, 0, 2);
    tcase_add_test(tests, a_segment_without_times_touches_no_memory_for_them);
    tcase_add_test(tests, a_put_that_cannot_get_its_memory_drops_nothing);
}
