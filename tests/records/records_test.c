/* What the calls on records refuse, how they use memory, and what readers see beside writers. */
#include "model.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define KB ((size_t)1 << 10)
#define MB ((size_t)1 << 20)

static struct model model;
static omshm_record record = OMSHM_RECORD_INIT;

START_TEST(a_plain_segment_lacks_the_feature_until_it_is_restored_with_it)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    omshm_item item = both_insert(om, &model, 0, true);
    omshm *other;
    const int statuses[] = {put_sample(om, 1, 0, 10, 0, NULL),
                            omshm_find(om, sample_key(1), &item),
                            omshm_lookup(om, sample_key(1), 0, &record),
                            omshm_lookup(om, sample_key(1), OMSHM_TOUCH, &record),
                            omshm_read(om, item, &record),
                            omshm_write(om, item, NO_BYTES),
                            omshm_take(om, OMSHM_CLAIM, 0, &record),
                            omshm_release(om, item),
                            omshm_extract(om, item, NULL, &record),
                            omshm_open(name, OMSHM_RECORDS, NULL, &other),
                            omshm_open(name, OMSHM_CREATE | OMSHM_RECORDS, NULL, &other)};
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        REQUIRE_STATUS(statuses[i], OMSHM_EFEATURE);
    REQUIRE_MESSAGE("restore --records");
    require_matches(om, &model);
    REQUIRE(stats_of(om).features == 0);

    int file = memfd_create("snapshot", MFD_CLOEXEC);
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.max_bytes = MB;
    REQUIRE(omshm_save(om, file) == OMSHM_OK && lseek(file, 0, SEEK_SET) == 0);
    REQUIRE_STATUS(omshm_restore(name = fresh_name(), file, &options), OMSHM_EINVAL);
    options.features = OMSHM_RECORDS;
    REQUIRE(lseek(file, 0, SEEK_SET) == 0 && omshm_restore(name, file, &options) == OMSHM_OK);
    other = attach(name, 0);
    both_write(other, &model, 0, 100);
    require_matches(other, &model);
    REQUIRE(stats_of(other).max_bytes == MB);
    omshm_close(other);
    omshm_close(om);
}
END_TEST

