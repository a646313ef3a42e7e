/* What containers bring: other PID namespaces, and a small /dev/shm. Each test makes its own. */
#include "confine.h"
#include "holder.h"
#include "queue_model.h"

#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/statvfs.h>
#include <sys/wait.h>
#include <unistd.h>

/* Runs `work` as process 1 of a new namespace. Returns its id out here; its parent follows it. */
static pid_t start_container(void (*work)(const struct stage *), const struct stage *stage)
{
    _Atomic uint64_t *inner = shared_memory(sizeof *inner);
    if (start_child() == 0) {
        REQUIRE(unshare(CLONE_NEWPID) == 0);
        pid_t first = start_child();
        if (first == 0) {
            work(stage);
            _exit(0);
        }
        *inner = (uint64_t)first;
        was_killed(first);
        _exit(0);
    }
    await_value(inner, 1);
    return (pid_t)*inner;
}

static void hold_there(const struct stage *stage)
{
    hold(stage, NULL);
}

static void find_it_held(const struct stage *stage)
{
    require_held_by(stage, 1);
}

START_TEST(life_and_death_are_seen_across_namespaces_where_ids_coincide)
{
    REQUIRE(isolate());
    struct stage stage = set_stage();
    pid_t holder = start_container(hold_there, &stage);
    await_holding();
    require_held_by(&stage, 1);
    start_container(find_it_held, &stage);
    join_child(-1);
    kill(holder, SIGKILL);
    join_child(-1);
    start_container(require_taken_over, &stage); /* is process 1 itself */
    join_child(-1);
    REQUIRE_EQUAL(stats_of(stage.om).recoveries, 1);
}
END_TEST

static void mount_own_proc(void)
{
    REQUIRE(unshare(CLONE_NEWNS) == 0 && mount("proc", "/proc", "proc", 0, NULL) == 0);
}

static void reuse_the_holders_id(const struct stage *stage)
{
    mount_own_proc();
    pid_t holder = start_holder(stage);
    kill_child(holder);
    char before[16];
    snprintf(before, sizeof before, "%d", (int)holder - 1);
    REQUIRE(write_text("/proc/sys/kernel/ns_last_pid", before));
    pid_t namesake = start_child();
    if (namesake == 0)
        idle_for_ever();
    REQUIRE_EQUAL(namesake, holder);
    require_taken_over(stage);
}

START_TEST(a_reused_process_id_does_not_keep_a_lock_held)
{
    REQUIRE(isolate());
    struct stage stage = set_stage();
    start_container(reuse_the_holders_id, &stage);
    join_child(-1);
    REQUIRE_EQUAL(stats_of(stage.om).recoveries, 1);
}
END_TEST

static void hold_as_process_2(const struct stage *stage)
{
    if (start_child() == 0)
        hold(stage, NULL);
    idle_for_ever();
}

static void wait_beside_a_zombie(const struct stage *stage)
{
    mount_own_proc();
    pid_t zombie = start_child();
    if (zombie == 0)
        _exit(0);
    siginfo_t ending;
    REQUIRE(zombie == 2 && waitid(P_PID, 2, &ending, WEXITED | WNOWAIT) == 0);
    require_held_by(stage, 2);
}

START_TEST(a_dead_namesake_does_not_make_a_holder_elsewhere_seem_dead)
{
    REQUIRE(isolate());
    struct stage stage = set_stage();
    pid_t container = start_container(hold_as_process_2, &stage);
    await_holding();
    start_container(wait_beside_a_zombie, &stage);
    join_child(-1);
    kill(container, SIGKILL);
    join_child(-1);
    require_taken_over(&stage);
}
END_TEST

static uint64_t free_blocks(void)
{
    struct statvfs space;
    REQUIRE(statvfs("/dev/shm", &space) == 0);
    return space.f_bavail;
}

