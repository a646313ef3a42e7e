/* Without /proc, or with one that says less than usual. */
#include "confine.h"
#include "crash_points.h"
#include "holder.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <unistd.h>

/* An older kernel lets only the privileged name a nameless file without /proc. */
static void lose_proc(bool as_on_an_old_kernel)
{
    REQUIRE(mount_small_shm());
    hide("/proc");
    if (as_on_an_old_kernel)
        forbid_with(SYS_linkat, 4, AT_EMPTY_PATH, ENOENT);
}

static size_t count_files(const char *pattern)
{
    glob_t found = {0};
    size_t count = glob(pattern, 0, NULL, &found) == 0 ? found.gl_pathc : 0;
    globfree(&found);
    return count;
}

#define HIDDEN_FILES count_files("/dev/shm/.omshm*")

START_TEST(a_holder_is_waited_for_and_repaired_after)
{
    lose_proc(_i);
    struct stage stage = set_stage();
    pid_t holder = start_holder(&stage);
    require_held_by(&stage, holder);
    kill_child(holder);
    require_taken_over(&stage);
    REQUIRE_OK(omshm_unlink(stage.name));
    REQUIRE_EQUAL(HIDDEN_FILES + count_files("/dev/shm/*"), 0);
}
END_TEST

/* It has allocated 39 MB of the 64, and is about to publish them. */
static pid_t start_creator(void (*action)(void))
{
    pid_t creator = start_child();
    if (creator == 0) {
        crash_arm(1, "object.c", action);
        omshm_close(create_segment("slow", 1000000, 0));
        _exit(0);
    }
    return creator;
}

START_TEST(a_creation_clears_the_draft_of_a_dead_creator_and_spares_that_of_a_live_one)
{
    lose_proc(true);
    REQUIRE(was_killed(start_creator(kill_self)) && HIDDEN_FILES == 1);
    pid_t stopped = start_creator(stop_self);
    REQUIRE(has_stopped(stopped));
    omshm_close(create_segment("other", 16, 0));
    REQUIRE_EQUAL(HIDDEN_FILES, 1);
    kill(stopped, SIGCONT);
    join_child(stopped);
    REQUIRE(HIDDEN_FILES == 0 && omshm_check(attach("slow", 0)) == OMSHM_OK);
}
END_TEST

START_TEST(a_growth_that_finds_no_room_clears_dead_drafts)
{
    lose_proc(true);
    omshm *om = create_segment("growing", 16, 0);
    REQUIRE(was_killed(start_creator(kill_self)) && HIDDEN_FILES == 1);
    REQUIRE_OK(omshm_reserve(om, 1000000));
    REQUIRE_EQUAL(HIDDEN_FILES, 0);
}
END_TEST

START_TEST(a_child_that_cannot_reach_the_object_is_told_why_and_can_read)
{
    REQUIRE(mount_small_shm());
    omshm *om = create_segment("far", 16, 0);
    omshm_item item = append(om, 7);
    hide("/proc");
    hide("/dev/shm");
    forbid(SYS_open_by_handle_at, EPERM);
    pid_t child = start_child();
    if (child == 0) {
        REQUIRE_STATUS(omshm_set(om, item, 8), OMSHM_ESYS);
        REQUIRE_MESSAGE("/proc is not mounted");
        REQUIRE(strstr(omshm_errmsg(), "unlinked") == NULL && stats_of(om).unlinked == 0);
        REQUIRE_EQUAL(order_of(om, item, OMSHM_TAIL), -1);
        _exit(0);
    }
    join_child(child);
    REQUIRE(umount("/dev/shm") == 0 && omshm_unlink("far") == OMSHM_OK);
    hide("/dev/shm");
    REQUIRE_EQUAL(stats_of(om).unlinked, 1);
}
END_TEST

static void *outlive_main(void *main_thread)
{
    pthread_join(*(pthread_t *)main_thread, NULL);
    for (char byte; readlink("/proc/self/cwd", &byte, 1) > 0;)
        sleep_ms(1);
    omshm *om = create_segment("late", 16, 0);
    REQUIRE_EQUAL(HIDDEN_FILES, 0);
    REQUIRE_OK(omshm_unlink("late"));
    pid_t child = start_child();
    if (child == 0)
        _exit(omshm_reserve(om, 5000) != OMSHM_OK);
    join_child(child);
    _exit(0);
}

START_TEST(a_thread_creates_and_forks_after_main_has_ended)
{
    REQUIRE(mount_small_shm());
    forbid_with(SYS_linkat, 4, AT_EMPTY_PATH, ENOENT);
    pid_t child = start_child();
    if (child == 0) {
        static pthread_t main_thread;
        pthread_t thread;
        main_thread = pthread_self();
        REQUIRE(pthread_create(&thread, NULL, outlive_main, &main_thread) == 0);
        pthread_exit(NULL);
    }
    join_child(child);
}
END_TEST

void add_tests(TCase *tests)
{
    require_namespaces();
    tcase_add_loop_test(tests, a_holder_is_waited_for_and_repaired_after, 0, 2);
    tcase_add_test(tests,
                   a_creation_clears_the_draft_of_a_dead_creator_and_spares_that_of_a_live_one);
    tcase_add_test(tests, a_growth_that_finds_no_room_clears_dead_drafts);
    tcase_add_test(tests, a_child_that_cannot_reach_the_object_is_told_why_and_can_read);
    tcase_add_test(tests, a_thread_creates_and_forks_after_main_has_ended);
}
