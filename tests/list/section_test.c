/* Read sections: what they keep, for whom, and that reuse resumes afterwards. */
#include "harness.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

static void require_kept(omshm *om, omshm_item item, uint64_t value, omshm_item prev,
                         omshm_item next)
{
    uint64_t out;
    size_t count;
    omshm_entry entry;
    REQUIRE_OK(omshm_get(om, item, &out));
    REQUIRE_EQUAL(out, value);
    REQUIRE_OK(omshm_prev(om, item, &out));
    REQUIRE_EQUAL(out, prev);
    REQUIRE_OK(omshm_next(om, item, &out));
    REQUIRE_EQUAL(out, next);
    REQUIRE_OK(omshm_scan(om, item, &entry, 1, &count));
    REQUIRE(next == OMSHM_TAIL ? count == 0 : count == 1 && entry.item == next);
}

static bool is_readable(omshm *om, omshm_item item)
{
    uint64_t out;
    int status = omshm_get(om, item, &out);
    REQUIRE_STATUS(omshm_next(om, item, &out), status);
    REQUIRE(status == OMSHM_OK || status == OMSHM_ESTALE);
    return status == OMSHM_OK;
}

START_TEST(a_section_keeps_what_another_process_deletes)
{
    omshm *om = create_segment(fresh_name(), 3000, 0);
    omshm_item *items = fill(om, 3000);
    REQUIRE_OK(omshm_read_lock(om));
    pid_t child = start_child();
    if (child == 0) {
        REQUIRE_OK(omshm_read_unlock(om));
        for (size_t i = 1; i < 2999; i++)
            REQUIRE_OK(omshm_delete(om, items[i]));
        for (size_t i = 0; i < 10000;
             i++) /* would reuse every index, and splits the ghosts' groups */
            REQUIRE_OK(omshm_insert_after(om, items[0], 0, NULL));
        for (omshm_item next; omshm_next(om, items[0], &next) == OMSHM_OK && next != items[2999];)
            REQUIRE_OK(omshm_delete(om, next));
        omshm_close(om);
        free(items);
        _exit(0);
    }
    join_child(child);
    for (size_t i = 1; i < 2999; i += 97)
        require_kept(om, items[i], i, items[0], items[2999]);
    int cmp;
    REQUIRE_STATUS(omshm_order(om, items[5], items[0], &cmp), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_set(om, items[5], 0), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_delete(om, items[5]), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_insert_after(om, items[5], 0, NULL), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_move_after(om, items[5], items[0]), OMSHM_ESTALE);
    REQUIRE(stats_of(om).items == 2 && stats_of(om).deferred == 12998);
    REQUIRE_OK(omshm_check(om));
    REQUIRE_OK(omshm_read_unlock(om));
    REQUIRE(!is_readable(om, items[5]));
    REQUIRE(stats_of(om).deferred < 1024); /* though the deleter is gone */
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
    free(items);
}
END_TEST

struct probe {
    omshm *om;
    omshm_item item;
};

static void *probe_in_thread(void *argument)
{
    const struct probe *probe = argument;
    REQUIRE(!is_readable(probe->om, probe->item));
    REQUIRE_OK(omshm_read_lock(probe->om));
    REQUIRE(!is_readable(probe->om, probe->item));
    return NULL; /* the section ends with the thread */
}

START_TEST(a_section_is_per_thread_nests_and_keeps_nothing_older)
{
    omshm *om = create_segment(fresh_name(), 4, 4);
    omshm_item *items = fill(om, 4);
    REQUIRE_OK(omshm_delete(om, items[0]));
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_delete(om, items[1]));
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE(!is_readable(om, items[0]) && is_readable(om, items[1]));
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, probe_in_thread, &(struct probe){om, items[1]}) == 0);
    REQUIRE(pthread_join(thread, NULL) == 0);
    REQUIRE_OK(omshm_read_unlock(om));
    require_kept(om, items[1], 1, OMSHM_HEAD, items[2]);

    append(om, 4);
    append(om, 5);
    REQUIRE_STATUS(omshm_insert_before(om, OMSHM_TAIL, 6, NULL), OMSHM_EFULL);
    REQUIRE_EQUAL(stats_of(om).deferred, 1);
    REQUIRE_OK(omshm_read_unlock(om));
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
    REQUIRE_STATUS(omshm_read_unlock(om), OMSHM_EINVAL);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
    free(items);
}
END_TEST

