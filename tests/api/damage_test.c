/* Objects that are not sound segments, creators that race, and a process short of address space. */
#include "harness.h"
#include "list/arrays.h"
#include "list/reclaim/ghosts.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

static struct image sound;
static const char *name;

static void make_sound_image(void)
{
    name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    free(fill(om, 700));
    omshm_close(om);
    image_take(&sound, name);
}

static void require_refused(int expected, const char *message)
{
    static const unsigned flags[] = {0, OMSHM_READONLY, OMSHM_CREATE};
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        omshm *om;
        int status = omshm_open(name, flags[i], NULL, &om);
        REQUIRE_STATUS(status == OMSHM_OK ? omshm_check(om) : status, expected);
        REQUIRE_MESSAGE(message);
        omshm_close(om);
    }
}

START_TEST(a_truncated_object_is_corrupt)
{
    make_sound_image();
    for (size_t size = 0; size < sound.size; size += size < 600 ? 37 : size / 16) {
        image_put(&sound, name);
        REQUIRE(truncate(object_path(name), (off_t)size) == 0);
        require_refused(OMSHM_ECORRUPT, "truncated");
    }
    image_put(&sound, name);
    omshm *om = attach(name, 0);
    REQUIRE(truncate(object_path(name), (off_t)_i * 8192) == 0);
    REQUIRE_STATUS(omshm_check(om), OMSHM_ECORRUPT);
    omshm_close(om);
}
END_TEST

START_TEST(a_foreign_object_is_corrupt_and_left_alone)
{
    make_sound_image();
    for (size_t i = 0; i < sound.size; i++)
        sound.bytes[i] = (unsigned char)(_i ? random_bits() : 0);
    sound.extents = 0;
    image_put(&sound, name);
    require_refused(OMSHM_ECORRUPT, "not an omshm segment");
    struct image after = {0};
    image_take(&after, name);
    REQUIRE(after.size == sound.size && memcmp(after.bytes, sound.bytes, sound.size) == 0);
    image_free(&after);
}
END_TEST

START_TEST(a_fifo_a_link_or_a_folder_is_no_segment)
{
    name = fresh_name();
    const char *path = object_path(name);
    REQUIRE((_i == 0   ? mkfifo(path, 0600)
             : _i == 1 ? symlink("nowhere", path)
                       : mkdir(path, 0700)) == 0);
    require_refused(OMSHM_ECORRUPT, "the name belongs to");
}
END_TEST

START_TEST(a_newer_format_is_told_from_damage)
{
    make_sound_image();
    for (size_t offset = sizeof(uint64_t); offset < sizeof(struct identity); offset++) {
        bool in_format = offset - offsetof(struct identity, format) < sizeof(uint32_t);
        sound.bytes[offset] ^= 0x40;
        image_put(&sound, name);
        require_refused(in_format ? OMSHM_EVERSION : OMSHM_ECORRUPT,
                        in_format ? "upgrade" : "damaged");
        sound.bytes[offset] ^= 0x40;
    }
}
END_TEST

START_TEST(a_lock_that_no_one_holds_is_damage_and_not_a_hang)
{
    name = fresh_name();
    omshm *om = attach(name, OMSHM_CREATE | OMSHM_RECORDS);
    struct header *header = om->header;
    word32 *locks[] = {&header->gate, &own_list(view_newest(om))->lock, &header->pools[0].lock,
                       &header->grow_lock, &header->pools[3].lock};
    static const uint32_t owners[] = {1, 700, LOCK_OWNER_MASK};
    for (size_t i = 0; i < COUNT_OF(owners); i++) {
        *locks[_i] = owners[i];
        require_refused(OMSHM_ECORRUPT, "(I10)");
    }
    omshm_close(om);
}
END_TEST

/* The group's next ghost would take the map's bit for granted. */
START_TEST(a_ghost_word_that_the_map_does_not_lead_to_is_damage)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    ghost_words(view_newest(om))[1] = 2;
    REQUIRE_STATUS(omshm_check(om), OMSHM_ECORRUPT);
    REQUIRE_MESSAGE("(I21)");
    omshm_close(om);
}
END_TEST

START_TEST(a_ghost_that_would_never_be_ripe_is_damage)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    omshm_item item = append(om, 0);
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_delete(om, item));
    aux_of(view_newest(om))[handle_index(item)] = UINT32_MAX - 1;
    REQUIRE_STATUS(omshm_check(om), OMSHM_ECORRUPT);
    REQUIRE_MESSAGE("(I21)");
    omshm_close(om);
}
END_TEST

START_TEST(damaged_counts_do_not_change_what_a_segment_says_it_is)
{
    omshm *om = create_segment(fresh_name(), 16, 99);
    for (size_t i = 0; i < COUNT_OF(om->header->inherited); i++)
        om->header->inherited[i] = OMSHM_RECORDS;
    omshm_stats stats = OMSHM_STATS_INIT;
    REQUIRE_OK(omshm_stat(om, &stats));
    REQUIRE(stats.inserts == OMSHM_RECORDS && stats.root_locks == OMSHM_RECORDS);
    REQUIRE(stats.features == 0 && stats.items == 0 && stats.capacity == 16 &&
            stats.max_capacity == 99 && stats.format == SEGMENT_FORMAT);
    omshm_close(om);
}
END_TEST

