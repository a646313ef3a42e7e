/* Bad handles, names, flags and options each give their status and change nothing. */
#include "model.h"

#include <fcntl.h>
#include <omshm/lists.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

static struct model model;

static omshm *small_list(const char *name)
{
    omshm *om = create_segment(name, 64, 0);
    while (model.count < 50)
        both_insert(om, &model, model.count, false);
    return om;
}

static void require_unusable(omshm *om, omshm_item bad)
{
    omshm_item good = model.entries[7].item;
    uint64_t out = 42;
    int cmp = 42;
    size_t count;
    omshm_entry entry;
    REQUIRE_STATUS(omshm_insert_after(om, bad, 1, &out), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_insert_before(om, bad, 1, &out), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_delete(om, bad), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_move_after(om, bad, good), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_move_before(om, good, bad), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_move_after(om, bad, OMSHM_HEAD), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_order(om, bad, good, &cmp), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_order(om, good, bad, &cmp), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_order(om, bad, bad, &cmp), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_order(om, OMSHM_HEAD, bad, &cmp), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_get(om, bad, &out), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_set(om, bad, 1), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_next(om, bad, &out), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_prev(om, bad, &out), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_scan(om, bad, &entry, 1, &count), OMSHM_ESTALE);
    omshm_cursor *cursor;
    REQUIRE_STATUS(omshm_cursor_open(om, bad, &cursor), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_list_of(om, bad, (char[1]){0}, 1), OMSHM_ESTALE);
    REQUIRE(cursor == NULL && out == 42 && cmp == 42 && count == 0);
}

static bool in_model(omshm_item item)
{
    for (size_t i = 0; i < model.count; i++)
        if (model.entries[i].item == item)
            return true;
    return false;
}

START_TEST(stale_zero_and_arbitrary_handles_are_refused)
{
    const char *name = fresh_name();
    omshm *om = small_list(name);
    omshm_item deleted = both_delete(om, &model, 20);
    require_unusable(om, deleted);
    REQUIRE_MESSAGE(name);
    both_insert(om, &model, 3, true); /* reuses the index */
    require_unusable(om, deleted);
    both_delete(om, &model, 30);
    if (_i)
        REQUIRE_OK(omshm_read_lock(om));
    for (uint64_t small = 0; small < 100; small++) {
        require_unusable(om, small);
        require_unusable(om, OMSHM_HEAD - 1 - small);
    }
    for (int i = 0; i < 5000; i++) {
        omshm_item near = model.entries[random_below(model.count)].item;
        omshm_item guesses[] = {random_bits() >> random_below(64), near + 1, near - 1,
                                near ^ UINT64_C(1) << random_below(64), deleted + 2};
        for (size_t g = 0; g < COUNT_OF(guesses); g++)
            if (!in_model(guesses[g]))
                require_unusable(om, guesses[g]);
    }
    require_matches(om, &model);
    omshm_close(om);
}
END_TEST

