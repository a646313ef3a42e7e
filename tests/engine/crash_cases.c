#include "crash_cases.h"

#include "crash_points.h"
#include "fixture.h"
#include "holder.h"
#include "segment/attachment.h"

#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static struct model model;

static bool has_records;

static omshm *make_segment(void)
{
    return has_records ? create_records(scene_segment, 16, 0, 0)
                       : create_segment(scene_segment, 16, 0);
}

static void create(void)
{
    omshm_close(make_segment());
}

static void walk_creation(void)
{
    model.count = 0;
    for (uint64_t nth = 1; dies_at(nth, create); nth++, deaths++) {
        require_repaired(attach(scene_segment, OMSHM_CREATE), &model);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
    REQUIRE_OK(omshm_unlink(scene_segment));
}

static int snapshot;

static void restore(void)
{
    REQUIRE(lseek(snapshot, 0, SEEK_SET) == 0);
    REQUIRE_OK(omshm_restore(scene_segment, snapshot, NULL));
}

static void save_and_unlink(omshm *om)
{
    snapshot = memfd_create("snapshot", MFD_CLOEXEC);
    REQUIRE_OK(omshm_save(om, snapshot));
    REQUIRE_OK(omshm_unlink(scene_segment));
}

void replace_by_snapshot(omshm *om)
{
    save_and_unlink(om);
    restore();
    close(snapshot);
}

void walk_deaths_in_restore(omshm *om)
{
    save_and_unlink(om);
    omshm_close(om);
    for (uint64_t nth = 1; dies_at(nth, restore); nth++, deaths++)
        REQUIRE_STATUS(omshm_unlink(scene_segment), OMSHM_ENOENT);
    close(snapshot);
}

static void walk_restoration(void)
{
    omshm *om = make_segment();
    for (model.count = 0; model.count < 4;)
        both_insert(om, &model, 0, true);
    for (uint32_t key = 0; has_records && key < 2; key++)
        both_put(om, &model, model.count, key, 100, 0);
    REQUIRE(!has_records || omshm_set_times(om, model.entries[0].item,
                                            (omshm_times){1, UINT64_MAX / 4}) == OMSHM_OK);
    both_delete(om, &model, 1);
    while (stats_of(om).retired == 0)
        REQUIRE_OK(omshm_delete(om, append(om, 0)));
    walk_deaths_in_restore(om);
    require_repaired(attach(scene_segment, 0), &model);
    REQUIRE_OK(omshm_unlink(scene_segment));
}

static void convert(void)
{
    omshm_close(attach(scene_segment, 0));
}

static void walk_conversion(void)
{
    struct image old = fixture_load("tiny");
    bool died = true;
    for (uint64_t nth = 1; died; nth++, deaths += died) {
        image_put(&old, scene_segment);
        died = dies_at(nth, convert);
        omshm *om = attach(scene_segment, 0);
        uint64_t counter;
        REQUIRE(omshm_count(om, 0, 0, &counter) == OMSHM_OK && counter == 7);
        REQUIRE_EQUAL(stats_of(om).items, 3);
        REQUIRE_EQUAL(take_one(om, OMSHM_CLAIM)->claims, 2);
        require_no_leak(om);
        omshm_close(om);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
    image_free(&old);
}

/* A child dies inside fork(), as it inherits a read section. That must then hold nothing back. */
static void walk_inheritance(void)
{
    omshm *om = create_segment(scene_segment, 1, 1);
    bool died = true;
    for (uint64_t nth = 1; died; nth++, deaths += died) {
        REQUIRE_OK(omshm_read_lock(om));
        crash_arm(nth, NULL, kill_self);
        pid_t child = start_child();
        crash_arm(0, NULL, NULL);
        if (child == 0)
            _exit(0);
        died = was_killed(child);
        REQUIRE_OK(omshm_delete(om, append(om, 0)));
        REQUIRE_OK(omshm_read_unlock(om));
        REQUIRE_OK(omshm_delete(om, append(om, 0)));
        REQUIRE_OK(omshm_check(om));
    }
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(scene_segment));
}

static struct stage stage;

static void wait_in_vain(void)
{
    omshm *om = attach_with_timeout(stage.name, 1);
    REQUIRE_STATUS(omshm_delete(om, stage.anchor), OMSHM_ETIMEDOUT);
    REQUIRE_STATUS(omshm_insert_after(om, stage.anchor, 0, NULL), OMSHM_ETIMEDOUT);
    REQUIRE_STATUS(omshm_check(om), OMSHM_ETIMEDOUT);
}

/*
 * A process dies while it tries for another's lock. The repair must leave that lock alone. The
 * number of its stores depends on the clock, so a walk over all of them may miss those of a `file`.
 */
static void walk_waiting(const char *file)
{
    stage = set_stage();
    pid_t holder = start_holder(&stage);
    for (uint64_t nth = 1; dies_in(file, nth, wait_in_vain); nth++, deaths++) {
        omshm_close(attach(stage.name, 0));
        require_held_by(&stage, holder);
    }
    release_holder();
    join_child(holder);
    REQUIRE_EQUAL(stats_of(stage.om).items, 2);
    REQUIRE_OK(omshm_check(stage.om));
    omshm_close(stage.om);
}

/* It has credit, and is stopped with the lock of the anchor's group. */
static pid_t stop_in_an_insert(omshm *om, omshm_item anchor)
{
    pid_t holder = start_child();
    if (holder == 0) {
        REQUIRE_OK(omshm_insert_after(om, anchor, 0, NULL));
        crash_arm(2, "group.h", stop_self);
        _exit(omshm_insert_after(om, anchor, 0, NULL));
    }
    REQUIRE(has_stopped(holder));
    return holder;
}

static void fill_up(void)
{
    while (omshm_insert_before(stage.om, OMSHM_TAIL, 0, NULL) == OMSHM_OK)
        continue;
}

/* A process dies while it tries to revoke the credit of one that has stopped. None may be lost. */
static void walk_revoking(const char *file)
{
    bool died = true;
    for (uint64_t nth = 1; died; nth++, deaths += died) {
        stage.om = create_segment(scene_segment, 70, 70);
        omshm_item *items = fill(stage.om, 60);
        REQUIRE_OK(omshm_delete_many(stage.om, items + 1, 5, NULL));
        pid_t holder = stop_in_an_insert(stage.om, items[0]);
        died = dies_in(file, nth, fill_up);
        kill(holder, SIGCONT);
        join_child(holder);
        fill_up();
        REQUIRE_EQUAL(stats_of(stage.om).items, 70);
        REQUIRE_OK(omshm_check(stage.om));
        free(items);
        omshm_close(stage.om);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
}

/* A move dies as it waits for a second holder, and still owes the first one's bell a ring. */
static void walk_waiting_twice(void)
{
    omshm *om = create_segment(scene_segment, 1000, 0);
    omshm_item *items = fill(om, 60);
    REQUIRE_OK(omshm_delete_many(om, items + 1, 20, NULL));
    pid_t holders[] = {stop_in_an_insert(om, items[0]), stop_in_an_insert(om, items[59])};
    pid_t mover = start_child();
    if (mover == 0) {
        crash_arm(1, "wait.c", kill_self);
        _exit(omshm_move_after(om, items[0], items[59]));
    }
    await_sleep(mover);
    kill(holders[0], SIGCONT);
    join_child(holders[0]);
    REQUIRE(was_killed(mover));
    kill_child(holders[1]);
    REQUIRE_OK(omshm_check(om));
    deaths++;
    free(items);
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(scene_segment));
}

static void refuse_damage(void)
{
    omshm *om;
    int status = omshm_open(scene_segment, 0, NULL, &om);
    REQUIRE_STATUS(status == OMSHM_OK ? omshm_check(om) : status, OMSHM_ECORRUPT);
    omshm_close(om);
}

/* A slot is in an update with no owner, or with a dead one and an impossible intent. */
static void walk_refusals(void)
{
    struct image damaged = {0};
    omshm *om = create_segment(scene_segment, 16, 0);
    append(om, 0);
    size_t slots_offset = om->geometry.slots_offset;
    omshm_close(om);
    image_take(&damaged, scene_segment);
    struct slot *slot = (void *)(damaged.bytes + slots_offset);
    slot->turn++;
    slot->intent = UINT64_MAX;
    for (uint64_t owner = 0; owner < 2; owner++) {
        slot->owner = owner;
        bool died = true;
        for (uint64_t nth = 1; died; nth++, deaths += died) {
            image_put(&damaged, scene_segment);
            died = dies_at(nth, refuse_damage);
            refuse_damage();
        }
    }
    image_free(&damaged);
    REQUIRE_OK(omshm_unlink(scene_segment));
}

static void end_a_section(void)
{
    omshm *om = attach(stage.name, 0);
    REQUIRE_OK(omshm_read_lock(om));
    REQUIRE_OK(omshm_read_unlock(om));
}

/* A process dies while it passes over ghosts in a group that another holds. None may be lost. */
static void walk_passing_over(void)
{
    stage = set_stage();
    pid_t reader = start_child();
    if (reader == 0) {
        REQUIRE_OK(omshm_read_lock(stage.om));
        stop_self();
    }
    REQUIRE(has_stopped(reader));
    for (int i = 0; i < 4; i++)
        REQUIRE_OK(omshm_delete(stage.om, append(stage.om, 0)));
    pid_t holder = start_holder(&stage);
    kill_child(reader);
    REQUIRE_OK(omshm_maintain(stage.om, 0, 0));
    for (uint64_t nth = 1; dies_at(nth, end_a_section); nth++, deaths++) {
        REQUIRE_OK(omshm_maintain(stage.om, 0, 0));
        REQUIRE_EQUAL(stats_of(stage.om).deferred, 4);
    }
    release_holder();
    join_child(holder);
    REQUIRE_OK(omshm_check(stage.om));
    REQUIRE_OK(omshm_maintain(stage.om, 0, 0));
    REQUIRE_EQUAL(stats_of(stage.om).deferred, 0);
    omshm_close(stage.om);
}

static uint64_t nth_in_close;

static void close_and_die(void)
{
    crash_arm(nth_in_close, NULL, kill_self);
    omshm_close(stage.om);
    _exit(0);
}

/* A process dies while it closes in the middle of an insert. */
static void walk_closing(void)
{
    stage = set_stage();
    bool died = true;
    for (nth_in_close = 1; died; nth_in_close++, deaths += died) {
        pid_t holder = start_child();
        if (holder == 0)
            hold(&stage, close_and_die);
        await_holding();
        release_holder();
        died = was_killed(holder);
        require_taken_over(&stage);
    }
    omshm_close(stage.om);
}

static void *finish_the_job(void *unused)
{
    sleep_ms(100); /* so that the watcher has woken by itself */
    await_sleep(getpid());
    REQUIRE_OK(omshm_delete(stage.om, stage.anchor));
    return unused;
}

static void watch_a_claimant(void)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, finish_the_job, NULL) == 0);
    REQUIRE_STATUS(omshm_take(stage.om, 0, 1000, NULL), OMSHM_EEMPTY);
}

