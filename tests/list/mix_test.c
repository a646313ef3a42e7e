/*
 * A crowd of processes makes ordinary calls on a small, full segment, in and out of read sections.
 * One runs at a time, and is stopped or killed at random stores, and the clock counts steps, so a
 * seed repeats the mix. No call may hang or take more steps than its own work explains, and every
 * walk must find every item.
 */
#include "base/compiler.h"
#include "crash_points.h"
#include "harness.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define CROWD 64U
#define MOST_STOPPED 4U
#define CAPACITY 3000U
#define LONGEST_RUN 100U
#define KNOWN 1024U

/* The tiny build frees ghosts two at a time, and looks over the slots for each pair. */
#define STEPS_A_CHANGE THRESHOLD(60U, 240U)   /* to an item, a ghost or a label */
#define STEPS_A_SEARCH (UINT64_C(40) * CROWD) /* over the slots, for room */

#define SEARCHES_AN_INSERT UINT64_C(9) /* in its millisecond, beside a stopped process */

/* A ghost that cannot be freed takes far fewer steps than a change, and some hundreds may be so. */
#define STEPS_AMONG_THE_STOPPED (UINT64_C(1024) * STEPS_A_CHANGE)

enum order { APPEND, INSERT, RUN, POP, DELETE, DELETE_MANY, MOVE, SECTION, ORDERS };

static struct {
    struct member {
        pid_t pid;
        bool in_call, in_section;
    } members[CROWD];
    enum order order;
    uint64_t stop_at; /* the number of a crash point, or 0 */
    int status;
    uint64_t steps;
    uint64_t now_ns, ns_a_step;
    omshm_item known[KNOWN]; /* some handles, of which many are stale */
} * shared;

/* ---- The library's clock, which the linker replaces. The seed chooses the machine's speed. ----
 */

uint64_t __wrap_omi_now_ns(void);
void __wrap_omi_sleep_ns(uint64_t duration);
bool __wrap_omi_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline);
uint64_t __wrap_omi_random(void);

static uint64_t steps_timed;

uint64_t __wrap_omi_now_ns(void)
{
    shared->now_ns += (steps_taken() - steps_timed + 1) * shared->ns_a_step;
    steps_timed = steps_taken();
    return shared->now_ns;
}

void __wrap_omi_sleep_ns(uint64_t duration)
{
    shared->now_ns += duration;
}

/* No other process runs meanwhile, so none can wake it. */
bool __wrap_omi_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t deadline)
{
    if (*word == expected && deadline > shared->now_ns)
        shared->now_ns = deadline;
    return true;
}

uint64_t __wrap_omi_random(void)
{
    return random_bits();
}

/* ---- The crowd ---- */

static uint64_t steps_before;

static void hand_back(void)
{
    shared->steps = steps_taken() - steps_before;
    stop_self();
    steps_before = steps_taken();
}

static int delete_a_stretch(omshm *om, omshm_item after)
{
    omshm_entry entries[LONGEST_RUN];
    size_t count;
    int status = omshm_scan(om, after, entries, 1 + random_below(LONGEST_RUN), &count);
    steps_before = steps_taken(); /* require_walks() bounds the walks */
    for (size_t i = 0; i < count && status == OMSHM_OK; i++)
        status = omshm_delete(om, entries[i].item);
    return status;
}

