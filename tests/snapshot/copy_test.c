/*
 * A copy is of one instant, although writers work while it is taken. Here they are a second
 * attachment of the same thread, which makes its calls at the copier's steps.
 */
#include "crash_points.h"
#include "engine/lock.h"
#include "tides.h"

#include <omshm/queue.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static const char *name;
static omshm *om, *other;
static bool rises;
static uint64_t stirs_left, stirs_a_step, steps_in_pause, longest_pause, steps_in_all;
static omshm_entry *at_the_instant;
static size_t count_at_the_instant;

static void stir_at_a_step(void)
{
    bool is_paused = lock_owner(om->header->gate) != 0;
    steps_in_all++;
    steps_in_pause = is_paused ? steps_in_pause + 1 : 0;
    longest_pause = max64(longest_pause, steps_in_pause);
    if (om->header->round == 0 || is_in_turn(writer_find(om)->slot) || stirs_left == 0)
        return;
    crash_arm(0, NULL, NULL);
    for (uint64_t i = 0; i < stirs_a_step && stirs_left > 0; i++, stirs_left--)
        stir(other, rises);
    crash_arm_every_step(stir_at_a_step);
}

static void stir_during_the_next_copy(uint64_t stirs)
{
    stirs_left = stirs;
    stirs_a_step = 1 + random_below(stirs / 10 + 1);
    crash_arm_every_step(stir_at_a_step);
}

static void set_up(int loop)
{
    test_tree = loop == 2 ? "1:16:2" : NULL;
    omshm_options options = test_options(0, 0);
    name = fresh_name();
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE | (loop == 1 ? ALL_TIDES : 0), &options, &om));
    other = attach(name, 0);
}

static void tear_down(void)
{
    REQUIRE_OK(omshm_check(om));
    omshm_close(other);
    omshm_close(om);
}

/* Between the copies the segment rises and falls, and gives its memory back. */
static void next_tide(int round)
{
    crash_arm(0, NULL, NULL);
    rises = round % 12 < 5;
    for (int i = 0; i < 1000; i++)
        stir(om, rises);
    if (round % 3 == 0)
        REQUIRE_OK(omshm_trim(om));
}

#define ROUNDS ((int)(48 / setting("OMSHM_TEST_SLOWDOWN", 1) + 6))

START_TEST(every_change_is_noted)
{
    set_up(_i);
    uint64_t stirs = 0;
    for (int round = 0; round < ROUNDS; round++) {
        next_tide(round);
        stir_during_the_next_copy(round % 2 ? 20 : 1000);
        stirs += stirs_left;
        require_exact_copy(om);
        stirs -= stirs_left;
        REQUIRE((om->header->gate & GATE_NOTING) == 0 && om->header->round == 0);
    }
    crash_arm(0, NULL, NULL);
    REQUIRE(stirs > 1000);
    tear_down();
}
END_TEST

static uint64_t digest_of_contents(omshm *segment)
{
    omshm_record record = OMSHM_RECORD_INIT;
    uint64_t digest = 0;
    REQUIRE_OK(omshm_copy(segment, &at_the_instant, &count_at_the_instant));
    for (const omshm_entry *entry = at_the_instant; entry < at_the_instant + count_at_the_instant;
         entry++) {
        if (segment->features != 0)
            REQUIRE_OK(omshm_read(segment, entry->item, &record));
        digest = scramble(scramble(digest ^ entry->item) ^ entry->value) ^
                 digest_of(record.key, record.data);
    }
    free(at_the_instant);
    omshm_record_free(&record);
    return digest;
}

/* No call is made after the last pause, so the snapshot must have what the segment has now. */
START_TEST(a_snapshot_has_all_that_changed_while_it_was_taken)
{
    set_up(_i);
    for (int round = 0; round < ROUNDS / 2; round++) {
        int fd = memfd_create("snapshot", MFD_CLOEXEC);
        next_tide(round);
        stir_during_the_next_copy(round % 2 ? 20 : 1000);
        REQUIRE_OK(omshm_save(om, fd));
        crash_arm(0, NULL, NULL);
        omshm *copy = restored_soundly(fd);
        REQUIRE_EQUAL(digest_of_contents(copy), digest_of_contents(om));
        omshm_close(copy);
    }
    tear_down();
}
END_TEST

static void fill_up(uint32_t records)
{
    for (uint32_t key = 1; key <= records; key++)
        append_sample(om, key, key, 100);
}

/* The loop chooses the call. A step takes some elements, or checks one. */
START_TEST(the_pause_does_not_grow_with_the_segment)
{
    set_up(1);
    fill_up(THRESHOLD(200000, 20000));
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    rises = true;
    stir_during_the_next_copy(3);
    REQUIRE_OK(_i == 0   ? omshm_save(om, fd)
               : _i == 1 ? omshm_check(om)
                         : omshm_copy(om, &at_the_instant, &count_at_the_instant));
    crash_arm(0, NULL, NULL);
    REQUIRE_THAT(stirs_left == 0 && longest_pause < 400, "a pause took %lu steps of %lu",
                 longest_pause, steps_in_all);
    free(at_the_instant);
    close(fd);
    tear_down();
}
END_TEST

