/* The crash test's deaths while memory goes back by itself or comes, and beside a copier. */
#include "crash_cases.h"
#include "confine.h"
#include "crash_points.h"
#include "engine/lock.h"
#include "memory/cells.h"
#include "tides.h"

#include <omshm/queue.h>
#include <signal.h>
#include <sys/mount.h>
#include <unistd.h>

#define LARGE 250000U /* bytes, which are worth giving back */

static omshm *om;

/* A large record has come and gone, in an earlier window. */
static void leave_a_surplus(void)
{
    om = create_records(scene_segment, 16, 0, 0);
    append_sample(om, 1, 1, 100);
    REQUIRE_OK(omshm_delete(om, append_sample(om, 2, 2, LARGE)));
    om->header->pools[POOL_CELLS].peak = 0;
    om->header->trimming.window_end = 1;
}

static void leave_absent_chunks(void)
{
    leave_a_surplus();
    REQUIRE_OK(omshm_trim(om));
}

static void keep(void)
{
    REQUIRE_OK(omshm_maintain(attach(scene_segment, 0), 0, 0));
}

static void put_a_large_record(void)
{
    int status = put_sample(attach(scene_segment, 0), 2, 2, 12000, 0, NULL);
    REQUIRE(status == OMSHM_OK || status == OMSHM_ENOSPC);
}

/* An image would lack the pages that have memory but were never touched. */
static void walk(void (*prepare)(void), const char *file, void (*work)(void), bool is_full)
{
    bool died = true;
    for (uint64_t nth = 1; died; nth += setting("OMSHM_TEST_SLOWDOWN", 1), deaths += died) {
        prepare();
        if (is_full)
            fill_shm();
        died = dies_in(file, nth, work);
        REQUIRE_OK(omshm_check(om));
        REQUIRE(is_sample(take_one(om, 0)));
        require_no_leak(om);
        REQUIRE_OK(omshm_trim(om));
        REQUIRE_THAT(stats_of(om).bytes < LARGE + 150000, "%lu bytes stay", stats_of(om).bytes);
        if (is_full)
            unfill_shm();
        append_sample(om, 3, 3, 12000);
        REQUIRE(is_sample(take_one(om, 0)));
        omshm_close(om);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
}

/* Only a process with mounts of its own fills /dev/shm. */
static void walk_giving_back_and_taking(bool may_fill)
{
    walk(leave_a_surplus, "trim.c", keep, may_fill);
    walk(leave_a_surplus, "space.c", keep, may_fill);
    walk(leave_a_surplus, "resize.c", keep, may_fill);
    walk(leave_absent_chunks, NULL, put_a_large_record, false);
    if (may_fill)
        walk(leave_absent_chunks, NULL, put_a_large_record, true);
}

static void stop_once_copied(void)
{
    static unsigned steps;
    if (om->header->round != 0 && !is_in_turn(writer_find(om)->slot) && ++steps == 4)
        stop_self();
}

static void update_all(void)
{
    omshm *own = attach(scene_segment, 0);
    omshm_queue queue;
    append_sample(own, 1, 1, 100);
    take_one(own, 0);
    REQUIRE_OK(omshm_queue_find(own, "queue", &queue));
    REQUIRE_OK(omshm_queue_push(own, queue, 0, 0));
    REQUIRE_OK(omshm_queue_pop(own, queue, 0, NULL));
}

/* A writer dies between a copier's first pass and its last pause. Or else the copier dies there. */
static void walk_updates_beside_a_copier(const char *file, void (*work)(void))
{
    bool died = true;
    for (uint64_t nth = 1; died; nth += setting("OMSHM_TEST_SLOWDOWN", 1), deaths += died) {
        omshm_queue queue;
        om = attach(scene_segment, OMSHM_CREATE | ALL_TIDES);
        REQUIRE_OK(omshm_queue_open(om, "queue", 1, 0, &queue));
        for (uint32_t key = 2; key < 41; key++) {
            append_sample(om, key, key, 10);
            REQUIRE_OK(omshm_queue_push(om, queue, key, 0));
        }
        REQUIRE_OK(omshm_queue_push(om, queue, 0, 0));
        append_sample(om, 0, 0, 0);
        pid_t copier = start_child();
        if (copier == 0) {
            REQUIRE_OK(omshm_maintain(om, 0, 0));
            crash_arm_every_step(stop_once_copied);
            require_exact_copy(om);
            _exit(0);
        }
        REQUIRE(has_stopped(copier));
        if (file != NULL)
            kill_child(copier);
        died = dies_in(file, nth, work);
        if (file == NULL) {
            kill(copier, SIGCONT);
            join_child(copier);
        }
        REQUIRE_OK(omshm_maintain(om, 0, 0));
        REQUIRE(omshm_check(om) == OMSHM_OK && (om->header->gate & GATE_NOTING) == 0);
        omshm_close(om);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
}

void walk_memory_cases(void)
{
    walk_updates_beside_a_copier(NULL, update_all);
    walk_updates_beside_a_copier("slots.c", keep);
    walk_updates_beside_a_copier("changes.c", keep);
    walk_giving_back_and_taking(may_make_namespaces() && mount_small_shm() &&
                                mount("shm", "/dev/shm", NULL, MS_REMOUNT, "size=2m") == 0);
}