static int obey(omshm *om, struct member *self)
{
    static const uint64_t values[LONGEST_RUN];
    omshm_item *known = &shared->known[random_below(KNOWN)];
    omshm_item other = shared->known[random_below(KNOWN)];
    switch (shared->order) {
    case APPEND:
        return omshm_insert_before(om, OMSHM_TAIL, 0, known);
    case INSERT:
        return omshm_insert_after(om, random_below(2) ? OMSHM_HEAD : other, 0, known);
    case RUN:
        return omshm_insert_run(om, random_below(2) ? OMSHM_TAIL : other, values,
                                random_below(LONGEST_RUN),
                                &shared->known[random_below(KNOWN - LONGEST_RUN)], NULL);
    case POP:
        return omshm_pop_front(om, 0, NULL);
    case DELETE:
        return omshm_delete(om, other);
    case DELETE_MANY:
        return delete_a_stretch(om, random_below(4) ? other : OMSHM_HEAD);
    case MOVE:
        return omshm_move_after(om, *known, *known != other ? other : OMSHM_HEAD);
    default:
        self->in_section = !self->in_section;
        return self->in_section ? omshm_read_lock(om) : omshm_read_unlock(om);
    }
}

static void start_member(const char *name, struct member *member)
{
    *member = (struct member){0};
    pid_t pid = start_child();
    if (pid != 0) {
        member->pid = pid;
        REQUIRE(has_stopped(pid));
        return;
    }
    omshm *om = attach_with_timeout(name, 1);
    for (;; member->in_call = false) {
        crash_arm(0, NULL, NULL);
        hand_back();
        member->in_call = true;
        crash_arm(shared->stop_at, NULL, hand_back);
        shared->status = obey(om, member);
    }
}

static struct member *find_member(bool in_call, bool in_section)
{
    for (uint64_t i = 0, first = random_below(CROWD); i < CROWD; i++) {
        struct member *member = &shared->members[(first + i) % CROWD];
        if ((in_call && member->in_call) || (in_section && member->in_section))
            return member;
    }
    return NULL;
}

static unsigned count_stopped(void)
{
    unsigned count = 0;
    for (unsigned i = 0; i < CROWD; i++)
        count += shared->members[i].in_call;
    return count;
}

static uint64_t distance(uint64_t a, uint64_t b)
{
    return a > b ? a - b : b - a;
}

static uint64_t outcomes[16]; /* by status */
static uint64_t siftings;

static void let_run(omshm *om, struct member *member)
{
    bool was_quiet = count_stopped() == 0;
    omshm_stats before = stats_of(om);
    REQUIRE(kill(member->pid, SIGCONT) == 0 && has_stopped(member->pid));
    omshm_stats after = stats_of(om);
    uint64_t changes = after.inserts - before.inserts + 2 * (after.deletes - before.deletes) +
                       distance(before.deferred, after.deferred) + after.label_writes -
                       before.label_writes;
    uint64_t searches = 1 + after.inserts - before.inserts;
    uint64_t sifting = searches * before.deferred; /* which few calls may need */
    uint64_t bound = STEPS_A_CHANGE * changes +
                     (STEPS_A_SEARCH + (was_quiet ? 0 : STEPS_AMONG_THE_STOPPED)) * searches;
    siftings += shared->steps > bound;
    REQUIRE_THAT(shared->steps <= bound + 2 * sifting, "order %d took %lu steps for %lu changes",
                 shared->order, shared->steps, changes);
    if (member->in_call)
        return;
    int status = shared->status;
    outcomes[-status]++;
    REQUIRE_THAT(status == OMSHM_OK || status == OMSHM_ESTALE || status == OMSHM_EEMPTY ||
                     status == OMSHM_EFULL || (status == OMSHM_ETIMEDOUT && !was_quiet),
                 "order %d: %s", shared->order, omshm_strerror(status));
    /* Sections may keep as many ghosts as the capacity, and then hold inserts back. */
    if (status == OMSHM_EFULL && was_quiet && after.items != CAPACITY)
        REQUIRE_THAT(after.deferred >= CAPACITY && find_member(false, true) != NULL,
                     "it is full with %lu items and %lu ghosts", after.items, after.deferred);
}

static uint64_t walk(omshm *om, bool forward)
{
    uint64_t count = 0;
    omshm_item end = forward ? OMSHM_TAIL : OMSHM_HEAD;
    for (omshm_item item = forward ? OMSHM_HEAD : OMSHM_TAIL, next; item != end;
         item = next, count++) {
        REQUIRE_OK(forward ? omshm_next(om, item, &next) : omshm_prev(om, item, &next));
        REQUIRE_EQUAL(order_of(om, item, next), forward ? -1 : 1);
    }
    return count - 1;
}

