/* Converting a segment of an older release: who may, and what a conversion that fails leaves. */
#include "confine.h"
#include "contents.h"
#include "crash_points.h"
#include "fixture.h"

#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define STRANGER 61001U

static const char *const fixtures[] = {"format-1", "format-2", "queues", "tree"};
static const char *name;
static struct image old;
static char *expected;

static void put_old(void)
{
    unlink(object_path(name));
    image_put(&old, name);
}

static void set_up(int fixture)
{
    name = fresh_name();
    old = fixture_load(fixtures[fixture]);
    put_old();
    omshm *om = attach(name, 0);
    expected = contents_of(om);
    omshm_close(om);
    put_old();
}

static bool is_unchanged(void)
{
    struct image now = {0};
    image_take(&now, name);
    bool is_same = now.size == old.size && memcmp(now.bytes, old.bytes, old.size) == 0;
    image_free(&now);
    return is_same;
}

static void require_converts(void)
{
    omshm *om = attach(name, 0);
    REQUIRE_OK(omshm_check(om));
    REQUIRE_EQUAL(stats_of(om).format, 3);
    char *found = contents_of(om);
    REQUIRE(strcmp(found, expected) == 0);
    free(found);
    omshm_close(om);
}

static void require_refused(unsigned flags, int status, const char *message)
{
    omshm *om;
    REQUIRE_STATUS(omshm_open(name, flags, NULL, &om), status);
    REQUIRE_MESSAGE(message);
    REQUIRE(is_unchanged());
}

/* The stores that fill the draft are too many to die at each. */
START_TEST(a_killed_conversion_leaves_the_old_segment_or_the_new)
{
    set_up(_i);
    uint64_t deaths = 0;
    bool died = true;
    for (uint64_t nth = 1; died; nth += 1 + random_below(nth / 8 + 1), deaths++) {
        put_old();
        pid_t child = start_child();
        if (child == 0) {
            crash_arm(nth, NULL, kill_self);
            attach(name, 0);
            _exit(0);
        }
        died = was_killed(child);
        omshm *reader;
        REQUIRE(omshm_open(name, OMSHM_READONLY, NULL, &reader) == OMSHM_OK || is_unchanged());
        omshm_close(reader);
        require_converts();
    }
    REQUIRE(deaths > 20);
}
END_TEST

START_TEST(racing_openers_share_one_converted_segment)
{
    set_up(_i);
    pthread_barrier_t *barrier = shared_memory(sizeof *barrier);
    pid_t openers[8];
    share_barrier(barrier, COUNT_OF(openers));
    for (int round = 0; round < 10; round++) {
        put_old();
        for (size_t i = 0; i < COUNT_OF(openers); i++) {
            if ((openers[i] = start_child()) == 0) {
                pthread_barrier_wait(barrier);
                _exit(omshm_count(attach(name, i % 2 ? OMSHM_CREATE : 0), OMSHM_COUNTERS - 1, 1,
                                  NULL));
            }
        }
        for (size_t i = 0; i < COUNT_OF(openers); i++)
            join_child(openers[i]);
        omshm *om = attach(name, OMSHM_READONLY);
        uint64_t count;
        REQUIRE_OK(omshm_count(om, OMSHM_COUNTERS - 1, 0, &count));
        REQUIRE_EQUAL(count, COUNT_OF(openers));
        omshm_close(om);
    }
}
END_TEST

/* An old attachment locks the byte at its token, which ends with its process id. */
START_TEST(a_reader_is_told_what_to_do_and_a_writer_who_is_in_the_way)
{
    set_up(_i);
    require_refused(OMSHM_READONLY, OMSHM_EVERSION, "open it once without OMSHM_READONLY");
    require_refused(OMSHM_CREATE | OMSHM_EXCL, OMSHM_EEXIST, "exists");
    int fd = open(object_path(name), O_RDONLY | O_CLOEXEC);
    struct flock lock = {F_RDLCK, SEEK_SET, (off_t)1 << 61 | 1 << 22 | 4321, 1, 0};
    REQUIRE(fcntl(fd, F_OFD_SETLK, &lock) == 0);
    require_refused(0, OMSHM_EVERSION, "process 4321 still has open; stop all its old users");
    close(fd);
    require_converts();
}
END_TEST

START_TEST(a_stopped_converter_is_waited_for_within_the_timeout)
{
    set_up(0);
    pid_t child = start_child();
    if (child == 0) {
        crash_arm(1, "migrate.c", stop_self);
        _exit(attach(name, 0) == NULL);
    }
    REQUIRE(has_stopped(child));
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.lock_timeout_ms = 20;
    omshm *om;
    REQUIRE_STATUS(omshm_open(name, 0, &options, &om), OMSHM_ETIMEDOUT);
    REQUIRE_MESSAGE("another process has been converting it");
    kill(child, SIGCONT);
    require_converts();
    join_child(child);
}
END_TEST

