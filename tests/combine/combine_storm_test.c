/*
 * Workers update and read a ledger, and timers kill them at random instants. They dawdle at the
 * crash points, so that calls overlap on any machine. The ledger itself notices an overlap, and
 * post() a call that took effect outside its own time.
 */
#include "crash_points.h"
#include "ledger.h"

#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#define WORKERS 5U

static struct ledger *ledger;
static _Atomic uint64_t *calls;

static void dawdle(void)
{
    if (random_below(16) == 0)
        sched_yield();
}

/* Each worker has an account of its own, so it knows what the count must be. */
static _Noreturn void work(const char *name, unsigned account)
{
    omshm *om = attach(name, 0);
    uint64_t count = 0;
    crash_arm_always(dawdle);
    die_within(3000000);
    for (;; ++*calls) {
        struct posting posting;
        bool is_read = random_below(2) == 0;
        int status = post(om, ledger, account, is_read, &posting);
        if (status == OMSHM_EABANDONED) {
            REQUIRE_THAT(ledger->counts[account] - count <= !is_read, "a request has run twice");
            count = ledger->counts[account];
            REQUIRE_OK(omshm_combine_repair(om, ledger_repair, ledger));
        } else {
            REQUIRE_OK(status);
            count += !is_read;
            REQUIRE_THAT(posting.count == count, "a request has run twice, or not at all");
        }
        if (random_below(500) == 0)
            REQUIRE_OK(omshm_check(om));
    }
}

/* A dead worker's last request may still be running, so no account is used twice. */
static void storm_one_segment(omshm_stats *totals)
{
    const char *name = fresh_name();
    omshm *om = create_combiner(name);
    *ledger = (struct ledger){.meanwhile = dawdle};
    for (unsigned account = 0; account < LEDGER_ACCOUNTS + WORKERS; account++) {
        if (account >= WORKERS)
            REQUIRE(was_killed(-1));
        if (account < LEDGER_ACCOUNTS && start_child() == 0)
            work(name, account);
    }
    REQUIRE_OK(omshm_combine_repair(om, ledger_repair, ledger));
    REQUIRE_OK(post(om, ledger, 0, false, &(struct posting){0}));
    REQUIRE_OK(omshm_check(om));
    totals->recoveries += stats_of(om).recoveries;
    totals->combined += stats_of(om).combined;
    totals->abandoned += ledger->repairs;
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(name));
}

START_TEST(every_request_runs_once_and_alone_in_a_storm_of_kills)
{
    omshm_stats totals = OMSHM_STATS_INIT;
    uint64_t kills = 0;
    ledger = shared_memory(sizeof *ledger);
    calls = shared_memory(sizeof *calls);
    for (; kills < setting("OMSHM_TEST_KILLS", 3000 / setting("OMSHM_TEST_SLOWDOWN", 1));
         kills += LEDGER_ACCOUNTS)
        storm_one_segment(&totals);
    printf("%" PRIu64 " kills, %" PRIu64 " inside a call and %" PRIu64 " inside an update; %" PRIu64
           " calls, %" PRIu64 " run by another\n",
           kills, totals.recoveries, totals.abandoned, *calls, totals.combined);
    fflush(stdout);
    REQUIRE(totals.recoveries > totals.abandoned && totals.abandoned > 0 && totals.combined > 0);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300 + (double)setting("OMSHM_TEST_KILLS", 0) / 20);
    tcase_add_test(tests, every_request_runs_once_and_alone_in_a_storm_of_kills);
}
