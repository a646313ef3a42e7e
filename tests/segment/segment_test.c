/* Creating, growing, describing and removing segments. */
#include "harness.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <urcu/urcu-bp.h>

static struct stat object_status(const char *name)
{
    struct stat status;
    REQUIRE(stat(object_path(name), &status) == 0);
    return status;
}

/* Bytes of this process's mappings of a segment whose permissions begin so. */
static uint64_t mapped_bytes(const char *name, const char *permissions)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    REQUIRE(maps != NULL);
    uint64_t bytes = 0;
    char line[512];
    while (fgets(line, sizeof line, maps) != NULL) {
        char *rest;
        uint64_t from = strtoull(line, &rest, 16);
        uint64_t to = strtoull(rest + 1, &rest, 16);
        if (strstr(rest, name) != NULL && strncmp(rest + 1, permissions, strlen(permissions)) == 0)
            bytes += to - from;
    }
    fclose(maps);
    return bytes;
}

START_TEST(create_attach_and_unlink_follow_the_flags)
{
    const char *name = fresh_name();
    omshm *om;
    REQUIRE_STATUS(omshm_open(name, 0, NULL, &om), OMSHM_ENOENT);
    REQUIRE_MESSAGE(name);
    REQUIRE_STATUS(omshm_unlink(name), OMSHM_ENOENT);
    om = attach(name, OMSHM_CREATE);
    omshm_stats stats = stats_of(om);
    REQUIRE(stats.capacity == 65536 && stats.items == 0 && stats.max_capacity >= 1U << 31);
    REQUIRE_EQUAL(object_status(name).st_mode & 07777, 0600);
    REQUIRE_EQUAL(object_status(name).st_blocks * 512, stats.bytes);
    omshm_item item = append(om, 7);
    omshm_close(om);

    REQUIRE_STATUS(omshm_open(name, OMSHM_CREATE | OMSHM_EXCL, NULL, &om), OMSHM_EEXIST);
    om = attach(name, OMSHM_CREATE | OMSHM_POPULATE);
    uint64_t value;
    REQUIRE_OK(omshm_get(om, item, &value));
    REQUIRE_EQUAL(value, 7);
    omshm_close(om);
    REQUIRE_EQUAL(mapped_bytes(name, ""), 0);
    REQUIRE_OK(omshm_unlink(name));
    REQUIRE_STATUS(omshm_open(name, OMSHM_READONLY, NULL, &om), OMSHM_ENOENT);
}
END_TEST

START_TEST(the_mode_and_group_are_applied_whatever_the_umask)
{
    const char *name = fresh_name();
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.mode = 0664;
    options.set_group = 1;
    options.group = geteuid() == 0 ? 4242 : getegid();
    umask(077);
    omshm *om;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE, &options, &om));
    REQUIRE_EQUAL(object_status(name).st_mode & 07777, 0664);
    REQUIRE_EQUAL(object_status(name).st_gid, options.group);
    omshm_close(om);
}
END_TEST

START_TEST(a_full_segment_doubles_up_to_its_limit)
{
    omshm *om = create_segment(fresh_name(), 16, 5000);
    uint64_t capacity = 16;
    for (uint64_t i = 0; i < 5000; i++) {
        append(om, i);
        if (i == capacity)
            capacity = 2 * capacity < 5000 ? 2 * capacity : 5000;
        REQUIRE_EQUAL(stats_of(om).capacity, capacity);
    }
    REQUIRE_STATUS(omshm_insert_after(om, OMSHM_HEAD, 0, NULL), OMSHM_EFULL);
    REQUIRE_MESSAGE("max_capacity of 5000");
    REQUIRE(stats_of(om).resizes == 9 && stats_of(om).items == 5000);
    REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    append(om, 0);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

START_TEST(indices_cached_by_idle_writers_are_used_before_growing)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 50000, _i ? 50000 : 0);
    omshm *others[8];
    for (size_t i = 0; i < COUNT_OF(others); i++)
        append(others[i] = attach(name, 0), i);
    free(fill(om, 50000 - COUNT_OF(others)));
    REQUIRE_EQUAL(stats_of(om).resizes, 0);
    REQUIRE_OK(omshm_pop_front(others[3], 0, NULL));
    append(om, 0);
    REQUIRE_EQUAL(stats_of(om).resizes, 0);
    REQUIRE_OK(omshm_check(om));
    for (size_t i = 0; i < COUNT_OF(others); i++)
        omshm_close(others[i]);
    omshm_close(om);
}
END_TEST

