/*
 * Workers schedule, reschedule, retry and finish timers, take locks and fill a cache whose entries
 * expire, until they are killed at any instruction. No timer may be lost or come early, its times
 * must be those of its value, and no two living workers may have one lock.
 */
#include "board.h"
#include "clock.h"
#include "storm.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#define WORKERS 4U
#define TIMER_LIMIT (1U << 22)
#define KILLS_A_SEGMENT 250U
#define LOCKS 2U
#define CACHE_KEYS 1000U
#define HORIZON 30000U /* ticks of the clock, which has one for each call */

enum { SCHEDULED = 1, ENDED = 2 };

static struct {
    _Atomic uint64_t timers;
    _Atomic uint8_t states[TIMER_LIMIT];
    omshm_item locks[LOCKS];
    _Atomic pid_t holders[LOCKS];
} * book;

static omshm_record record = OMSHM_RECORD_INIT;

static uint64_t number_in(const omshm_record *timer)
{
    uint64_t number;
    REQUIRE(timer->data.size == sizeof number);
    memcpy(&number, timer->data.data, sizeof number);
    return number;
}

/* Its key is its data, and its value is its due time. */
static void schedule(omshm *list, uint64_t number, unsigned flags)
{
    omshm_bytes bytes = {&number, sizeof number};
    uint64_t due = wall_time() + random_below(1 + random_below(HORIZON));
    REQUIRE_OK(
        omshm_put_timed(list, OMSHM_TAIL, bytes, bytes, due, flags, (omshm_times){due, 0}, NULL));
    book->states[number] |= SCHEDULED;
}

static void change_a_timer(omshm *list)
{
    uint64_t number = book->timers - random_below(1000);
    omshm_item item;
    if (number >= TIMER_LIMIT || book->states[number] != SCHEDULED)
        return;
    if (random_below(4) != 0) {
        schedule(list, number, OMSHM_REPLACE);
    } else if (omshm_find(list, (omshm_bytes){&number, sizeof number}, &item) == OMSHM_OK) {
        book->states[number] |= ENDED;
        omshm_delete(list, item);
    }
}

static void do_a_timer(omshm *list)
{
    int status = omshm_take(list, OMSHM_CLAIM | (random_below(8) ? 0 : OMSHM_BACK), 0, &record);
    if (status == OMSHM_EEMPTY)
        return;
    REQUIRE_OK(status);
    REQUIRE_THAT(record.value <= wall_time(), "a timer has come early");
    uint64_t fate = random_below(20);
    if (fate == 0) {
        status = omshm_unclaim(list, record.item);
    } else if (fate > 1) {
        book->states[number_in(&record)] |= ENDED;
        status = omshm_finish(list, record.item);
    }
    REQUIRE(status == OMSHM_OK || status == OMSHM_ESTALE || status == OMSHM_ECHANGED);
}

static void hold_a_lock(omshm *om)
{
    uint64_t which = random_below(LOCKS);
    if (omshm_claim(om, book->locks[which], (int)random_below(2), NULL) != OMSHM_OK)
        return;
    pid_t before = atomic_exchange(&book->holders[which], getpid());
    REQUIRE_THAT(before == 0 || is_ending(before), "two living workers hold one lock");
    REQUIRE_OK(
        omshm_set_times(om, book->locks[which], (omshm_times){UINT64_MAX, wall_time() + DAY}));
    book->holders[which] = 0;
    REQUIRE_OK(omshm_release(om, book->locks[which]));
}

/* An entry's value is its expiry. */
static void use_the_cache(omshm *om)
{
    uint32_t key = 1 + (uint32_t)random_below(CACHE_KEYS);
    uint64_t now = wall_time();
    if (omshm_lookup(om, sample_key(key), random_below(2) ? OMSHM_TOUCH : 0, &record) == OMSHM_OK)
        REQUIRE_THAT(is_sample(&record) && record.value > now, "an entry is torn or has expired");
    uint64_t expires = now + random_below(HORIZON / 4);
    REQUIRE_OK(omshm_put_timed(om, OMSHM_TAIL, sample_key(key), sample_data(expires, expires % 99),
                               expires, OMSHM_REPLACE | OMSHM_EVICT, (omshm_times){0, expires},
                               NULL));
}

