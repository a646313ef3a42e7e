/* Changing a segment's limits while it is in use. */
#include "samples.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

START_TEST(zero_leaves_a_limit_and_the_largest_number_lifts_it)
{
    const char *name = fresh_name();
    omshm *om = create_records(name, 10, 10, 6400);
    REQUIRE_OK(omshm_set_limits(om, 20, 0));
    REQUIRE(stats_of(om).max_capacity == 20 && stats_of(om).max_bytes == 6400);
    REQUIRE_OK(omshm_set_limits(om, 0, UINT64_MAX));
    REQUIRE(stats_of(om).max_capacity == 20 && stats_of(om).max_bytes == 0);
    for (uint32_t key = 1; key <= 20; key++)
        append_sample(om, key, key, 1000);
    REQUIRE_STATUS(put_sample(om, 0, 0, 0, 0, NULL), OMSHM_EFULL);
    REQUIRE_STATUS(omshm_set_limits(om, (UINT64_C(1) << 31) + 1, 640), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_set_limits(om, 5, 63), OMSHM_EINVAL);
    REQUIRE(stats_of(om).max_capacity == 20 && stats_of(om).max_bytes == 0);
    REQUIRE_OK(omshm_set_limits(om, UINT64_MAX, 0));
    REQUIRE_EQUAL(stats_of(om).max_capacity, UINT64_C(1) << 31);
    append_sample(om, 0, 0, 0);
    require_no_leak(om);
    omshm_close(om);

    om = attach(name, OMSHM_READONLY);
    REQUIRE_STATUS(omshm_set_limits(om, 5, 0), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_trim(om), OMSHM_EREADONLY);
    omshm_close(om);
    om = attach(fresh_name(), OMSHM_CREATE);
    REQUIRE_STATUS(omshm_set_limits(om, 5, 640), OMSHM_EINVAL);
    REQUIRE_OK(omshm_set_limits(om, 5, UINT64_MAX));
    REQUIRE_STATUS(omshm_set_limits(NULL, 5, 0), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_trim(NULL), OMSHM_EINVAL);
    omshm_close(om);
}
END_TEST

/* Each record takes 128 bytes. The first loop limits items, and the second bytes. */
static void set_limit(omshm *om, int loop, uint64_t records)
{
    REQUIRE_OK(omshm_set_limits(om, loop == 0 ? records : 0, loop == 0 ? 0 : 128 * records));
}

static omshm *create_above_limit(const char *name, int loop, uint32_t records, uint64_t limit)
{
    omshm *om = create_records(name, 0, 0, 0);
    for (uint32_t key = 1; key <= records; key++)
        append_sample(om, 0, key, 100);
    set_limit(om, loop, limit);
    REQUIRE_EQUAL(stats_of(om).items, records);
    return om;
}

START_TEST(no_writer_old_or_new_refills_what_it_frees_above_a_lowered_limit)
{
    const char *name = fresh_name();
    omshm *writers[8] = {create_above_limit(name, _i, 100, 50)};
    for (size_t i = 1; i < COUNT_OF(writers); i++)
        writers[i] = attach(name, 0);
    for (uint64_t left = 100; left > 50; left--) {
        omshm *om = writers[random_below(COUNT_OF(writers))];
        take_one(om, 0);
        REQUIRE_STATUS(put_sample(om, 0, 0, 100, 0, NULL), OMSHM_EFULL);
        REQUIRE_OK(omshm_check(om));
    }
    take_one(writers[0], 0);
    append_sample(writers[1], 0, 0, 100);
    REQUIRE_STATUS(put_sample(writers[0], 0, 0, 100, 0, NULL), OMSHM_EFULL);
    require_no_leak(writers[0]);
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        omshm_close(writers[i]);
}
END_TEST

START_TEST(evicting_puts_work_their_way_down_in_bounded_steps)
{
    omshm *om = create_above_limit(fresh_name(), _i, 20000, 100);
    for (uint64_t before = 20000, items; before > 100; before = items) {
        REQUIRE_OK(put_sample(om, 0, 0, 100, OMSHM_EVICT, NULL));
        items = stats_of(om).items;
        REQUIRE_THAT(items < before && before - items <= 4097, "%lu follow %lu", items, before);
        REQUIRE_STATUS(put_sample(om, 0, 0, 100, 0, NULL), OMSHM_EFULL);
    }
    REQUIRE_EQUAL(stats_of(om).items, 100);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

START_TEST(a_put_drops_nothing_while_claims_alone_pass_a_lowered_limit)
{
    omshm *om = create_records(fresh_name(), 0, 0, 0);
    for (uint32_t key = 1; key <= 120; key++)
        append_sample(om, 0, key, 4000);
    for (int i = 0; i < 20; i++)
        take_one(om, OMSHM_CLAIM);
    REQUIRE_OK(omshm_set_limits(om, 0, 65536));
    REQUIRE_STATUS(put_sample(om, 0, 0, 10, OMSHM_EVICT, NULL), OMSHM_EFULL);
    REQUIRE_EQUAL(stats_of(om).items, 120);
    omshm_close(om);
}
END_TEST

START_TEST(a_raised_limit_wakes_a_producer)
{
    omshm *om = create_above_limit(fresh_name(), _i, 10, 5);
    pid_t producer = start_child();
    if (producer == 0) {
        REQUIRE_OK(omshm_wait_room(om, 1, 100, -1));
        _exit(put_sample(om, 0, 0, 100, 0, NULL));
    }
    await_sleep(producer);
    set_limit(om, _i, 11);
    join_child(producer);
    REQUIRE_STATUS(put_sample(om, 0, 0, 100, 0, NULL), OMSHM_EFULL);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

START_TEST(a_snapshot_keeps_a_lowered_limit_and_all_that_is_above_it)
{
    omshm *om = create_above_limit(fresh_name(), _i, 100, 50);
    omshm_stats before = stats_of(om);
    const char *name = fresh_name();
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    REQUIRE(omshm_save(om, fd) == OMSHM_OK && lseek(fd, 0, SEEK_SET) == 0);
    REQUIRE_OK(omshm_restore(name, fd, NULL));
    omshm_close(om);
    om = attach(name, 0);
    omshm_stats after = stats_of(om);
    REQUIRE(after.items == 100 && after.max_capacity == before.max_capacity &&
            after.max_bytes == before.max_bytes);
    take_one(om, 0);
    REQUIRE_STATUS(put_sample(om, 0, 0, 100, 0, NULL), OMSHM_EFULL);
    require_no_leak(om);
    append_sample(om, 0, 0, 100);
    omshm_close(om);
    close(fd);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, zero_leaves_a_limit_and_the_largest_number_lifts_it);
    tcase_add_loop_test(tests, no_writer_old_or_new_refills_what_it_frees_above_a_lowered_limit, 0,
                        2);
    tcase_add_loop_test(tests, evicting_puts_work_their_way_down_in_bounded_steps, 0, 2);
    tcase_add_test(tests, a_put_drops_nothing_while_claims_alone_pass_a_lowered_limit);
    tcase_add_loop_test(tests, a_raised_limit_wakes_a_producer, 0, 2);
    tcase_add_loop_test(tests, a_snapshot_keeps_a_lowered_limit_and_all_that_is_above_it, 0, 2);
}
