/*
 * Workers make random calls until a timer kills them, at any instruction, and are started again.
 * Each keeps a ledger of its own items in their order, which lie among the others' between two
 * posts. A successor must find the acknowledged state, or that of the one call under way.
 *
 * Ahead of the posts is a queue that all push to and pop from. OMSHM_TEST_KILLS sets the length.
 *
 * If OMSHM_TEST_WORKER names a build of storm_worker, that program creates every other segment, and
 * each new worker runs it on the toss of a coin. Either library then repairs after the other.
 */
#include "storm_worker.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define KILLS_A_SEGMENT 250U

static const char *program; /* or NULL */
static int book_fd;

struct worker {
    pid_t pid;
    bool runs_program;
    uint64_t first_stage; /* of its ledger */
};

static _Noreturn void become_program(const char *name, unsigned worker)
{
    char words[3][24];
    snprintf(words[0], sizeof words[0], "%u", worker);
    snprintf(words[1], sizeof words[1], "%d", book_fd);
    snprintf(words[2], sizeof words[2], "%" PRIu64, random_bits());
    execl(program, program, name, words[0], words[1], words[2], NULL);
    fail_at(__FILE__, __LINE__, "cannot run %s", program);
}

static struct worker start_worker(const char *name, unsigned number)
{
    struct worker worker = {0, program != NULL && random_below(2), book->ledgers[number].stage};
    worker.pid = start_child();
    if (worker.pid == 0)
        (worker.runs_program ? become_program : work_until_killed)(name, number);
    return worker;
}

static omshm *create(const char *name, bool by_program)
{
    if (!by_program)
        return create_storm_segment(name);
    pid_t creator = start_child();
    if (creator == 0) {
        execl(program, program, name, NULL);
        fail_at(__FILE__, __LINE__, "cannot run %s", program);
    }
    join_child(creator);
    return attach(name, 0);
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
    uint64_t segments, kills, calls, repairs;
    uint64_t changes[2]; /* to their own items, by forked workers and by the program */
};

static void storm_one_segment(struct totals *totals)
{
    const char *name = fresh_name();
    omshm *om = create(name, program != NULL && totals->segments++ % 2 == 1);
    memset(book, 0, sizeof *book);
    book->first_post = append(om, 0);
    book->last_post = append(om, 0);
    omshm_close(om);
    om = attach(name, OMSHM_READONLY);
    struct worker workers[WORKERS];
    for (unsigned worker = 0; worker < WORKERS; worker++)
        workers[worker] = start_worker(name, worker);
    for (unsigned kills = 0, running = WORKERS; running > 0; kills++, totals->kills++) {
        siginfo_t ending;
        REQUIRE(waitid(P_ALL, 0, &ending, WEXITED | WNOWAIT) == 0 && was_killed(ending.si_pid));
        /* With tiny ranges the indices run out. */
        bool goes_on = kills + running < KILLS_A_SEGMENT && stats_of(om).bytes < 2000000;
        running -= !goes_on;
        for (unsigned number = 0; number < WORKERS; number++) {
            struct worker *worker = &workers[number];
            if (worker->pid != ending.si_pid)
                continue;
            totals->changes[worker->runs_program] +=
                book->ledgers[number].stage / 2 - worker->first_stage / 2;
            *worker = goes_on ? start_worker(name, number) : (struct worker){0};
        }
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
    program = getenv("OMSHM_TEST_WORKER");
    book_fd = memfd_create("book", 0);
    REQUIRE(book_fd >= 0 && ftruncate(book_fd, sizeof *book) == 0);
    open_book(book_fd);
    struct totals totals = {0};
    while (totals.kills < setting("OMSHM_TEST_KILLS", 2000 / setting("OMSHM_TEST_SLOWDOWN", 1)))
        storm_one_segment(&totals);
    printf("%" PRIu64 " kills, %" PRIu64 " of them inside an update; %" PRIu64 " calls\n",
           totals.kills, totals.repairs, totals.calls);
    if (program != NULL)
        printf("%" PRIu64 " changes by this library, and %" PRIu64 " by the worker program's\n",
               totals.changes[0], totals.changes[1]);
    fflush(stdout);
    REQUIRE(totals.repairs > 0);
    REQUIRE(totals.changes[0] > 0 && (program == NULL || totals.changes[1] > 0));
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300 + (double)setting("OMSHM_TEST_KILLS", 0) / 20);
    tcase_add_test(tests, no_acknowledged_call_is_lost_in_a_storm_of_kills);
}