START_TEST(the_ends_are_anchors_but_not_items)
{
    omshm *om = small_list(fresh_name());
    omshm_item item = model.entries[0].item;
    omshm_item ends[] = {OMSHM_HEAD, OMSHM_TAIL};
    uint64_t out;
    size_t count;
    omshm_entry entry;
    for (size_t i = 0; i < 2; i++) {
        REQUIRE_STATUS(omshm_delete(om, ends[i]), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_move_after(om, ends[i], item), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_move_before(om, ends[i], item), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_get(om, ends[i], &out), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_set(om, ends[i], 1), OMSHM_EINVAL);
        REQUIRE_EQUAL(order_of(om, ends[i], ends[i]), 0);
        REQUIRE_EQUAL(order_of(om, ends[i], item), i ? 1 : -1);
        REQUIRE_EQUAL(order_of(om, ends[i], ends[1 - i]), i ? 1 : -1);
    }
    REQUIRE_STATUS(omshm_insert_after(om, OMSHM_TAIL, 1, NULL), OMSHM_EINVAL);
    REQUIRE_MESSAGE("after OMSHM_TAIL");
    REQUIRE_STATUS(omshm_insert_before(om, OMSHM_HEAD, 1, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_move_after(om, item, OMSHM_TAIL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_move_before(om, item, OMSHM_HEAD), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_next(om, OMSHM_TAIL, &out), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_prev(om, OMSHM_HEAD, &out), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_scan(om, OMSHM_TAIL, &entry, 1, &count), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_move_after(om, item, item), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_move_before(om, item, item), OMSHM_EINVAL);
    require_matches(om, &model);
    omshm_close(om);
}
END_TEST

START_TEST(missing_arguments_are_refused)
{
    omshm *om = small_list(fresh_name());
    omshm_item item = model.entries[0].item;
    omshm_stats stats = OMSHM_STATS_INIT;
    uint64_t out;
    int cmp;
    size_t count;
    omshm_entry entry;
    omshm *opened;
    int statuses[] = {
        omshm_open(NULL, 0, NULL, &opened),
        omshm_open("x", 0, NULL, NULL),
        omshm_unlink(NULL),
        omshm_list_open(NULL, "x", 0, &opened),
        omshm_list_open(om, NULL, 0, &opened),
        omshm_list_open(om, "x", 0, NULL),
        omshm_list_destroy(NULL),
        omshm_list_of(NULL, item, (char[1]){0}, 1),
        omshm_list_of(om, item, NULL, 1),
        omshm_list_next(NULL, &opened),
        omshm_list_next(om, NULL),
        omshm_list_describe(om, NULL),
        omshm_rank(NULL, item, &out),
        omshm_rank(om, item, NULL),
        omshm_range(NULL, 0, &entry, 1, &count),
        omshm_range(om, 0, NULL, 1, &count),
        omshm_range(om, 0, &entry, 1, NULL),
        omshm_seek(NULL, 0, &out),
        omshm_seek(om, 0, NULL),
        omshm_cursor_open(NULL, OMSHM_HEAD, &(omshm_cursor *){NULL}),
        omshm_cursor_open(om, OMSHM_HEAD, NULL),
        omshm_cursor_read(NULL, &entry, 1, &count),
        omshm_watch(NULL, OMSHM_ON_READY, &cmp),
        omshm_watch(om, OMSHM_ON_READY, NULL),
        omshm_unwatch(NULL, 0),
        omshm_reserve(NULL, 1),
        omshm_stat(NULL, &stats),
        omshm_stat(om, NULL),
        omshm_check(NULL),
        omshm_clients(NULL, NULL, 0, &count),
        omshm_clients(om, NULL, 1, &count),
        omshm_insert_after(NULL, item, 1, NULL),
        omshm_insert_before(NULL, item, 1, NULL),
        omshm_delete(NULL, item),
        omshm_move_after(NULL, item, OMSHM_HEAD),
        omshm_set(NULL, item, 1),
        omshm_order(NULL, item, item, &cmp),
        omshm_order(om, item, item, NULL),
        omshm_get(NULL, item, &out),
        omshm_get(om, item, NULL),
        omshm_next(om, item, NULL),
        omshm_prev(NULL, item, &out),
        omshm_scan(om, item, NULL, 1, &count),
        omshm_scan(om, item, &entry, 1, NULL),
        omshm_scan(om, item, &entry, 0, &count),
        omshm_pop_front(NULL, 0, &entry),
        omshm_pop_front(om, -2, &entry),
        omshm_read_lock(NULL),
        omshm_read_unlock(om),
    };
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        REQUIRE_THAT(statuses[i] == OMSHM_EINVAL, "call %zu gave %d", i, statuses[i]);
    omshm_close(NULL);
    require_matches(om, &model);
    omshm_close(om);
}
END_TEST

START_TEST(a_read_only_attachment_refuses_every_write)
{
    const char *name = fresh_name();
    omshm *writing = small_list(name);
    omshm *om = attach(name, OMSHM_READONLY);
    omshm_item item = model.entries[0].item;
    int statuses[] = {
        omshm_insert_after(om, item, 1, NULL),
        omshm_insert_before(om, item, 1, NULL),
        omshm_delete(om, item),
        omshm_move_after(om, item, OMSHM_HEAD),
        omshm_move_before(om, item, OMSHM_TAIL),
        omshm_set(om, item, 1),
        omshm_pop_front(om, 0, NULL),
        omshm_reserve(om, 1000),
        omshm_read_lock(om),
        omshm_read_unlock(om),
    };
    for (size_t i = 0; i < COUNT_OF(statuses); i++)
        REQUIRE_THAT(statuses[i] == OMSHM_EREADONLY, "call %zu gave %d", i, statuses[i]);
    require_matches(om, &model);
    omshm_close(om);
    omshm_close(writing);
}
END_TEST

START_TEST(bad_names_are_refused_and_never_echoed)
{
    char too_long[202] = {0};
    memset(too_long, 'a', 201);
    const char *names[] = {"",    "/",       "//a",         "a/b",    "../x",
                           "a b", "a\n\x1b", "caf\xc3\xa9", too_long, "%s%n"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        omshm *om = (omshm *)&om;
        REQUIRE_STATUS(omshm_open(names[i], OMSHM_CREATE, NULL, &om), OMSHM_EINVAL);
        REQUIRE(om == NULL);
        REQUIRE_MESSAGE("segment name");
        for (const char *c = omshm_errmsg(); *c != '\0'; c++)
            REQUIRE(*c >= ' ' && *c <= '~');
        REQUIRE_STATUS(omshm_unlink(names[i]), OMSHM_EINVAL);
    }
}
END_TEST

START_TEST(a_name_of_200_bytes_is_its_shared_memory_object)
{
    char name[202] = "/";
    memset(name + 1, '-', 200);
    const char *unique = fresh_name();
    memcpy(name + 1, unique, strnlen(unique, 200));
    omshm *om = create_segment(name, 16, 0);
    omshm_close(attach(name + 1, 0));
    char object[256];
    snprintf(object, sizeof object, "/omshm.%s", name + 1);
    int fd = shm_open(object, O_RDONLY, 0);
    REQUIRE(fd >= 0);
    close(fd);
    omshm_close(om);
}
END_TEST

static void require_no_segment(unsigned flags, omshm_options options, const char *cause)
{
    const char *name = fresh_name();
    omshm *om;
    REQUIRE_STATUS(omshm_open(name, flags, &options, &om), OMSHM_EINVAL);
    REQUIRE_MESSAGE(cause);
    REQUIRE_STATUS(omshm_open(name, 0, NULL, &om), OMSHM_ENOENT);
}

START_TEST(bad_flags_and_options_create_nothing)
{
    size_t size = sizeof(omshm_options);
    require_no_segment(0x100 | OMSHM_CREATE, (omshm_options){.size = size}, "0x100");
    require_no_segment(OMSHM_EXCL, (omshm_options){.size = size}, "OMSHM_EXCL");
    require_no_segment(OMSHM_CREATE | OMSHM_READONLY, (omshm_options){.size = size}, "exclude");
    const struct {
        omshm_options options;
        const char *cause;
    } cases[] = {
        {{.size = 0}, "OMSHM_OPTIONS_INIT"},
        {{.size = SIZE_MAX}, "OMSHM_OPTIONS_INIT"},
        {{.size = size, .capacity = UINT64_MAX}, "capacity is"},
        {{.size = size, .max_capacity = UINT64_C(1) << 40}, "max_capacity is"},
        {{.size = size, .capacity = 11, .max_capacity = 10}, "more than max_capacity"},
        {{.size = size, .mode = 04600}, "mode"},
        {{.size = size, .numa_policy = 9}, "numa_policy"},
        {{.size = size, .numa_node = 1}, "numa_node"},
        {{.size = size, .numa_policy = OMSHM_NUMA_NODE, .numa_node = 999}, "no NUMA node 999"},
        {{.size = size, .group = 5}, "set_group"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        require_no_segment(OMSHM_CREATE, cases[i].options, cases[i].cause);
}
END_TEST

START_TEST(structs_of_older_and_newer_programs_are_understood)
{
    struct {
        omshm_options options;
        uint64_t newer;
    } longer = {OMSHM_OPTIONS_INIT, 1};
    longer.options.size = sizeof longer;
    omshm *om;
    REQUIRE_STATUS(omshm_open(fresh_name(), OMSHM_CREATE, &longer.options, &om), OMSHM_EINVAL);
    longer.newer = 0;
    REQUIRE_OK(omshm_open(fresh_name(), OMSHM_CREATE, &longer.options, &om));
    omshm_close(om);

    omshm_options shorter = {offsetof(omshm_options, max_capacity), .capacity = 99, .mode = 07777};
    REQUIRE_OK(omshm_open(fresh_name(), OMSHM_CREATE, &shorter, &om));
    struct {
        omshm_stats stats;
        uint64_t newer;
    } out = {{offsetof(omshm_stats, max_capacity), .max_capacity = 42}, 42};
    REQUIRE_OK(omshm_stat(om, &out.stats));
    REQUIRE(out.stats.capacity == 99 && out.stats.max_capacity == 42 && out.newer == 42);
    out.stats.size = sizeof out;
    REQUIRE_OK(omshm_stat(om, &out.stats));
    REQUIRE(out.stats.size == sizeof out && out.stats.max_capacity > 99 && out.newer == 0);
    out.stats.size = 0;
    REQUIRE_STATUS(omshm_stat(om, &out.stats), OMSHM_EINVAL);
    omshm_close(om);
}
END_TEST

START_TEST(every_status_has_a_name_of_its_own)
{
    REQUIRE(strcmp(omshm_errmsg(), "") == 0);
    for (int a = OMSHM_EABANDONED - 1; a <= OMSHM_OK; a++)
        for (int b = a + 1; b <= OMSHM_OK; b++)
            REQUIRE(strcmp(omshm_strerror(a), omshm_strerror(b)) != 0);
    REQUIRE(strcmp(omshm_strerror(INT32_MIN), omshm_strerror(1)) == 0);
    REQUIRE(strcmp(omshm_version(), OMSHM_VERSION) == 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, stale_zero_and_arbitrary_handles_are_refused, 0, 2);
    tcase_add_test(tests, the_ends_are_anchors_but_not_items);
    tcase_add_test(tests, missing_arguments_are_refused);
    tcase_add_test(tests, a_read_only_attachment_refuses_every_write);
    tcase_add_test(tests, bad_names_are_refused_and_never_echoed);
    tcase_add_test(tests, a_name_of_200_bytes_is_its_shared_memory_object);
    tcase_add_test(tests, bad_flags_and_options_create_nothing);
    tcase_add_test(tests, structs_of_older_and_newer_programs_are_understood);
    tcase_add_test(tests, every_status_has_a_name_of_its_own);
}
