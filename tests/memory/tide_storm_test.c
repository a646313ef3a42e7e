/*
 * A storm of kills on a segment that rises and falls, gives its memory back and is copied, in a
 * /dev/shm that something else keeps full. So whoever touches a hole dies of it. Readers and
 * workers are also stopped at any instruction, for as long as a trim takes.
 */
#include "confine.h"
#include "tides.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STIRRER, OTHER_STIRRER, TRIMMER, COPIER, READER, READ_ONLY, WORKERS };

#define KILLS_A_SEGMENT 400U

static struct {
    atomic_bool rises;
    _Atomic uint64_t trims, copies;
} * tide;

static void trim(omshm *om)
{
    uint64_t before = stats_of(om).bytes;
    REQUIRE_OK(omshm_trim(om));
    tide->trims += stats_of(om).bytes < before;
    if (!tide->rises)
        fill_shm();
    if (random_below(10) == 0)
        REQUIRE_OK(omshm_set_limits(om, random_below(4) ? UINT64_MAX : 1 + random_below(5000), 0));
}

static void copy(omshm *om)
{
    static int nowhere;
    nowhere = nowhere != 0 ? nowhere : open("/dev/null", O_WRONLY | O_CLOEXEC);
    uint64_t kind = random_below(3);
    if (kind == 0)
        require_exact_copy(om);
    else
        REQUIRE_OK(kind == 1 ? omshm_check(om) : omshm_save(om, nowhere));
    tide->copies++;
    sleep_ms(2);
}

static pid_t start_worker(const char *name, unsigned worker)
{
    pid_t child = start_child();
    if (child != 0)
        return child;
    omshm *om = attach(name, worker == READ_ONLY ? OMSHM_READONLY : 0);
    die_within((long)setting("OMSHM_TEST_SLOWDOWN", 1) * (worker < TRIMMER ? 10000000 : 40000000));
    for (;;) {
        if (worker < TRIMMER)
            stir(om, tide->rises);
        else
            (worker == TRIMMER ? trim : worker == COPIER ? copy : read_tides)(om);
    }
}

static void turn_the_tide(omshm *om, unsigned kills)
{
    omshm_stats stats = stats_of(om);
    if (tide->rises ? stats.items > 6000 || kills % 100 == 0
                    : stats.items < 200 || kills % 100 == 0) {
        tide->rises = !tide->rises;
        (tide->rises ? unfill_shm : fill_shm)();
    }
}

static uint64_t storm_one_segment(unsigned features)
{
    const char *name = fresh_name();
    omshm_options options = test_options(0, 0);
    omshm *om;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE | features, &options, &om));
    pid_t workers[WORKERS];
    for (unsigned worker = 0; worker < WORKERS; worker++)
        workers[worker] = start_worker(name, worker);
    for (unsigned kills = 1; kills <= KILLS_A_SEGMENT; kills++) {
        siginfo_t ending;
        pid_t stopped = workers[random_below(WORKERS)];
        kill(stopped, SIGSTOP);
        REQUIRE(waitid(P_ALL, 0, &ending, WEXITED | WNOWAIT) == 0);
        kill(stopped, SIGCONT);
        REQUIRE_THAT(ending.si_status != SIGBUS, "a worker has touched a hole");
        REQUIRE(was_killed(ending.si_pid));
        turn_the_tide(om, kills);
        for (unsigned worker = 0; worker < WORKERS; worker++)
            workers[worker] =
                workers[worker] == ending.si_pid ? start_worker(name, worker) : workers[worker];
    }
    for (unsigned worker = 0; worker < WORKERS; worker++)
        REQUIRE(was_killed(workers[worker]));
    REQUIRE_OK(omshm_check(om));
    uint64_t repairs = stats_of(om).recoveries;
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(name));
    unfill_shm();
    return repairs;
}

/* The loops are a list, all features, and a tree. */
START_TEST(no_one_touches_a_hole_and_every_copy_is_exact_in_a_storm_of_kills)
{
    REQUIRE(mount_small_shm() && mount("shm", "/dev/shm", NULL, MS_REMOUNT, "size=12m") == 0);
    fill_shm();
    unfill_shm();
    tide = shared_memory(sizeof *tide);
    test_tree = _i == 2 ? "1:16:2" : NULL;
    uint64_t kills = 0;
    uint64_t repairs = 0;
    for (; kills < setting("OMSHM_TEST_KILLS", 800 / setting("OMSHM_TEST_SLOWDOWN", 1)) ||
           tide->trims == 0 || tide->copies == 0 || repairs == 0;
         kills += KILLS_A_SEGMENT)
        repairs += storm_one_segment(_i == 1 ? ALL_TIDES : 0);
    printf("%lu kills, %lu of them inside an update; %lu trims that freed memory, and %lu copies\n",
           kills, repairs, (uint64_t)tide->trims, (uint64_t)tide->copies);
    fflush(stdout);
}
END_TEST

void add_tests(TCase *tests)
{
    require_namespaces();
    tcase_set_timeout(tests, 300 + (double)setting("OMSHM_TEST_KILLS", 0) / 20);
    tcase_add_loop_test(tests, no_one_touches_a_hole_and_every_copy_is_exact_in_a_storm_of_kills, 0,
                        3);
}