START_TEST(bad_arguments_change_nothing)
{
    const char *name = fresh_name();
    omshm *om = create_records(name, 16, 0, 0);
    both_put(om, &model, 0, 1, 100, 0);
    omshm_item item = model.entries[0].item;
    omshm_bytes key = sample_key(1);
    omshm_bytes long_key = {sample_data(0, 2 * KB).data, OMSHM_KEY_MAX + 1};
    omshm_bytes long_data = {long_key.data, OMSHM_DATA_MAX + 1};
    omshm_bytes null = {NULL, 1};
    uint64_t number = 0;
    const int statuses[] = {omshm_put(om, OMSHM_TAIL, long_key, NO_BYTES, 0, 0, NULL),
                            omshm_put(om, OMSHM_TAIL, key, long_data, 0, OMSHM_REPLACE, NULL),
                            omshm_put(om, OMSHM_TAIL, null, NO_BYTES, 0, 0, NULL),
                            omshm_put(om, OMSHM_TAIL, NO_BYTES, null, 0, 0, NULL),
                            omshm_put(om, OMSHM_HEAD, NO_BYTES, key, 0, 0, NULL),
                            omshm_put(om, OMSHM_TAIL, NO_BYTES, key, 0, OMSHM_TOUCH, NULL),
                            omshm_put(om, OMSHM_TAIL, NO_BYTES, key, 0, OMSHM_AFTER, NULL),
                            omshm_extract(om, OMSHM_HEAD, NULL, NULL),
                            omshm_extract(NULL, item, NULL, NULL),
                            omshm_put(NULL, OMSHM_TAIL, NO_BYTES, key, 0, 0, NULL),
                            omshm_write(om, item, long_data),
                            omshm_write(om, OMSHM_TAIL, key),
                            omshm_write(NULL, item, key),
                            omshm_find(om, long_key, &number),
                            omshm_find(om, key, NULL),
                            omshm_find(NULL, key, &number),
                            omshm_lookup(om, long_key, 0, &record),
                            omshm_lookup(om, null, OMSHM_TOUCH, &record),
                            omshm_lookup(om, key, OMSHM_CLAIM, &record),
                            omshm_lookup(om, key, 0, NULL),
                            omshm_lookup(NULL, key, 0, &record),
                            omshm_read(om, OMSHM_HEAD, &record),
                            omshm_read(om, item, NULL),
                            omshm_read(NULL, item, &record),
                            omshm_take(om, OMSHM_EVICT, 0, &record),
                            omshm_take(om, 0, -2, &record),
                            omshm_take(om, OMSHM_CLAIM, 0, NULL),
                            omshm_take(NULL, 0, 0, &record),
                            omshm_release(om, item),
                            omshm_release(om, OMSHM_TAIL),
                            omshm_release(NULL, item),
                            omshm_compare_set(om, item, NULL, 0),
                            omshm_compare_set(om, OMSHM_HEAD, &number, 0),
                            omshm_compare_set(NULL, item, &number, 0),
                            omshm_length(om, NULL),
                            omshm_length(NULL, &number)};
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        REQUIRE_THAT(statuses[i] == OMSHM_EINVAL, "call %zu gave %d", i, statuses[i]);
    const omshm_item stale[] = {0, item + 1, item + (1U << 23), UINT64_C(1) << 62,
                                random_bits() >> 1};
    for (size_t i = 0; i < COUNT_OF(stale); i++) {
        REQUIRE_STATUS(omshm_put(om, stale[i], NO_BYTES, key, 0, 0, NULL), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_read(om, stale[i], &record), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_write(om, stale[i], key), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_release(om, stale[i]), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_compare_set(om, stale[i], &number, 0), OMSHM_ESTALE);
    }
    omshm *reader = attach(name, OMSHM_READONLY);
    REQUIRE_STATUS(put_sample(reader, 2, 0, 0, 0, NULL), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_write(reader, item, NO_BYTES), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_lookup(reader, sample_key(1), OMSHM_TOUCH, &record), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_take(reader, OMSHM_CLAIM, 0, &record), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_extract(reader, item, NULL, NULL), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_release(reader, item), OMSHM_EREADONLY);
    require_matches(reader, &model);
    omshm_close(reader);
    omshm_close(om);
}
END_TEST

