/* Save, restore and copy. */
#include "model.h"
#include "snapshot/format.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#define STALE 3000U

static struct model model;
static omshm_item stale[STALE];

/* It ends inside a read section, so that some of the deleted items are still ghosts. */
static omshm *make_lived_in(size_t items)
{
    omshm *om = create_segment(fresh_name(), 16, 100000);
    while (model.count < items)
        both_insert(om, &model, random_below(model.count + 1), true);
    for (size_t i = 0; i < STALE; i++) {
        if (i == STALE - 100)
            REQUIRE_OK(omshm_read_lock(om));
        both_insert(om, &model, random_below(model.count + 1), false);
        stale[i] = both_delete(om, &model, random_below(model.count));
    }
    return om;
}

/* A pipe that does not block, which a child fills with so much of the file. */
static int piped(int fd, size_t bytes)
{
    int ends[2];
    REQUIRE(pipe(ends) == 0 && fcntl(ends[0], F_SETFL, O_NONBLOCK) == 0);
    if (start_child() == 0) {
        close(ends[0]);
        char buffer[1000];
        for (off_t at = 0; at < (off_t)bytes; at += (off_t)sizeof buffer) {
            size_t part = bytes - (size_t)at < sizeof buffer ? bytes - (size_t)at : sizeof buffer;
            ssize_t got = pread(fd, buffer, part, at);
            if (got <= 0 || write(ends[1], buffer, (size_t)got) != got)
                break;
        }
        _exit(0);
    }
    close(ends[1]);
    return ends[0];
}

START_TEST(handles_survive_and_stale_ones_stay_stale)
{
    static const size_t lengths[] = {0, 1, 32, 9000};
    omshm *om = make_lived_in(lengths[_i / 2]);
    int fd = saved(om);
    omshm_close(om);
    const char *name = fresh_name();
    REQUIRE_OK(omshm_restore(name, _i % 2 ? piped(fd, 1 << 20) : fd, NULL));
    om = attach(name, 0);
    require_matches(om, &model);
    REQUIRE_EQUAL(stats_of(om).max_capacity, 100000);
    for (size_t i = 0; i < 3 * STALE; i++) { /* takes every free index */
        both_insert(om, &model, random_below(model.count + 1), true);
        if (i % 2 == 0)
            both_delete(om, &model, random_below(model.count));
    }
    for (size_t i = 0; i < STALE; i++)
        REQUIRE_STATUS(omshm_set(om, stale[i], 0), OMSHM_ESTALE);
    require_matches(om, &model);
    omshm_close(om);
}
END_TEST

START_TEST(options_override_the_snapshots)
{
    omshm *om = create_segment(fresh_name(), 5000, 0);
    free(fill(om, 100));
    int fd = saved(om);
    omshm_close(om);
    static const struct {
        uint64_t capacity, max_capacity;
        int status;
        uint64_t expected;
    } cases[] = {{0, 0, OMSHM_OK, 5000},
                 {9000, 0, OMSHM_OK, 9000},
                 {0, 400, OMSHM_OK, 400},
                 {0, 99, OMSHM_EFULL, 0},
                 {500, 400, OMSHM_EINVAL, 0}};
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = cases[_i].capacity;
    options.max_capacity = cases[_i].max_capacity;
    const char *name = fresh_name();
    REQUIRE_STATUS(omshm_restore(name, fd, &options), cases[_i].status);
    REQUIRE_EQUAL(access(object_path(name), F_OK) == 0, cases[_i].status == OMSHM_OK);
    if (cases[_i].status == OMSHM_OK) {
        om = attach(name, 0);
        REQUIRE_EQUAL(stats_of(om).capacity, cases[_i].expected);
        omshm_close(om);
        REQUIRE_STATUS(omshm_restore(name, fd, NULL), OMSHM_EEXIST);
    }
}
END_TEST