static pid_t start_worker(const void *name, unsigned worker)
{
    (void)worker;
    pid_t child = start_child();
    if (child != 0)
        return child;
    omshm *lists[KINDS];
    open_board(attach(name, 0), lists);
    for (die_within(2500000);; clock_step(1)) {
        omshm *list = lists[PLAIN + random_below(KINDS - PLAIN)];
        uint64_t kind = random_below(4000);
        if (kind < 2)
            REQUIRE_OK(kind ? omshm_check(list) : omshm_expire(list));
        else if (kind < 800)
            schedule(list, ++book->timers % TIMER_LIMIT, 0);
        else if (kind < 1400)
            change_a_timer(list);
        else if (kind < 2800)
            do_a_timer(list);
        else if (kind < 2900)
            hold_a_lock(list);
        else
            use_the_cache(lists[OWN]);
    }
}

static void audit_timers(omshm *list)
{
    for (omshm_times times; length_in(list) != 0;) {
        if (omshm_take(list, OMSHM_CLAIM, 0, &record) != OMSHM_OK) {
            clock_step(HORIZON / 100);
            continue;
        }
        REQUIRE_OK(omshm_get_times(list, record.item, &times));
        REQUIRE_THAT(times.due_ns == record.value && times.due_ns <= wall_time(),
                     "a timer is torn");
        book->states[number_in(&record)] |= ENDED;
        REQUIRE_OK(omshm_finish(list, record.item));
    }
}

/* Returns how many of the kills fell inside an update. */
static uint64_t storm_a_segment(void)
{
    const char *name = fresh_name();
    omshm *lists[KINDS];
    open_board(create_records(name, 16, CACHE_KEYS / 2, 0), lists);
    for (unsigned i = 0; i < LOCKS; i++)
        REQUIRE_OK(omshm_put_timed(lists[OWN], OMSHM_TAIL, NO_BYTES, NO_BYTES, 0, 0,
                                   (omshm_times){UINT64_MAX, 0}, &book->locks[i]));
    replace_the_killed(WORKERS, KILLS_A_SEGMENT, start_worker, name);
    REQUIRE_OK(omshm_check(lists[OWN]));
    for (unsigned kind = PLAIN; kind < KINDS; kind++)
        audit_timers(lists[kind]);
    for (; book->timers > 0; book->states[book->timers--] = 0)
        REQUIRE_THAT(book->states[book->timers] != SCHEDULED, "timer %" PRIu64 " is lost",
                     (uint64_t)book->timers);
    clock_step(HORIZON);
    REQUIRE_OK(omshm_expire(lists[OWN]));
    REQUIRE_EQUAL(length_in(lists[OWN]), LOCKS);
    uint64_t repairs = stats_of(lists[OWN]).recoveries;
    REQUIRE(stats_of(lists[OWN]).data_bytes == 0 && omshm_check(lists[OWN]) == OMSHM_OK);
    close_board(lists);
    REQUIRE_OK(omshm_unlink(name));
    return repairs;
}

START_TEST(no_timer_is_lost_or_early_and_no_lock_is_shared_in_a_storm_of_kills)
{
    book = shared_memory(sizeof *book);
    clock_stop_at(20000 * DAY);
    storm_in_rounds(1000, KILLS_A_SEGMENT, storm_a_segment);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 300 + (double)setting("OMSHM_TEST_KILLS", 0) / 20);
    tcase_add_test(tests, no_timer_is_lost_or_early_and_no_lock_is_shared_in_a_storm_of_kills);
}