START_TEST(reserve_grows_and_never_shrinks)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 100, 2000000);
    REQUIRE_OK(omshm_reserve(om, 10));
    REQUIRE(stats_of(om).capacity == 100 && stats_of(om).resizes == 0);
    REQUIRE_STATUS(omshm_reserve(om, 2000001), OMSHM_EFULL);
    for (uint64_t capacity = 100; capacity < 2000000; capacity = stats_of(om).capacity)
        REQUIRE_OK(omshm_reserve(om, capacity + 1));
    omshm_stats stats = stats_of(om);
    REQUIRE(stats.capacity == 2000000 && stats.bytes <= 40 * stats.capacity);
    REQUIRE((uint64_t)object_status(name).st_blocks * 512 >= stats.bytes);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

/* Each call in turn is the first to meet an item that lies beyond the attachment's view. */
START_TEST(every_call_follows_growth_by_another_attachment)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    omshm *late[9];
    for (size_t i = 0; i < COUNT_OF(late); i++)
        late[i] = attach(name, i < 5 ? OMSHM_READONLY : 0);
    omshm_item *items = fill(om, 20000);
    uint64_t out;
    REQUIRE_EQUAL(order_of(late[0], items[0], items[19999]), -1);
    REQUIRE(omshm_get(late[1], items[19999], &out) == OMSHM_OK && out == 19999);
    REQUIRE(omshm_prev(late[2], OMSHM_TAIL, &out) == OMSHM_OK && out == items[19999]);
    omshm_entry *entries = zeroed(20000, sizeof *entries);
    REQUIRE_EQUAL(read_list(late[3], entries, 20000), 20000);
    REQUIRE_OK(omshm_check(late[4]));
    REQUIRE_OK(omshm_delete(late[5], items[19999]));
    REQUIRE_OK(omshm_move_before(late[6], items[0], OMSHM_TAIL));
    REQUIRE_OK(omshm_insert_after(late[7], items[1], 0, NULL));
    REQUIRE_OK(omshm_check(late[8]));
    for (size_t i = 0; i < COUNT_OF(late); i++)
        omshm_close(late[i]);
    omshm_close(om);
    free(entries);
    free(items);
}
END_TEST

START_TEST(superseded_views_are_unmapped_after_the_applications_own_read_section)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    urcu_bp_read_lock();
    for (uint64_t capacity = 1024; capacity <= 1U << 21; capacity *= 3)
        REQUIRE_OK(omshm_reserve(om, capacity));
    uint64_t mapped = mapped_bytes(name, "");
    omshm *fresh = attach(name, 0);
    uint64_t bytes = mapped_bytes(name, "") - mapped;
    omshm_close(fresh);
    REQUIRE(mapped > bytes + bytes / 3);
    urcu_bp_read_unlock();
    while (mapped_bytes(name, "") > bytes + bytes / 4) /* the watchdog ends a leak */
        sleep_ms(5);
    omshm_close(om);
    REQUIRE_EQUAL(mapped_bytes(name, ""), 0);
}
END_TEST

START_TEST(a_read_only_attachment_maps_nothing_writable)
{
    const char *name = fresh_name();
    omshm_close(create_segment(name, 1000, 0));
    omshm *om = attach(name, OMSHM_READONLY);
    REQUIRE(mapped_bytes(name, "r-") >= stats_of(om).bytes);
    REQUIRE_EQUAL(mapped_bytes(name, "rw"), 0);
    omshm_close(om);
}
END_TEST