static void require_refused(int fd, int status, const char *message)
{
    const char *name = fresh_name();
    lseek(fd, 0, SEEK_SET);
    REQUIRE_STATUS(omshm_restore(name, fd, NULL), status);
    REQUIRE_MESSAGE(message);
    REQUIRE(access(object_path(name), F_OK) != 0);
}

static void flip(int fd, off_t at, unsigned bit)
{
    unsigned char byte;
    REQUIRE(pread(fd, &byte, 1, at) == 1);
    byte ^= (unsigned char)(1U << bit);
    REQUIRE(pwrite(fd, &byte, 1, at) == 1);
}

START_TEST(a_cut_or_damaged_snapshot_creates_nothing)
{
    omshm *om = make_lived_in(5000);
    int fd = saved(om);
    omshm_close(om);
    off_t size = lseek(fd, 0, SEEK_END);
    for (off_t at = 0; at < size; at += at < 200 || at > size - 300 ? 1 : 97) {
        unsigned bit = (unsigned)random_below(8);
        flip(fd, at, bit);
        require_refused(fd, OMSHM_ECORRUPT, at < 8 ? "not an omshm snapshot" : "damaged");
        flip(fd, at, bit);
    }
    REQUIRE(ftruncate(fd, size + 1) == 0);
    require_refused(fd, OMSHM_ECORRUPT, "past its end");
    for (off_t cut = size - 1; cut > 0; cut = cut * 2 / 3) {
        int pipe_end = piped(fd, (size_t)cut);
        require_refused(pipe_end, OMSHM_ECORRUPT, "cut short");
        close(pipe_end);
        join_child(-1);
        REQUIRE(ftruncate(fd, cut) == 0);
        require_refused(fd, OMSHM_ECORRUPT, "cut short");
    }
    REQUIRE(ftruncate(fd, 0) == 0);
    require_refused(fd, OMSHM_ECORRUPT, "empty");
}
END_TEST

static int forged(struct snapshot_header header, const omshm_entry *records, size_t count)
{
    header.magic = SNAPSHOT_MAGIC;
    header.checksum = checksum_header(&header);
    int fd = memfd_create("forged", MFD_CLOEXEC);
    REQUIRE(write(fd, &header, sizeof header) > 0);
    for (uint64_t sum = header.checksum, part; count > 0; count -= part, records += part) {
        part = count < BLOCK_RECORDS ? count : BLOCK_RECORDS;
        sum = checksum_records(sum, records, part);
        REQUIRE(write(fd, records, part * sizeof *records) > 0 && write(fd, &sum, sizeof sum) > 0);
    }
    return fd;
}

START_TEST(sound_checksums_do_not_excuse_impossible_contents)
{
    const omshm_entry twice[] = {{1 << 23 | 1, 0}, {1 << 23 | 2, 0}};
    struct snapshot_header header = {0, 1, 2, 2, 16, 16, 0, 0};
    require_refused(forged(header, twice, 2), OMSHM_ECORRUPT, "twice");
    require_refused(forged(header, (omshm_entry[]){twice[0], {3 << 23 | 1, 0}}, 2), OMSHM_ECORRUPT,
                    "impossible handle");
    static omshm_entry all_one[250000]; /* far more than the one index has groups for */
    for (size_t i = 0; i < COUNT_OF(all_one); i++)
        all_one[i] = twice[0];
    struct snapshot_header many = {0, 3, 250000, 250000, 250000, 250000, 0, 0};
    require_refused(forged(many, all_one, COUNT_OF(all_one)), OMSHM_ECORRUPT, "twice");
    header.format = SNAPSHOT_FORMAT + 1;
    require_refused(forged(header, twice, 2), OMSHM_EVERSION, "upgrade");
    header = (struct snapshot_header){0, 1, 1ULL << 40, 1ULL << 40, 16, 16, 0, 0};
    require_refused(forged(header, twice, 2), OMSHM_ECORRUPT, "cannot be");

    /* Neither a claim of many items nor one of a vast capacity is taken on trust. */
    header = (struct snapshot_header){0, 1, 250000, 250000, 250000, 250000, 0, 0};
    require_refused(forged(header, twice, 2), OMSHM_ECORRUPT, "cut short");
    require_refused(piped(forged(header, twice, 2), 1000), OMSHM_ECORRUPT, "cut short");
    header.items = header.records = 1;
    int fd = forged(header, twice, 1);
    const char *name = fresh_name();
    REQUIRE(lseek(fd, 0, SEEK_SET) == 0);
    REQUIRE_OK(omshm_restore(name, fd, NULL));
    REQUIRE(stats_of(attach(name, 0)).bytes < 4 << 20);
}
END_TEST