START_TEST(the_largest_record_goes_through_a_growing_segment_and_a_snapshot)
{
    const char *name = fresh_name();
    omshm *om = create_records(name, 16, 0, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    omshm_item item = append_sample(om, 60, 1, OMSHM_DATA_MAX);
    REQUIRE_OK(put_sample(om, 60, 2, OMSHM_DATA_MAX, OMSHM_REPLACE, NULL));
    REQUIRE_OK(omshm_read(reader, item, &record));
    REQUIRE(record.key.size == OMSHM_KEY_MAX && record.data.size == OMSHM_DATA_MAX &&
            record.value == 2 && is_sample(&record));
    REQUIRE(((const char *)record.data.data)[OMSHM_DATA_MAX] == 0 &&
            ((const char *)record.key.data)[OMSHM_KEY_MAX] == 0);
    int ends[2];
    REQUIRE(pipe(ends) == 0);
    pid_t saver = start_child();
    if (saver == 0)
        _exit(omshm_save(reader, ends[1]) != OMSHM_OK);
    REQUIRE_OK(omshm_restore(name = fresh_name(), ends[0], NULL));
    join_child(saver);
    omshm *copy = attach(name, 0);
    const omshm_record *taken = take_one(copy, 0);
    REQUIRE(taken->item == item && bytes_equal(taken->data, record.data));
    require_no_leak(copy);
    omshm_close(copy);
    omshm_close(reader);
    omshm_close(om);
}
END_TEST

START_TEST(a_record_that_cannot_fit_drops_nothing)
{
    omshm *om = create_records(fresh_name(), 16, 0, 64 * KB);
    while (model.count < 60)
        both_put(om, &model, model.count, 1 + (uint32_t)model.count, 900, 0);
    REQUIRE_STATUS(put_sample(om, 100, 0, 64 * KB, OMSHM_EVICT, NULL), OMSHM_EFULL);
    REQUIRE_MESSAGE("can never fit its max_bytes of 65536");
    REQUIRE_STATUS(put_sample(om, 100, 0, 20 * KB, 0, NULL), OMSHM_EFULL);
    REQUIRE_STATUS(omshm_write(om, model.entries[0].item, sample_data(0, 20 * KB)), OMSHM_EFULL);
    REQUIRE_STATUS(put_sample(om, 1, 0, 20 * KB, OMSHM_EVICT, NULL), OMSHM_EDUPKEY);
    for (int i = 0; i < 30; i++)
        both_take(om, &model, OMSHM_CLAIM | OMSHM_BACK);
    REQUIRE_STATUS(put_sample(om, 100, 0, 50 * KB, OMSHM_EVICT, NULL), OMSHM_EFULL);
    REQUIRE_MESSAGE("claimed");
    require_matches(om, &model);
    REQUIRE_OK(put_sample(om, 100, 0, 30 * KB, OMSHM_EVICT, NULL));
    REQUIRE_EQUAL(stats_of(om).claimed, 30);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

/* Other attachments have cached free cells, which must not count as used. */
START_TEST(all_of_max_bytes_can_be_used_and_replaced_but_no_more)
{
    const char *name = fresh_name();
    omshm *om = create_records(name, 16, 0, MB);
    omshm *others[] = {attach(name, 0), attach(name, 0)};
    for (unsigned i = 0; i < 2; i++)
        REQUIRE_OK(omshm_delete(others[i], append_sample(others[i], 0, 0, 1000)));
    size_t largest = MB - 8 - sample_key(1).size;
    REQUIRE_STATUS(put_sample(om, 1, 0, largest + 1, 0, NULL), OMSHM_EFULL);
    for (unsigned i = 0; i < 6; i++) {
        REQUIRE_OK(put_sample(i % 3 != 2 ? others[i % 3] : om, 1, i, largest, OMSHM_REPLACE, NULL));
        REQUIRE_STATUS(put_sample(others[i % 2], 2, 0, 0, 0, NULL), OMSHM_EFULL);
        REQUIRE_OK(omshm_check(om));
    }
    REQUIRE_EQUAL(stats_of(om).used_bytes, MB);
    require_no_leak(om);
    omshm_close(others[0]);
    omshm_close(others[1]);
    omshm_close(om);
}
END_TEST

START_TEST(a_full_cache_stays_70_percent_full_while_its_sizes_shift)
{
    static const size_t sizes[] = {300, 100000, 300, 313};
    omshm *om = create_records(fresh_name(), 16, 0, 4 * MB);
    uint32_t key = 0;
    for (size_t phase = 0; phase < COUNT_OF(sizes); phase++) {
        size_t count = 4 * MB / sizes[phase];
        for (size_t i = 0; i < 3 * count; i++) {
            key += key % 61 == 59 ? 2 : 1;
            REQUIRE_OK(put_sample(om, key, i, sizes[phase], OMSHM_EVICT, NULL));
            int status = omshm_lookup(om, sample_key(key - (uint32_t)random_below(count)),
                                      OMSHM_TOUCH, &record);
            REQUIRE(status == OMSHM_ENOKEY || (status == OMSHM_OK && is_sample(&record)));
            omshm_stats stats = i % 16 == 0 ? stats_of(om) : (omshm_stats){0};
            REQUIRE(stats.evictions == 0 || stats.data_bytes >= 4 * MB * 7 / 10);
        }
    }
    REQUIRE(stats_of(om).evictions > 0 && stats_of(om).bytes < 7 * MB);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

START_TEST(a_long_read_section_does_not_hinder_eviction)
{
    const char *name = fresh_name();
    omshm_close(create_records(name, 10, 10, _i / 2 ? 640 : 0));
    omshm *om = attach_with_timeout(name, 5);
    omshm *reader = _i % 2 ? om : attach(name, 0);
    while (model.count < 10)
        both_put(om, &model, 0, 0, 10, 0);
    REQUIRE_OK(omshm_read_lock(reader));
    for (int i = 0; i < 3000; i++)
        REQUIRE_OK(put_sample(om, 0, 0, 10, OMSHM_EVICT, NULL));
    REQUIRE(stats_of(om).items == 10 && stats_of(om).evictions == 3000);
    REQUIRE_OK(omshm_read_unlock(reader));
    require_no_leak(om);
}
END_TEST

START_TEST(puts_beside_ceaseless_sections_drop_one_item_each)
{
    omshm *om = create_records(fresh_name(), 6400, 6400, 0);
    free(fill(om, 6400));
    _Atomic uint64_t *sections = shared_memory(sizeof *sections);
    pid_t reader = start_child();
    while (reader == 0 && omshm_read_lock(om) == OMSHM_OK) {
        ++*sections;
        sleep_ms(10);
        REQUIRE_OK(omshm_read_unlock(om));
    }
    REQUIRE(reader != 0);
    await_value(sections, 1);
    pid_t writers[32];
    for (size_t i = 0; i < COUNT_OF(writers); i++) {
        if ((writers[i] = start_child()) != 0)
            continue;
        _exit(put_sample(om, 0, 0, 10, OMSHM_EVICT, NULL) != OMSHM_OK);
    }
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        join_child(writers[i]);
    kill_child(reader);
    REQUIRE(stats_of(om).evictions < 2 * COUNT_OF(writers));
}
END_TEST

/* Room for one record, by max_capacity or by max_bytes. */
START_TEST(racing_puts_that_evict_always_find_room)
{
    omshm *om = create_records(fresh_name(), 1, _i ? 0 : 1, _i ? 128 : 0);
    pid_t workers[4];
    for (uint32_t i = 0; i < COUNT_OF(workers); i++) {
        if ((workers[i] = start_child()) != 0)
            continue;
        for (uint32_t key = 1 + i; key < 200000; key += COUNT_OF(workers))
            REQUIRE_OK(omshm_put(om, OMSHM_TAIL, (omshm_bytes){&key, sizeof key},
                                 sample_data(key, 100), key, OMSHM_EVICT, NULL));
        _exit(0);
    }
    for (size_t i = 0; i < COUNT_OF(workers); i++)
        join_child(workers[i]);
    REQUIRE_EQUAL(stats_of(om).items, 1);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

/* The writers never pause, so this also shows that they do not starve the reader. */
START_TEST(a_read_only_reader_gets_whole_records_beside_writers)
{
    static const size_t sizes[] = {100, 5000, MB};
    const char *name = fresh_name();
    omshm *om = create_records(name, 16, 0, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    append_sample(om, 1, 0, sizes[_i]);
    pid_t writers[2];
    for (size_t i = 0; i < COUNT_OF(writers); i++) {
        if ((writers[i] = start_child()) != 0)
            continue;
        void *first = memcpy(zeroed(sizes[_i], 1), sample_data(2 * i, sizes[_i]).data, sizes[_i]);
        omshm_bytes data[] = {{first, sizes[_i]}, sample_data(2 * i + 1, sizes[_i] - 50)};
        for (size_t turn = 0;; turn = !turn)
            REQUIRE_OK(omshm_put(om, OMSHM_TAIL, sample_key(1), data[turn], 2 * i + turn,
                                 OMSHM_REPLACE, NULL));
    }
    for (uint64_t changes = 0, last = 0; changes < 60;
         changes += record.value != last, last = record.value) {
        REQUIRE_OK(omshm_lookup(reader, sample_key(1), 0, &record));
        REQUIRE(is_sample(&record) && record.data.size == sizes[_i] - record.value % 2 * 50);
    }
    kill_child(writers[0]);
    kill_child(writers[1]);
    require_no_leak(om);
    omshm_close(reader);
    omshm_close(om);
}
END_TEST

START_TEST(keys_stay_found_while_others_come_and_go_and_the_index_grows)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    for (uint32_t key = 1; key <= 100; key++)
        append_sample(om, key, key, 20);
    _Atomic uint64_t *is_over = shared_memory(sizeof *is_over);
    pid_t writer = start_child();
    if (writer == 0) {
        for (uint32_t key = 101; key < 100000 / setting("OMSHM_TEST_SLOWDOWN", 1); key++) {
            omshm_item item = append_sample(om, key, key, 20);
            REQUIRE(key % 2 == 0 || omshm_delete(om, item) == OMSHM_OK);
        }
        *is_over = true;
        _exit(0);
    }
    for (uint32_t key = 1; !*is_over; key = key % 100 + 1)
        REQUIRE(omshm_lookup(om, sample_key(key), 0, &record) == OMSHM_OK && record.value == key);
    join_child(writer);
    require_no_leak(om);
    omshm_close(om);
}
END_TEST

START_TEST(a_damaged_snapshot_of_records_creates_nothing)
{
    omshm *om = create_records(fresh_name(), 16, 0, 4 * KB);
    for (uint32_t key = 0; key < 4; key++)
        append_sample(om, key, key, 30 * key);
    int file = memfd_create("snapshot", MFD_CLOEXEC);
    REQUIRE_OK(omshm_save(om, file));
    omshm_close(om);
    const char *name = fresh_name();
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.max_bytes = 128;
    off_t size = lseek(file, 0, SEEK_CUR);
    REQUIRE(lseek(file, 0, SEEK_SET) == 0 && omshm_restore(name, file, &options) == OMSHM_EFULL);
    for (off_t offset = size - 1; offset >= 0; offset--) {
        unsigned char byte;
        REQUIRE(pread(file, &byte, 1, offset) == 1 &&
                pwrite(file, &(unsigned char){byte ^ 4U}, 1, offset) == 1);
        REQUIRE(lseek(file, 0, SEEK_SET) == 0 && omshm_restore(name, file, NULL) == OMSHM_ECORRUPT);
        REQUIRE(pwrite(file, &byte, 1, offset) == 1);
    }
    while (size-- > 0) {
        REQUIRE(ftruncate(file, size) == 0 && lseek(file, 0, SEEK_SET) == 0);
        REQUIRE_STATUS(omshm_restore(name, file, NULL), OMSHM_ECORRUPT);
    }
    REQUIRE_STATUS(omshm_unlink(name), OMSHM_ENOENT);
}
END_TEST

START_TEST(counters_lose_no_addition_and_need_no_room)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 1, 1);
    both_insert(om, &model, 0, true);
    pid_t child = start_child();
    for (unsigned i = 0; i < 100000 * OMSHM_COUNTERS; i++)
        REQUIRE_OK(omshm_count(om, i % OMSHM_COUNTERS, i % OMSHM_COUNTERS, NULL));
    if (child == 0)
        _exit(0);
    join_child(child);
    omshm *reader = attach(name, OMSHM_READONLY);
    uint64_t total;
    for (unsigned counter = 0; counter < OMSHM_COUNTERS; counter++) {
        REQUIRE_OK(omshm_count(reader, counter, 0, &total));
        REQUIRE(total == UINT64_C(200000) * counter);
    }
    REQUIRE_STATUS(omshm_count(reader, 1, 1, NULL), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_count(om, OMSHM_COUNTERS, 1, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_count(NULL, 1, 1, NULL), OMSHM_EINVAL);
    REQUIRE_OK(omshm_count(om, 1, UINT64_MAX, &total));
    REQUIRE(total == 199999);
    require_matches(om, &model);
    omshm_close(reader);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_plain_segment_lacks_the_feature_until_it_is_restored_with_it);
    tcase_add_test(tests, bad_arguments_change_nothing);
    tcase_add_test(tests, the_largest_record_goes_through_a_growing_segment_and_a_snapshot);
    tcase_add_test(tests, a_record_that_cannot_fit_drops_nothing);
    tcase_add_test(tests, all_of_max_bytes_can_be_used_and_replaced_but_no_more);
    tcase_add_test(tests, a_full_cache_stays_70_percent_full_while_its_sizes_shift);
    tcase_add_loop_test(tests, a_long_read_section_does_not_hinder_eviction, 0, 4);
    tcase_add_test(tests, puts_beside_ceaseless_sections_drop_one_item_each);
    tcase_add_loop_test(tests, racing_puts_that_evict_always_find_room, 0, 2);
    tcase_add_loop_test(tests, a_read_only_reader_gets_whole_records_beside_writers, 0, 3);
    tcase_add_test(tests, keys_stay_found_while_others_come_and_go_and_the_index_grows);
    tcase_add_test(tests, a_damaged_snapshot_of_records_creates_nothing);
    tcase_add_test(tests, counters_lose_no_addition_and_need_no_room);
}