/* A save takes the first slot aside, to keep the combiner's updates out. */
START_TEST(a_save_does_not_wait_for_a_gate_that_names_its_own_slot)
{
    name = fresh_name();
    omshm *om = attach(name, OMSHM_CREATE | OMSHM_COMBINER);
    int fd = open(object_path(name), O_WRONLY | O_CLOEXEC);
    int nowhere = open("/dev/null", O_WRONLY | O_CLOEXEC);
    REQUIRE(pwrite(fd, &(uint32_t){1}, sizeof(uint32_t), offsetof(struct header, gate)) > 0);
    REQUIRE_STATUS(omshm_save(om, nowhere), OMSHM_ECORRUPT);
    REQUIRE_MESSAGE("(I10)");
    REQUIRE(close(fd) == 0 && close(nowhere) == 0);
    omshm_close(om);
}
END_TEST

START_TEST(a_damaged_capacity_is_neither_maintained_nor_saved)
{
    make_sound_image();
    ((struct header *)(void *)sound.bytes)->pools[POOL_ITEMS].limit = 0;
    image_put(&sound, name);
    omshm *om = attach(name, 0);
    REQUIRE_STATUS(omshm_maintain(om, 75, 0), OMSHM_ECORRUPT);
    omshm_close(om);
    ((struct header *)(void *)sound.bytes)->pools[POOL_ITEMS].limit = 100;
    image_put(&sound, name);
    om = attach(name, 0);
    REQUIRE_STATUS(omshm_save(om, STDERR_FILENO), OMSHM_ECORRUPT);
    omshm_close(om);
}
END_TEST

START_TEST(racing_creators_end_up_in_one_segment)
{
    _Atomic uint64_t *round = shared_memory(sizeof *round);
    for (uint64_t turn = 1; turn <= 20; turn++) {
        name = fresh_name();
        for (int i = 0; i < 16; i++) {
            if (start_child() == 0) {
                await_value(round, turn);
                append(attach(name, OMSHM_CREATE), 0);
                _exit(0);
            }
        }
        *round = turn;
        for (int i = 0; i < 16; i++)
            join_child(-1);
        omshm *om = attach(name, 0);
        REQUIRE_EQUAL(stats_of(om).items, 16);
        omshm_close(om);
        REQUIRE_OK(omshm_unlink(name));
    }
}
END_TEST

static void limit_address_space(uint64_t spare_bytes)
{
    char pages[64] = "";
    FILE *file = fopen("/proc/self/statm", "re");
    REQUIRE(file != NULL && fgets(pages, sizeof pages, file) != NULL);
    fclose(file);
    struct rlimit limit;
    REQUIRE(getrlimit(RLIMIT_AS, &limit) == 0);
    limit.rlim_cur = strtoull(pages, NULL, 10) * (uint64_t)sysconf(_SC_PAGESIZE) + spare_bytes;
    REQUIRE(setrlimit(RLIMIT_AS, &limit) == 0);
}

START_TEST(without_address_space_growth_fails_and_the_list_stays_usable)
{
    name = fresh_name();
    omshm *om = create_segment(name, 200000, 0);
    free(fill(om, 200000));
    limit_address_space(4 << 20);
    int status;
    while ((status = omshm_insert_before(om, OMSHM_TAIL, 0, NULL)) == OMSHM_OK)
        continue;
    REQUIRE_STATUS(status, OMSHM_ENOMEM);
    REQUIRE_MESSAGE("bytes of address space");
    REQUIRE_MESSAGE("ulimit -v");
    omshm *second;
    REQUIRE_STATUS(omshm_open(name, 0, NULL, &second), OMSHM_ENOMEM);
    struct stat file;
    REQUIRE(stat(object_path(name), &file) == 0 &&
            (uint64_t)file.st_blocks * 512 == stats_of(om).bytes);
    REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    REQUIRE_OK(omshm_insert_after(om, OMSHM_HEAD, 0, NULL));
    REQUIRE_OK(omshm_check(om));
    limit_address_space(256 << 20);
    append(om, 0);
}
END_TEST

START_TEST(a_limit_on_file_size_is_a_status_and_not_a_signal)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    REQUIRE(setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 20, 1 << 20}) == 0);
    REQUIRE_STATUS(omshm_reserve(om, 1000000), OMSHM_ENOSPC);
    REQUIRE_MESSAGE("ulimit -f");
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_truncated_object_is_corrupt, 0, 2);
    tcase_add_loop_test(tests, a_foreign_object_is_corrupt_and_left_alone, 0, 2);
    tcase_add_loop_test(tests, a_fifo_a_link_or_a_folder_is_no_segment, 0, 3);
    tcase_add_test(tests, a_newer_format_is_told_from_damage);
    tcase_add_loop_test(tests, a_lock_that_no_one_holds_is_damage_and_not_a_hang, 0, 5);
    tcase_add_test(tests, damaged_counts_do_not_change_what_a_segment_says_it_is);
    tcase_add_test(tests, a_ghost_word_that_the_map_does_not_lead_to_is_damage);
    tcase_add_test(tests, a_ghost_that_would_never_be_ripe_is_damage);
    tcase_add_test(tests, a_save_does_not_wait_for_a_gate_that_names_its_own_slot);
    tcase_add_test(tests, a_damaged_capacity_is_neither_maintained_nor_saved);
    tcase_add_test(tests, racing_creators_end_up_in_one_segment);
#ifndef __SANITIZE_ADDRESS__ /* which needs address space of its own */
    tcase_add_test(tests, without_address_space_growth_fails_and_the_list_stays_usable);
#endif
    tcase_add_test(tests, a_limit_on_file_size_is_a_status_and_not_a_signal);
}
