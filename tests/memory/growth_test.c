/* A segment takes memory in small steps as it is used, and in huge pages where it can. */
#include "confine.h"
#include "samples.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#define MIB (UINT64_C(1) << 20)
#define COLLAPSE 25 /* MADV_COLLAPSE */

static void add(omshm *om, bool is_record, uint64_t number)
{
    static const char data[100];
    uint64_t key[] = {number, 0};
    if (is_record)
        REQUIRE_OK(omshm_put(om, OMSHM_TAIL, (omshm_bytes){key, sizeof key},
                             (omshm_bytes){data, sizeof data}, 0, 0, NULL));
    else
        append(om, number);
}

/* Its loops are a list and records, each without a keeper and with one. */
START_TEST(memory_follows_the_items_in_steps)
{
    bool is_record = _i % 2;
    omshm *om = attach(fresh_name(), OMSHM_CREATE | (is_record ? OMSHM_RECORDS : 0));
    uint64_t before = stats_of(om).bytes;
    REQUIRE(before < MIB / 2);
    for (uint64_t items = 1; items <= (is_record ? 2400000 : 4600000); items++) {
        add(om, is_record, items);
        if (items % 256 != 0)
            continue;
        if (_i / 2)
            REQUIRE_OK(omshm_maintain(om, 75, 0));
        omshm_stats stats = stats_of(om);
        REQUIRE_THAT(stats.bytes <= before + 12 * MIB, "%lu items took %lu bytes more", items,
                     stats.bytes - before);
        REQUIRE_THAT(items < 1000000 ||
                         stats.bytes - stats.data_bytes <= items * (is_record ? 100 : 44),
                     "%lu items take %lu bytes", items, stats.bytes - stats.data_bytes);
        REQUIRE((stats.capacity & (stats.capacity - 1)) == 0);
        before = stats.bytes;
    }
    omshm_close(om);
}
END_TEST

START_TEST(a_capacity_that_was_asked_for_has_its_memory_at_once_and_keeps_it)
{
    omshm *om = create_records(fresh_name(), _i == 0 ? 200000 : 0, 0, 0);
    if (_i == 2) { /* from absent chunks */
        free(fill(om, 300000));
        while (omshm_pop_front(om, 0, NULL) == OMSHM_OK)
            continue;
        REQUIRE_OK(omshm_trim(om));
    }
    if (_i != 0)
        REQUIRE_OK(omshm_reserve(om, 200000));
    REQUIRE_OK(omshm_trim(om));
    uint64_t bytes = stats_of(om).bytes;
    REQUIRE(bytes > 200000 * 70);
    free(fill(om, 200000));
    REQUIRE_EQUAL(stats_of(om).bytes, bytes);
    require_no_leak(om);
    REQUIRE_OK(omshm_trim(om));
    REQUIRE_EQUAL(stats_of(om).bytes, bytes);
    omshm_close(om);
}
END_TEST

static uint64_t huge_bytes_mapped(void)
{
    unsigned long kib = 0;
    char line[256];
    FILE *file = fopen("/proc/self/smaps_rollup", "re");
    while (file != NULL && fgets(line, sizeof line, file) != NULL)
        if (strncmp(line, "ShmemPmdMapped:", 15) == 0)
            kib = strtoul(line + 15, NULL, 10);
    if (file != NULL)
        fclose(file);
    return kib << 10;
}

static bool kernel_has_huge_pages(void)
{
    char *room = mmap(NULL, 4 * MIB, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    char *start = room + -(uintptr_t)room % (2 * MIB);
    REQUIRE(mmap(start, 2 * MIB, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS | MAP_FIXED, -1,
                 0) == start);
    *start = 1;
    bool has = sysconf(_SC_PAGESIZE) == 4096 && madvise(start, 2 * MIB, COLLAPSE) == 0;
    munmap(room, 4 * MIB);
    return has;
}

/* It has grown by itself, was created so, or has a kernel that refuses. */
START_TEST(a_large_segment_has_huge_pages_for_every_process)
{
    bool has = _i != 2 && kernel_has_huge_pages();
    if (_i == 2)
        forbid_with(SYS_madvise, 2, COLLAPSE, EINVAL);
    const char *name = fresh_name();
    omshm *om = create_segment(name, _i == 1 ? 1100000 : 0, 0);
    omshm_item *items = fill(om, 1100000);
    REQUIRE(stats_of(om).bytes <= 44 * 1100000);
    omshm_close(om);
    om = attach(name, OMSHM_READONLY);
    for (uint64_t i = 0, value; i < 1100000; i += 500)
        REQUIRE(omshm_get(om, items[i], &value) == OMSHM_OK && value == i);
    REQUIRE(has ? huge_bytes_mapped() >= 12 * MIB : _i != 2 || huge_bytes_mapped() == 0);
    omshm_close(om);
    free(items);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300);
    tcase_add_loop_test(tests, memory_follows_the_items_in_steps, 0, 4);
    tcase_add_loop_test(tests, a_capacity_that_was_asked_for_has_its_memory_at_once_and_keeps_it, 0,
                        3);
    tcase_add_loop_test(tests, a_large_segment_has_huge_pages_for_every_process, 0, 3);
}