static pid_t stop_before_the_rename(void)
{
    pid_t converter = start_child();
    if (converter == 0) {
        omshm *om;
        crash_arm(2, "object.c", stop_self);
        int status = omshm_open(name, 0, NULL, &om);
        _exit(status != OMSHM_OK && status != OMSHM_ENOENT);
    }
    REQUIRE(has_stopped(converter));
    return converter;
}

START_TEST(a_conversion_does_not_undo_a_removal)
{
    set_up(0);
    pid_t converter = stop_before_the_rename();
    pid_t remover = start_child();
    if (remover == 0)
        _exit(omshm_unlink(name));
    await_sleep(remover);
    kill(converter, SIGCONT);
    join_child(converter);
    join_child(remover);
    REQUIRE_STATUS(omshm_unlink(name), OMSHM_ENOENT);
}
END_TEST

START_TEST(a_removal_takes_the_draft_of_a_killed_conversion_along)
{
    REQUIRE(mount_small_shm());
    set_up(0);
    kill_child(stop_before_the_rename());
    REQUIRE_OK(omshm_unlink(name));
    struct statvfs shm;
    REQUIRE(statvfs("/dev/shm", &shm) == 0 && shm.f_bfree == shm.f_blocks);
}
END_TEST

START_TEST(a_mount_of_a_file_that_has_been_converted_is_refused)
{
    REQUIRE(mount_small_shm());
    set_up(0);
    const char *mounted = fresh_name();
    char *source = strdup(object_path(name));
    close(creat(object_path(mounted), 0600));
    REQUIRE(mount(source, object_path(mounted), NULL, MS_BIND, NULL) == 0);
    free(source);
    require_converts();
    omshm *om;
    REQUIRE_STATUS(omshm_open(mounted, 0, NULL, &om), OMSHM_EVERSION);
    REQUIRE_MESSAGE("mount it again");
}
END_TEST

START_TEST(the_owner_and_the_mode_stay)
{
    set_up(1);
    const char *path = object_path(name);
    REQUIRE(chown(path, STRANGER, STRANGER + 1) == 0 && chmod(path, 0666) == 0);
    pid_t child = start_child();
    if (child == 0) {
        REQUIRE(setuid(STRANGER + 2) == 0);
        require_refused(0, OMSHM_EVERSION,
                        "belongs to user 61001 and group 61002; root, or that user");
        _exit(0);
    }
    join_child(child);
    require_converts();
    struct stat file;
    REQUIRE(stat(path, &file) == 0 && file.st_uid == STRANGER && file.st_gid == STRANGER + 1);
    REQUIRE_EQUAL(file.st_mode & 07777, 0666);
}
END_TEST

/* Room is given a page at a time, so each allocation of the conversion fails in its turn. */
START_TEST(short_of_room_it_leaves_the_old_segment_whole)
{
    REQUIRE(mount_small_shm());
    set_up(_i);
    int ballast = open("/dev/shm/ballast", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    static const char page[4096];
    while (write(ballast, page, sizeof page) > 0)
        continue;
    off_t size = lseek(ballast, 0, SEEK_END);
    omshm *om;
    for (int status; (status = omshm_open(name, 0, NULL, &om)) != OMSHM_OK;) {
        REQUIRE_STATUS(status, OMSHM_ENOSPC);
        REQUIRE(is_unchanged());
        REQUIRE(ftruncate(ballast, size -= (off_t)sizeof page) == 0);
    }
    omshm_close(om);
    REQUIRE(ftruncate(ballast, 0) == 0);
    require_converts();
}
END_TEST

void add_tests(TCase *tests)
{
    if (sysconf(_SC_PAGESIZE) != 4096)
        skip_all("the stored segments are for pages of 4 KiB");
    const int all = COUNT_OF(fixtures);
    tcase_add_loop_test(tests, a_killed_conversion_leaves_the_old_segment_or_the_new, 0, all);
    tcase_add_loop_test(tests, racing_openers_share_one_converted_segment, 0, all);
    tcase_add_loop_test(tests, a_reader_is_told_what_to_do_and_a_writer_who_is_in_the_way, 0, 2);
    tcase_add_test(tests, a_stopped_converter_is_waited_for_within_the_timeout);
    tcase_add_test(tests, a_conversion_does_not_undo_a_removal);
    if (geteuid() == 0)
        tcase_add_test(tests, the_owner_and_the_mode_stay);
    if (!may_make_namespaces())
        return;
    tcase_add_test(tests, a_removal_takes_the_draft_of_a_killed_conversion_along);
    tcase_add_test(tests, a_mount_of_a_file_that_has_been_converted_is_refused);
    tcase_add_loop_test(tests, short_of_room_it_leaves_the_old_segment_whole, 0, all);
}