static void stop_once_noting(void)
{
    if (om->header->round != 0 && lock_owner(om->header->gate) == 0 &&
        !is_in_turn(writer_find(om)->slot)) {
        crash_arm(0, NULL, NULL);
        stop_self();
    }
}

START_TEST(a_stopped_copier_holds_up_no_other_and_a_dead_one_slows_no_one)
{
    set_up(1);
    fill_up(5000);
    pid_t copier = start_child();
    if (copier == 0) {
        append(om, 0);
        crash_arm_every_step(stop_once_noting);
        require_exact_copy(om);
        _exit(0);
    }
    REQUIRE(has_stopped(copier));
    for (int round = 0; round < 300;
         round++) { /* until the numbers of the rounds have come round */
        stir(other, true);
        REQUIRE_OK(omshm_copy(om, &at_the_instant, &count_at_the_instant));
        free(at_the_instant);
    }
    REQUIRE(om->header->gate & GATE_NOTING);
    if (_i == 0) {
        kill(copier, SIGCONT);
        join_child(copier);
    } else {
        kill_child(copier);
        writer_find(om)->upkeep_at = 0;
        for (int i = 0; i < 32; i++)
            append(om, 0);
    }
    REQUIRE((om->header->gate & GATE_NOTING) == 0);
    tear_down();
}
END_TEST

static void *append_many(void *is_done)
{
    free(fill(om, THRESHOLD(300000, 30000)));
    *(atomic_bool *)is_done = true;
    return NULL;
}

/* The other thread moves the copier's own attachment on to larger views. */
START_TEST(another_thread_may_grow_the_segment_during_a_copy)
{
    for (uint64_t round = 0; round < 14 / setting("OMSHM_TEST_SLOWDOWN", 1) + 1; round++) {
        set_up(0);
        atomic_bool is_done = false;
        pthread_t thread;
        REQUIRE(pthread_create(&thread, NULL, append_many, &is_done) == 0);
        while (!is_done) {
            omshm *copy = restored_soundly(saved(om));
            REQUIRE_EQUAL(stats_of(copy).retired, 0);
            omshm_close(copy);
        }
        pthread_join(thread, NULL);
        tear_down();
    }
}
END_TEST

static int save_to_memory(omshm *segment, off_t most)
{
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    REQUIRE_OK(omshm_save(segment, fd));
    REQUIRE_THAT(lseek(fd, 0, SEEK_CUR) <= most, "the snapshot has %ld bytes",
                 lseek(fd, 0, SEEK_CUR));
    return fd;
}

/* The loop chooses whether the segment is trimmed first, and whether its last item stays. */
START_TEST(a_snapshot_sheds_a_past_burst_and_its_handles_stay_stale)
{
    const size_t peak = 1000000;
    set_up(0);
    uint64_t empty = stats_of(om).bytes;
    omshm_item *items = fill(om, peak);
    REQUIRE_OK(omshm_delete_many(om, items, peak - (size_t)_i / 2, NULL));
    if (_i % 2)
        REQUIRE_OK(omshm_trim(om));
    omshm *first = restored_soundly(save_to_memory(om, 1000));
    omshm *second = restored_soundly(save_to_memory(first, 2000));
    REQUIRE(stats_of(second).bytes <= (_i / 2 ? 10 * peak : 2 * empty));
    omshm_item *later = fill(second, peak);
    for (size_t i = 0; i < peak - 1; i++) {
        REQUIRE_STATUS(omshm_get(second, items[i], &(uint64_t){0}), OMSHM_ESTALE);
        REQUIRE(generation_of(later[i]) > generation_of(items[0]) || handle_index(later[i]) > peak);
    }
    REQUIRE_OK(omshm_check(second));
    omshm_close(first);
    omshm_close(second);
    free(items);
    free(later);
    tear_down();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300);
    tcase_add_loop_test(tests, every_change_is_noted, 0, 3);
    tcase_add_loop_test(tests, a_snapshot_has_all_that_changed_while_it_was_taken, 0, 3);
    tcase_add_loop_test(tests, the_pause_does_not_grow_with_the_segment, 0, 3);
    tcase_add_loop_test(tests, a_stopped_copier_holds_up_no_other_and_a_dead_one_slows_no_one, 0,
                        2);
    tcase_add_test(tests, another_thread_may_grow_the_segment_during_a_copy);
    tcase_add_loop_test(tests, a_snapshot_sheds_a_past_burst_and_its_handles_stay_stale, 0,
                        THRESHOLD(4, 0));
}