/* A consumer dies as it begins or ceases to watch a claimant. */
static void walk_watching(const char *file)
{
    bool died = true;
    for (uint64_t nth = 1; died; nth++, deaths += died) {
        stage.om = create_records(scene_segment, 16, 0, 0);
        stage.anchor = append_sample(stage.om, 1, 1, 10);
        take_one(stage.om, OMSHM_CLAIM);
        died = dies_in(file, nth, watch_a_claimant);
        append_sample(stage.om, 2, 2, 10);
        REQUIRE_EQUAL(take_one(stage.om, 0)->value, 2);
        require_no_leak(stage.om);
        omshm_close(stage.om);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
}

void walk_cases(void)
{
    for (int records = 0; records < 2; records++) {
        has_records = records;
        walk_creation();
        walk_restoration();
    }
    test_tree = "1:4:2";
    walk_creation();
    test_tree = NULL;
    if (sysconf(_SC_PAGESIZE) == 4096)
        walk_conversion();
    walk_watching("wait_queue.c");
    walk_watching("claims.c");
    walk_inheritance();
    walk_waiting(NULL);
    walk_waiting("quick/turn.h");
    walk_waiting("wait.c");
    walk_waiting("wait_queue.c");
    walk_waiting_twice();
    walk_revoking("quota.c");
    walk_revoking("engine/wait.h");
    walk_refusals();
    walk_passing_over();
    walk_closing();
}