START_TEST(overlapping_sections_still_let_churn_run_in_constant_space)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 400, 400);
    omshm *readers[2] = {attach(name, 0), attach(name, 0)};
    free(fill(om, 100));
    REQUIRE_OK(omshm_read_lock(readers[1]));
    for (size_t round = 0; round < 2000; round++) {
        REQUIRE_OK(omshm_read_lock(readers[round % 2]));
        REQUIRE_OK(omshm_read_unlock(readers[1 - round % 2]));
        omshm_entry first;
        REQUIRE_OK(omshm_pop_front(om, 0, &first));
        append(om, 0);
        for (int i = 0; i < 90; i++) {
            REQUIRE_OK(omshm_pop_front(om, 0, NULL));
            append(om, 0);
        }
        REQUIRE(is_readable(readers[round % 2], first.item));
    }
    REQUIRE_OK(omshm_check(om));
    omshm_close(readers[0]);
    omshm_close(readers[1]); /* ends its section */
    free(fill(om, 300));
    omshm_close(om);
}
END_TEST

START_TEST(a_queue_works_across_the_ghosts_of_a_long_section)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    REQUIRE_OK(omshm_read_lock(om));
    omshm_item first = append(om, 0);
    omshm_entry entry;
    for (uint64_t i = 0; i < 100000; i++) {
        REQUIRE_OK(omshm_pop_front(om, 0, &entry));
        REQUIRE_EQUAL(entry.value, i);
        REQUIRE_STATUS(omshm_pop_front(om, 0, &entry), OMSHM_EEMPTY);
        REQUIRE_OK(random_below(9) ? omshm_insert_before(om, OMSHM_TAIL, i + 1, &entry.item)
                                   : omshm_insert_after(om, OMSHM_HEAD, i + 1, &entry.item));
    }
    require_kept(om, first, 0, OMSHM_HEAD, entry.item);
    REQUIRE_OK(omshm_check(om));
    REQUIRE_OK(omshm_read_unlock(om));
    REQUIRE(stats_of(om).deferred == 0 && stats_of(om).groups == 1);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

START_TEST(a_forked_child_has_the_section_for_itself)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    omshm_item *items = fill(om, 3);
    _Atomic uint64_t *step = shared_memory(sizeof *step);
    REQUIRE_OK(omshm_read_lock(om));
    pid_t child = start_child();
    if (child == 0) {
        await_value(step, 1);
        require_kept(om, items[1], 1, items[0], items[2]);
        REQUIRE_OK(omshm_read_unlock(om));
        omshm_close(om);
        free(items);
        _exit(0);
    }
    REQUIRE_OK(omshm_read_unlock(om));
    REQUIRE_OK(omshm_delete(om, items[1]));
    free(fill(om, 100));
    *step = 1;
    join_child(child);
    omshm_close(om);
    free(items);
}
END_TEST

/* Whatever a section has read once, it can read again, however the delete and the lock overlap. */
START_TEST(an_item_seen_in_a_section_never_vanishes_from_it)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    _Atomic uint64_t *latest = shared_memory(sizeof *latest);
    pid_t child = start_child();
    if (child == 0) {
        for (;;) {
            omshm_item item = append(om, 7);
            *latest = item;
            REQUIRE_OK(omshm_delete(om, item));
        }
    }
    uint64_t seen = 0;
    for (uint64_t end = now_ms() + 1500; now_ms() < end || seen < 100;) {
        omshm_item item = *latest;
        REQUIRE_OK(omshm_read_lock(om));
        uint64_t value;
        if (omshm_get(om, item, &value) == OMSHM_OK) {
            for (int i = 0; i < 8; i++)
                REQUIRE(omshm_get(om, item, &value) == OMSHM_OK && value == 7);
            seen++;
        }
        REQUIRE_OK(omshm_read_unlock(om));
    }
    kill_child(child);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_section_keeps_what_another_process_deletes);
    tcase_add_test(tests, a_section_is_per_thread_nests_and_keeps_nothing_older);
    tcase_add_test(tests, overlapping_sections_still_let_churn_run_in_constant_space);
    tcase_add_test(tests, a_queue_works_across_the_ghosts_of_a_long_section);
    tcase_add_loop_test(tests, a_forked_child_has_the_section_for_itself, 0, 10);
    tcase_add_test(tests, an_item_seen_in_a_section_never_vanishes_from_it);
}