static void take_the_last_block(void)
{
    static const char block[4096];
    int fd = open("/dev/shm/ballast", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    while (write(fd, block, sizeof block) > 0)
        continue;
    close(fd);
    REQUIRE_EQUAL(free_blocks(), 0);
}

START_TEST(a_full_dev_shm_refuses_inserts_and_leaves_the_list_usable)
{
    REQUIRE(mount_small_shm());
    int ballast = open("/dev/shm/ballast", O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    REQUIRE(posix_fallocate(ballast, 0, 8 << 20) == 0 && close(ballast) == 0);
    omshm *om = create_segment("full", 16, 0);
    uint64_t count = 0;
    int status;
    while ((status = omshm_insert_before(om, OMSHM_TAIL, count, NULL)) == OMSHM_OK)
        count++;
    REQUIRE_STATUS(status, OMSHM_ENOSPC);
    REQUIRE_MESSAGE("more bytes of shared memory are needed and");
    REQUIRE_MESSAGE("are free in /dev/shm");
    REQUIRE(count >= 1000000 && stats_of(om).items == count);
    take_the_last_block();
    REQUIRE_STATUS(omshm_reserve(om, count + 1), OMSHM_ENOSPC);
    omshm *other = attach("full", OMSHM_POPULATE);
    for (uint64_t i = 0; i < 100000; i++) {
        omshm_entry first;
        REQUIRE(omshm_pop_front(i % 2 ? om : other, 0, &first) == OMSHM_OK && first.value == i);
        if (i % 3 == 0)
            append(om, 0);
    }
    REQUIRE_OK(omshm_check(other));
    REQUIRE(unlink("/dev/shm/ballast") == 0);
    REQUIRE_OK(omshm_reserve(om, count + 1));
}
END_TEST

START_TEST(a_segment_that_does_not_fit_is_not_created)
{
    REQUIRE(mount_small_shm());
    uint64_t before = free_blocks();
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 2000000;
    omshm *om;
    REQUIRE_STATUS(omshm_open("large", OMSHM_CREATE, &options, &om), OMSHM_ENOSPC);
    REQUIRE_MESSAGE("67108864 are free");
    REQUIRE_STATUS(omshm_open("large", 0, NULL, &om), OMSHM_ENOENT);
    REQUIRE_EQUAL(free_blocks(), before);
}
END_TEST

START_TEST(racing_creators_share_a_segment_that_fits_only_once)
{
    REQUIRE(mount_small_shm());
    for (int i = 0; i < 48; i++) {
        if (start_child() == 0) {
            omshm_options options = OMSHM_OPTIONS_INIT;
            options.capacity = 1000000;
            omshm *om;
            REQUIRE_OK(omshm_open("raced", OMSHM_CREATE, &options, &om));
            append(om, 0);
            _exit(0);
        }
    }
    for (int i = 0; i < 48; i++)
        join_child(-1);
    REQUIRE_EQUAL(stats_of(attach("raced", 0)).items, 48);
}
END_TEST

START_TEST(records_fill_a_small_shm_to_the_brim_and_go_on_working)
{
    REQUIRE(mount_small_shm());
    const char *name = fresh_name();
    omshm *om = create_records(name, 16, 0, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    uint32_t key = 0;
    for (size_t size = 300000; size > 1000; size /= 10) {
        while (put_sample(om, key + 1, key + 1, size, 0, NULL) == OMSHM_OK)
            key++;
        REQUIRE_STATUS(put_sample(om, key + 1, 0, size, 0, NULL), OMSHM_ENOSPC);
        REQUIRE_MESSAGE("are free in /dev/shm");
    }
    omshm_stats stats = stats_of(om);
    REQUIRE(stats.items == key && stats.data_bytes > 58 << 20 && stats.bytes <= 64 << 20);
    REQUIRE_STATUS(put_sample(om, 1, 0, 200000, OMSHM_REPLACE, NULL), OMSHM_ENOSPC);
    omshm_record record = OMSHM_RECORD_INIT;
    for (; key > 0; key--)
        REQUIRE(omshm_lookup(reader, sample_key(key), 0, &record) == OMSHM_OK &&
                record.value == key && is_sample(&record));
    for (int i = 0; i < 500; i++) {
        omshm *freer = attach(name, 0);
        size_t size = take_one(freer, 0)->data.size;
        append_sample(om, 0, 0, size);
        omshm_close(freer);
    }
    require_no_leak(om);
}
END_TEST

START_TEST(queues_fill_a_small_shm_to_the_brim_and_go_on_working)
{
    REQUIRE(mount_small_shm());
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue queues[] = {open_queue(om, NULL, 1, 0), open_queue(om, NULL, 1, 0)};
    uint64_t count = 0;
    int status;
    while ((status = omshm_queue_push(om, queues[count % 2], count, 0)) == OMSHM_OK)
        count++;
    REQUIRE_STATUS(status, OMSHM_ENOSPC);
    REQUIRE(count > 3000000 && stats_of(om).queued == count);
    take_the_last_block();
    while ((status = omshm_queue_open(om, NULL, 256, 0, &(omshm_queue){0})) == OMSHM_OK)
        continue;
    REQUIRE_STATUS(status, OMSHM_ENOSPC);
    REQUIRE_OK(omshm_queue_merge(om, queues[0], queues[1], NULL));
    for (uint64_t i = 0; i < 100000; i++) {
        omshm_element first;
        REQUIRE(omshm_queue_pop(om, queues[1], 0, &first) == OMSHM_OK && first.priority == i);
        REQUIRE(i < 100 || omshm_queue_push(om, queues[0], count + i, 0) == OMSHM_OK);
    }
    REQUIRE_OK(omshm_queue_destroy(om, queues[0]));
    queues[0] = open_queue(om, NULL, 1, 0);
    for (uint64_t i = 0; i < 3000000; i++)
        REQUIRE_OK(omshm_queue_push(om, queues[0], i, 0));
    require_no_queue_leak(om);
}
END_TEST

START_TEST(a_stuck_read_section_leaves_most_of_a_small_shm_to_others)
{
    REQUIRE(mount_small_shm());
    const char *name = fresh_name();
    omshm *om = create_records(name, 1000, 1000, 0);
    REQUIRE_OK(omshm_read_lock(attach(name, 0)));
    int status;
    uint64_t puts = 0;
    while ((status = put_sample(om, 0, 0, 10, OMSHM_EVICT, NULL)) == OMSHM_OK)
        puts++;
    REQUIRE_STATUS(status, OMSHM_EFULL);
    REQUIRE_MESSAGE("a read section holds back");
    REQUIRE(puts > 100000 && stats_of(om).bytes < 16U << 20);
}
END_TEST

void add_tests(TCase *tests)
{
    require_namespaces();
    tcase_add_test(tests, life_and_death_are_seen_across_namespaces_where_ids_coincide);
    tcase_add_test(tests, a_reused_process_id_does_not_keep_a_lock_held);
    tcase_add_test(tests, a_dead_namesake_does_not_make_a_holder_elsewhere_seem_dead);
    tcase_add_test(tests, a_full_dev_shm_refuses_inserts_and_leaves_the_list_usable);
    tcase_add_test(tests, a_stuck_read_section_leaves_most_of_a_small_shm_to_others);
    tcase_add_test(tests, a_segment_that_does_not_fit_is_not_created);
    tcase_add_test(tests, racing_creators_share_a_segment_that_fits_only_once);
    tcase_add_test(tests, records_fill_a_small_shm_to_the_brim_and_go_on_working);
    tcase_add_test(tests, queues_fill_a_small_shm_to_the_brim_and_go_on_working);
}