static struct {
    uint64_t ghosts, steps;
} second_walks;

/* The second walk has shortcuts over most ghosts, but for those in the groups of the stopped. */
static void require_walks(omshm *om)
{
    bool forward = random_below(2);
    uint64_t items = stats_of(om).items;
    REQUIRE_EQUAL(walk(om, forward), items);
    uint64_t before = steps_taken();
    REQUIRE_EQUAL(walk(om, forward), items);
    uint64_t steps = steps_taken() - before;
    REQUIRE_THAT(steps <= 10 * items + STEPS_AMONG_THE_STOPPED,
                 "a walk of %lu items took %lu steps", items, steps);
    if (count_stopped() == 0) {
        second_walks.ghosts += stats_of(om).deferred;
        second_walks.steps += steps;
    }
}

/* Phases of a few hundred orders lean towards filling or draining, with or without sections. */
static struct member *choose(uint64_t round)
{
    bool filling = round / 400 % 2 == 0;
    bool reading = round / 700 % 2 == 0;
    struct member *member = &shared->members[random_below(CROWD)];
    shared->order = (enum order)random_below(ORDERS);
    if (random_below(3) == 0)
        shared->order = filling ? RUN : DELETE_MANY;
    if (shared->order == SECTION && (!reading || random_below(2)) &&
        find_member(false, true) != NULL)
        member = find_member(false, true);
    else if (shared->order == SECTION && !reading)
        shared->order = POP;
    shared->stop_at = count_stopped() < MOST_STOPPED && random_below(16) == 0
                          ? 1 + random_below(random_below(2) ? 20 : 600)
                          : 0;
    return count_stopped() != 0 && random_below(8) == 0 ? find_member(true, false) : member;
}

START_TEST(no_call_hangs_or_takes_more_steps_than_its_work)
{
    const char *name = fresh_name();
    shared = shared_memory(sizeof *shared);
    shared->ns_a_step = UINT64_C(1) << random_below(12);
    omshm_close(create_segment(name, CAPACITY, CAPACITY));
    for (unsigned i = 0; i < CROWD; i++)
        start_member(name, &shared->members[i]);
    omshm *om = attach(name, OMSHM_READONLY);
    uint64_t rounds = setting("OMSHM_TEST_ROUNDS", 20000) / setting("OMSHM_TEST_SLOWDOWN", 1);
    for (uint64_t round = 0; round < rounds; round++) {
        struct member *member = choose(round);
        if ((member->in_call || member->in_section) && random_below(20) == 0) {
            kill_child(member->pid);
            start_member(name, member);
        } else {
            let_run(om, member);
        }
        if (round % 16 == 0)
            require_walks(om);
    }
    for (unsigned i = 0; i < CROWD; i++)
        kill_child(shared->members[i].pid);
    omshm *heir = attach(name, 0);
    REQUIRE_OK(omshm_maintain(heir, 0, 0));
    REQUIRE_EQUAL(stats_of(heir).deferred, 0);
    REQUIRE_OK(omshm_check(heir));
    printf("%lu calls succeeded, %lu found the segment full and %lu timed out\n", outcomes[0],
           outcomes[-OMSHM_EFULL], outcomes[-OMSHM_ETIMEDOUT]);
    fflush(stdout);
    REQUIRE(outcomes[0] > rounds / 4 && outcomes[-OMSHM_EFULL] > 0 &&
            outcomes[-OMSHM_ETIMEDOUT] > 0);
    REQUIRE(siftings < rounds / 500);
    REQUIRE(rounds < 20000 || second_walks.steps < second_walks.ghosts);
    omshm_close(heir);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, no_call_hangs_or_takes_more_steps_than_its_work);
}