START_TEST(a_failed_write_is_a_status_and_not_a_signal)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    int ends[2];
    REQUIRE(pipe(ends) == 0 && close(ends[0]) == 0);
    REQUIRE(omshm_save(om, ends[1]) == OMSHM_ESYS && errno == EPIPE);
    REQUIRE(omshm_save(om, open("/dev/full", O_WRONLY | O_CLOEXEC)) == OMSHM_ESYS &&
            errno == ENOSPC);
    REQUIRE_MESSAGE("No space left");
    REQUIRE_STATUS(omshm_save(om, -1), OMSHM_EINVAL);
    require_refused(ends[1], OMSHM_ESYS, "read the snapshot");
    omshm_close(om);
}
END_TEST

/* The writer rotates the list, so at any instant the values are a rotation of 0 to count - 1. */
START_TEST(a_save_of_a_busy_segment_is_one_instant)
{
    const size_t length = 3000;
    omshm *om = create_segment(fresh_name(), 16, 0);
    omshm_item *items = fill(om, length);
    pid_t writer = start_child();
    if (writer == 0)
        for (size_t i = 0;; i++)
            REQUIRE_OK(omshm_move_before(om, items[i % length], OMSHM_TAIL));
    for (uint64_t changes = 0, first = 0; changes < 50;) {
        const char *name = fresh_name();
        int fd = saved(om);
        REQUIRE_OK(omshm_restore(name, fd, NULL));
        omshm *copy = attach(name, OMSHM_READONLY);
        omshm_entry *entries;
        size_t count;
        REQUIRE(omshm_copy(changes % 2 ? copy : om, &entries, &count) == OMSHM_OK &&
                count == length);
        for (size_t i = 0; i < length; i++)
            REQUIRE(entries[i].value == (entries[0].value + i) % length &&
                    entries[i].item == items[entries[i].value]);
        changes += entries[0].value != first;
        first = entries[0].value;
        free(entries);
        omshm_close(copy);
        close(fd);
        REQUIRE_OK(omshm_unlink(name));
    }
    kill_child(writer);
    omshm_close(om);
    free(items);
}
END_TEST

START_TEST(a_blocked_pipe_holds_up_no_writer)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 100000, 0);
    free(fill(om, 100000));
    omshm_close(om);
    int ends[2];
    REQUIRE(pipe(ends) == 0);
    pid_t saver = start_child();
    if (saver == 0)
        _exit(omshm_save(attach(name, 0), ends[1]));
    char byte;
    REQUIRE(read(ends[0], &byte, 1) == 1);
    om = attach_with_timeout(name, 1);
    free(fill(om, 1000));
    REQUIRE_OK(omshm_check(om));
    kill_child(saver);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, handles_survive_and_stale_ones_stay_stale, 0, 8);
    tcase_add_loop_test(tests, options_override_the_snapshots, 0, 5);
    tcase_add_test(tests, a_cut_or_damaged_snapshot_creates_nothing);
    tcase_add_test(tests, sound_checksums_do_not_excuse_impossible_contents);
    tcase_add_test(tests, a_failed_write_is_a_status_and_not_a_signal);
    tcase_add_test(tests, a_save_of_a_busy_segment_is_one_instant);
    tcase_add_test(tests, a_blocked_pipe_holds_up_no_writer);
}
