/*
 * Workers make random calls until a timer kills them, at any instruction, and are started again.
 * Each keeps a ledger of its own items in their order, which lie among the others' between two
 * posts. A successor must find the acknowledged state, or that of the one call under way.
 *
 * Ahead of the posts is a queue that all push to and pop from. OMSHM_TEST_KILLS sets the length.
 */
#include "storm_worker.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define KILLS_A_SEGMENT 250U

static pid_t start_worker(const char *name, unsigned number)
{
    pid_t worker = start_child();
    if (worker == 0)
        work_until_killed(name, number);
    return worker;
}

/* Only a pop whose caller was killed can have taken a job without a trace. */
static void audit(omshm *om)
{
    REQUIRE_OK(omshm_check(om));
    uint64_t items = 2;
    for (unsigned worker = 0; worker < WORKERS; worker++) {
        settle(om, worker);
        items += book->ledgers[worker].pages[book->ledgers[worker].stage / 2 % 2].count;
    }
    for (omshm_entry entry; omshm_pop_front(om, 0, &entry) == OMSHM_OK && entry.value != 0;)
        note_taken(entry.value);
    REQUIRE_EQUAL(stats_of(om).items, items - 1);
    uint64_t missing = 0;
    uint64_t open_pops = 0;
    for (struct ledger *ledger = book->ledgers; ledger < book->ledgers + WORKERS; ledger++) {
        for (uint64_t job = 0; job < ledger->jobs; job++)
            missing += ledger->pushed[job] == JOB_QUEUED && ledger->popped[job] == 0;
        open_pops += ledger->open_pops;
    }
    REQUIRE_THAT(missing <= open_pops, "%" PRIu64 " jobs are lost", missing - open_pops);
}

struct totals {
    uint64_t kills, calls, repairs;
};

static void storm_one_segment(struct totals *totals)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    memset(book, 0, sizeof *book);
    book->first_post = append(om, 0);
    book->last_post = append(om, 0);
    omshm_close(om);
    om = attach(name, OMSHM_READONLY);
    pid_t workers[WORKERS];
    for (unsigned worker = 0; worker < WORKERS; worker++)
        workers[worker] = start_worker(name, worker);
    for (unsigned kills = 0, running = WORKERS; running > 0; kills++, totals->kills++) {
        siginfo_t ending;
        REQUIRE(waitid(P_ALL, 0, &ending, WEXITED | WNOWAIT) == 0 && was_killed(ending.si_pid));
        /* With tiny ranges the indices run out. */
        bool goes_on = kills + running < KILLS_A_SEGMENT && stats_of(om).bytes < 2000000;
        running -= !goes_on;
        for (unsigned number = 0; number < WORKERS; number++)
            if (workers[number] == ending.si_pid)
                workers[number] = goes_on ? start_worker(name, number) : 0;
    }
    omshm_close(om);
    om = attach(name, 0);
    audit(om);
    totals->repairs += stats_of(om).recoveries;
    for (unsigned worker = 0; worker < WORKERS; worker++)
        totals->calls += book->ledgers[worker].stage / 2 + 2 * book->ledgers[worker].jobs;
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(name));
}

START_TEST(no_acknowledged_call_is_lost_in_a_storm_of_kills)
{
    book = shared_memory(sizeof *book);
    struct totals totals = {0};
    while (totals.kills < setting("OMSHM_TEST_KILLS", 2000 / setting("OMSHM_TEST_SLOWDOWN", 1)))
        storm_one_segment(&totals);
    printf("%" PRIu64 " kills, %" PRIu64 " of them inside an update; %" PRIu64 " calls\n",
           totals.kills, totals.repairs, totals.calls);

    fflush(stdout);
    REQUIRE(totals.repairs > 0 && totals.calls > 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300 + (double)setting("OMSHM_TEST_KILLS", 0) / 20);
    tcase_add_test(tests, no_acknowledged_call_is_lost_in_a_storm_of_kills);
}