START_TEST(users_of_an_unlinked_segment_carry_on_and_can_find_out)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    REQUIRE_EQUAL(stats_of(om).unlinked, 0);
    REQUIRE_OK(omshm_unlink(name));
    REQUIRE_EQUAL(stats_of(om).unlinked, 1);
    omshm *successor = create_segment(name, 16, 0);
    free(fill(om, 5000));
    pid_t child = start_child();
    if (child == 0) {
        free(fill(om, 5000));
        omshm_close(om);
        _exit(0);
    }
    join_child(child);
    REQUIRE(stats_of(om).unlinked == 1 && stats_of(om).items == 10000);
    REQUIRE(stats_of(successor).unlinked == 0 && stats_of(successor).items == 0);
    REQUIRE_OK(omshm_check(om));
    omshm_close(successor);
    omshm_close(om);
}
END_TEST

START_TEST(clients_lists_who_is_attached_and_reading)
{
    const char *name = fresh_name();
    omshm *reading = create_segment(name, 16, 0);
    omshm *idle = attach(name, 0);
    omshm *om = attach(name, OMSHM_READONLY);
    REQUIRE_OK(omshm_read_lock(reading));
    omshm_client clients[4];
    size_t count;
    REQUIRE_OK(omshm_clients(om, clients, 4, &count));
    REQUIRE_EQUAL(count, 3);
    REQUIRE(clients[0].state == OMSHM_CLIENT_READING && clients[0].threads == 1);
    REQUIRE(clients[1].state == 0 && clients[1].threads == 0);
    REQUIRE_EQUAL(clients[2].state, OMSHM_CLIENT_SELF | OMSHM_CLIENT_READONLY);
    for (size_t i = 0; i < count; i++)
        REQUIRE(clients[i].pid == (uint32_t)getpid() && clients[i].locks == 0);
    omshm_close(reading);
    omshm_close(idle);
    REQUIRE_OK(omshm_clients(om, NULL, 0, &count));
    REQUIRE_EQUAL(count, 1);
    omshm_close(om);
}
END_TEST

static uint64_t resident_pages(void)
{
    char text[128] = "";
    FILE *file = fopen("/proc/self/statm", "r");
    REQUIRE(file != NULL && fgets(text, sizeof text, file) != NULL && fclose(file) == 0);
    return strtoull(strchr(text, ' '), NULL, 10);
}

START_TEST(a_read_after_growth_populates_nothing)
{
    const char *name = fresh_name();
    omshm *writer = create_segment(name, 16, 0);
    omshm *reader = attach(name, OMSHM_READONLY | OMSHM_POPULATE);
    REQUIRE_OK(omshm_reserve(writer, 1000000));
    omshm_item *items = fill(writer, 1000);
    uint64_t pages = stats_of(writer).bytes / (uint64_t)sysconf(_SC_PAGESIZE);
    uint64_t before = resident_pages();
    REQUIRE_EQUAL(order_of(reader, items[0], items[999]), -1);
    REQUIRE(resident_pages() < before + pages / 2);
    free(items);
    omshm_close(reader);
    omshm_close(writer);
}
END_TEST

/* Two segments start alike once in two million times, so one of the ten may. */
START_TEST(a_handle_of_one_segment_is_stale_in_another)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    append(om, 0);
    unsigned stale = 0;
    for (int round = 0; round < 10; round++) {
        omshm *other = create_segment(fresh_name(), 16, 0);
        stale += omshm_set(om, append(other, 0), 1) == OMSHM_ESTALE;
        omshm_close(other);
    }
    REQUIRE(stale >= 9);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_read_after_growth_populates_nothing);
    tcase_add_test(tests, create_attach_and_unlink_follow_the_flags);
    tcase_add_test(tests, the_mode_and_group_are_applied_whatever_the_umask);
    tcase_add_test(tests, a_full_segment_doubles_up_to_its_limit);
    tcase_add_loop_test(tests, indices_cached_by_idle_writers_are_used_before_growing, 0, 2);
    tcase_add_test(tests, reserve_grows_and_never_shrinks);
    tcase_add_test(tests, every_call_follows_growth_by_another_attachment);
    tcase_add_test(tests, superseded_views_are_unmapped_after_the_applications_own_read_section);
    tcase_add_test(tests, a_read_only_attachment_maps_nothing_writable);
    tcase_add_test(tests, users_of_an_unlinked_segment_carry_on_and_can_find_out);
    tcase_add_test(tests, clients_lists_who_is_attached_and_reading);
    tcase_add_test(tests, a_handle_of_one_segment_is_stale_in_another);
}
