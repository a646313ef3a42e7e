/* Due times and expiry: what they cost, in steps and in memory, and how sleepers learn of them. */
#include "board.h"
#include "clock.h"
#include "crash_points.h"

#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define START (20000 * DAY)
#define HOUR (3600 * SECOND)

static omshm_record record = OMSHM_RECORD_INIT;

static uint64_t next_deadline;
static void (*before_the_next_look)(void); /* at the wall clock */
static bool keeps_up; /* with the work that goes by the time, which would blur the steps */

/* NOLINTBEGIN(*reserved-identifier, *identifier-naming, cert-dcl*): the linker's names */
bool __real_omi_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t until,
                           uint32_t bits);
bool __wrap_omi_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t until,
                           uint32_t bits);
uint64_t __real_omi_wall_ns(void);
uint64_t __wrap_omi_wall_ns(void);
uint64_t __real_omi_trim_in_passing(void *writer);
uint64_t __wrap_omi_trim_in_passing(void *writer);
uint64_t omi_now_ns(void);

uint64_t __wrap_omi_wall_ns(void)
{
    void (*action)(void) = before_the_next_look;
    if (action != NULL) {
        before_the_next_look = NULL;
        action();
    }
    return __real_omi_wall_ns();
}

uint64_t __wrap_omi_trim_in_passing(void *writer)
{
    return keeps_up ? __real_omi_trim_in_passing(writer) : 0;
}

bool __wrap_omi_futex_wait(_Atomic uint32_t *word, uint32_t expected, uint64_t until, uint32_t bits)
{
    if (next_deadline == UINT64_MAX) {
        uint64_t now = omi_now_ns();
        next_deadline = until > now ? until - now : 0;
        clock_step((int64_t)HOUR);
    }
    return __real_omi_futex_wait(word, expected, until, bits);
}
/* NOLINTEND(*reserved-identifier, *identifier-naming, cert-dcl*) */

static int put_timed(omshm *list, uint32_t key, uint64_t value, unsigned flags, omshm_times times)
{
    return omshm_put_timed(list, OMSHM_TAIL, sample_key(key), sample_data(key, 20), value, flags,
                           times, &record.item);
}

static omshm_item delay(omshm *list, uint64_t due)
{
    REQUIRE_OK(put_timed(list, 0, due, 0, (omshm_times){due, 0}));
    return record.item;
}

static void put_expiring(omshm *list, uint32_t first_key, uint32_t count, uint64_t expires)
{
    for (uint32_t key = first_key; key < first_key + count; key++)
        REQUIRE_OK(put_timed(list, key, key, 0, (omshm_times){0, expires}));
}

static omshm *open_any(unsigned kind)
{
    return open_kind(create_records(fresh_name(), 16, 0, 0), kind);
}

/* ---- Costs ---- */

static void let_a_claimant_die(omshm *list)
{
    pid_t child = start_child();
    if (child == 0) {
        take_one(list, OMSHM_CLAIM);
        kill_self();
    }
    REQUIRE(was_killed(child));
    REQUIRE_OK(omshm_maintain(list, 0, 0));
}

/* The most that one take costs: the first of all, later ones, and those after a claimant's death.
 */
static uint64_t steps_to_pass(unsigned kind, unsigned pending)
{
    omshm *list = open_any(kind);
    for (unsigned i = 0; i < pending; i++)
        delay(list, START + HOUR + random_below(HOUR));
    uint64_t most = 0;
    for (unsigned round = 0; round < 60; round++) {
        REQUIRE_OK(put_timed(list, 0, UINT64_MAX, 0, (omshm_times){0, 0}));
        omshm_item ready = record.item;
        if (round % 20 == 19)
            let_a_claimant_die(list);
        uint64_t before = steps_taken();
        REQUIRE_EQUAL(take_one(list, 0)->item, ready);
        REQUIRE_STATUS(omshm_take(list, 0, 0, NULL), OMSHM_EEMPTY);
        most = steps_taken() - before > most ? steps_taken() - before : most;
        delay(list, START + HOUR + random_below(HOUR));
    }
    REQUIRE_OK(omshm_check(list));
    return most;
}

START_TEST(no_take_pays_for_the_items_that_are_not_due)
{
    clock_stop_at(START);
    REQUIRE(steps_to_pass((unsigned)_i, 100000) < 3 * steps_to_pass((unsigned)_i, 1000));
}
END_TEST

START_TEST(items_fall_due_one_by_one_or_all_at_once_at_little_cost)
{
    clock_stop_at(START);
    omshm *list = open_any(_i ? PLAIN : OWN);
    omshm_item first = delay(list, START + HOUR);
    for (uint64_t i = 0; i < 100003; i++)
        delay(list, START + 1 + i * 7919 % 100003);
    uint64_t before = steps_taken();
    for (uint64_t i = 1; i <= 1000; i++) {
        clock_stop_at(START + i);
        REQUIRE_EQUAL(take_one(list, 0)->value, START + i);
    }
    REQUIRE_THAT(steps_taken() - before < 300000, "%lu steps", steps_taken() - before);
    clock_stop_at(START + HOUR);
    before = steps_taken();
    REQUIRE_EQUAL(take_one(list, 0)->item, first);
    REQUIRE(steps_taken() - before < 1000);
    REQUIRE_OK(omshm_check(list));
}
END_TEST

START_TEST(rescheduling_without_end_takes_no_more_memory)
{
    clock_stop_at(START);
    omshm *list = open_any(SORTED);
    for (unsigned i = 0; i < 1000; i++)
        delay(list, START + HOUR + random_below(HOUR));
    uint64_t bytes = 0;
    for (unsigned i = 0; i < 200000; i++) {
        uint64_t due = START + HOUR + random_below(HOUR);
        REQUIRE_OK(put_timed(list, 1, due, OMSHM_REPLACE, (omshm_times){due, due + HOUR}));
        REQUIRE_OK(omshm_set_times(list, record.item, (omshm_times){due + 1, i % 2 ? due : 0}));
        bytes = i == 1000 ? stats_of(list).bytes : bytes;
    }
    REQUIRE(stats_of(list).bytes <= bytes);
    REQUIRE_OK(omshm_check(list));
}
END_TEST

START_TEST(a_segment_has_no_memory_for_times_until_an_item_has_one)
{
    const char *name = fresh_name();
    omshm *om = create_records(name, 200000, 0, 0);
    uint64_t bytes = stats_of(om).bytes;
    free(fill(om, 190000));
    for (unsigned i = 0; i < 1000; i++)
        REQUIRE_OK(i % 9 ? omshm_take(om, OMSHM_CLAIM, 0, &record)
                         : put_sample(om, 0, 0, 0, 0, NULL));
    omshm_close(attach(name, OMSHM_POPULATE));
    REQUIRE(omshm_check(om) == OMSHM_OK && omshm_expire(om) == OMSHM_OK);
    REQUIRE(stats_of(om).bytes < bytes + 20000);
    REQUIRE_OK(omshm_set_times(om, record.item, (omshm_times){1, 0}));
    REQUIRE(stats_of(om).bytes > bytes + 150000 && stats_of(om).bytes < bytes + 300000);
}
END_TEST

/* Its loops have one lifetime for all, and one for each. */
START_TEST(a_cache_that_is_only_written_to_stays_near_its_live_entries)
{
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    for (uint32_t key = 1; key <= 300000; key++) {
        clock_stop_at(START + key);
        put_expiring(om, key, 1, START + key + (_i ? 1 + random_below(40000) : 20000));
        REQUIRE(key % 1000 != 0 || length_in(om) < 24000);
    }
    REQUIRE(stats_of(om).expired > 270000);
    require_no_leak(om);
}
END_TEST

START_TEST(a_burst_that_expires_at_once_is_freed_in_small_steps)
{
    clock_stop_at(START);
    omshm *om = create_records(fresh_name(), 16, _i ? 200000 : 0, 0);
    put_expiring(om, 1, 200000, START + HOUR);
    clock_stop_at(START + HOUR);
    for (uint32_t key = 200001; key <= 230000; key++) {
        uint64_t before = steps_taken();
        REQUIRE_OK(put_timed(om, key, 0, 0, (omshm_times){0, 0}));
        REQUIRE_THAT(steps_taken() - before < 30000, "%lu steps", steps_taken() - before);
    }
    REQUIRE(length_in(om) == 30000 && stats_of(om).expired == 200000);
}
END_TEST

/* ---- Room ---- */

enum bound { CAPACITY, BYTES, LIST_LIMIT, BOUNDS };

/* It is full, and the later half has expired. */
static omshm *fill_with_half_expired(enum bound bound)
{
    clock_stop_at(START);
    omshm *list = create_records(fresh_name(), 16, bound == CAPACITY ? 1000 : 0, 0);
    if (bound == LIST_LIMIT)
        REQUIRE_OK(omshm_set_limits(list = open_kind(list, PLAIN), 1000, 0));
    for (unsigned i = 0; i < 1000; i++)
        REQUIRE_OK(put_timed(list, 0, i, 0, (omshm_times){0, START + (i < 500 ? DAY : HOUR)}));
    if (bound == BYTES)
        REQUIRE_OK(omshm_set_limits(list, 0, stats_of(list).used_bytes));
    REQUIRE_STATUS(put_timed(list, 0, 0, 0, (omshm_times){0, 0}), OMSHM_EFULL);
    clock_stop_at(START + HOUR);
    return list;
}

START_TEST(all_that_has_expired_goes_before_a_put_evicts_or_is_refused)
{
    unsigned flags = _i % 2 ? OMSHM_EVICT : 0;
    omshm *list = fill_with_half_expired((enum bound)(_i / 2));
    for (unsigned i = 0; i < 500; i++)
        REQUIRE_OK(put_timed(list, 0, 1000, flags, (omshm_times){0, 0}));
    REQUIRE(stats_of(list).evictions == 0 && stats_of(list).expired == 500);
    REQUIRE_STATUS(put_timed(list, 0, 1000, flags, (omshm_times){0, 0}),
                   flags ? OMSHM_OK : OMSHM_EFULL);
    REQUIRE_EQUAL(take_one(list, 0)->value, flags != 0);
}
END_TEST

START_TEST(what_has_expired_makes_room_for_an_insert_a_waiter_and_a_watch)
{
    REQUIRE_OK(omshm_insert_before(fill_with_half_expired((enum bound)_i), OMSHM_TAIL, 0, NULL));
    REQUIRE_OK(omshm_wait_room(fill_with_half_expired((enum bound)_i), 400, 20000, 0));
    omshm *list = fill_with_half_expired((enum bound)_i);
    int fd;
    clock_stop_at(START);
    REQUIRE_OK(omshm_watch(list, OMSHM_ON_ROOM, &fd));
    clock_stop_at(START + HOUR);
    REQUIRE_EQUAL(poll(&(struct pollfd){fd, POLLIN, 0}, 1, -1), 1);
    REQUIRE(stats_of(list).expired > 0);
}
END_TEST

static omshm *contested;

static void let_another_sweep(void)
{
    pid_t child = start_child();
    if (child == 0)
        _exit(omshm_expire(contested));
    join_child(child);
}

START_TEST(a_put_finds_the_room_that_another_has_swept_free)
{
    contested = fill_with_half_expired((enum bound)(_i / 2));
    before_the_next_look = let_another_sweep;
    REQUIRE_OK(put_timed(contested, 0, 0, _i % 2 ? OMSHM_EVICT : 0, (omshm_times){0, 0}));
    REQUIRE(before_the_next_look == NULL && stats_of(contested).evictions == 0);
}
END_TEST

START_TEST(a_waiting_consumer_frees_a_burst_that_has_expired)
{
    clock_stop_at(START);
    omshm *om = open_any(OWN);
    put_expiring(om, 1, 50000, START + HOUR);
    clock_stop_at(START + HOUR);
    keeps_up = true;
    while (length_in(om) != 0)
        REQUIRE_STATUS(omshm_take(om, 0, 300, NULL), OMSHM_EEMPTY);
}
END_TEST

START_TEST(a_full_list_does_not_wait_until_the_others_are_swept)
{
    clock_stop_at(START);
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    omshm *list = open_kind(om, PLAIN);
    put_expiring(om, 1, 100000, START + HOUR);
    REQUIRE_OK(omshm_set_limits(list, 100, 0));
    put_expiring(list, 100001, 99, START + DAY);
    put_expiring(list, 100100, 1, START + HOUR);
    clock_stop_at(START + HOUR);
    REQUIRE_OK(put_timed(list, 0, 0, OMSHM_EVICT, (omshm_times){0, 0}));
    REQUIRE_EQUAL(stats_of(om).evictions, 0);
    REQUIRE_STATUS(put_timed(list, 0, 0, 0, (omshm_times){0, 0}), OMSHM_EFULL);
    REQUIRE(stats_of(om).expired < 5000);
}
END_TEST

START_TEST(an_eviction_passes_over_what_is_not_due)
{
    clock_stop_at(START);
    omshm *om = create_records(fresh_name(), 16, 300, 0);
    for (unsigned i = 0; i < 300; i++)
        delay(om, START + (i == 150 ? HOUR : DAY));
    REQUIRE_STATUS(put_timed(om, 0, 0, OMSHM_EVICT, (omshm_times){0, 0}), OMSHM_EFULL);
    clock_stop_at(START + HOUR);
    REQUIRE_OK(put_timed(om, 0, 7, OMSHM_EVICT, (omshm_times){0, 0}));
    REQUIRE(take_one(om, 0)->value == 7 && length_in(om) == 299);
}
END_TEST

START_TEST(an_item_that_is_never_due_keeps_its_place)
{
    omshm *om = open_any(OWN);
    omshm_item first = delay(om, UINT64_MAX);
    free(fill(om, 100));
    while (omshm_take(om, 0, 0, NULL) == OMSHM_OK)
        continue;
    REQUIRE(omshm_check(om) == OMSHM_OK &&
            omshm_set_times(om, first, (omshm_times){1, UINT64_MAX}) == OMSHM_OK);
    REQUIRE_EQUAL(take_one(om, 0)->item, first);
}
END_TEST

START_TEST(a_claimed_item_expires_only_when_its_claim_ends)
{
    clock_stop_at(START);
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    put_expiring(om, 1, 1, START + HOUR);
    pid_t claimant = start_child();
    if (claimant == 0) {
        take_one(om, OMSHM_CLAIM);
        stop_self();
    }
    REQUIRE(has_stopped(claimant));
    clock_stop_at(START + DAY);
    REQUIRE(omshm_expire(om) == OMSHM_OK && omshm_check(om) == OMSHM_OK);
    REQUIRE_OK(omshm_lookup(om, sample_key(1), 0, &record));
    kill_child(claimant);
    REQUIRE_STATUS(omshm_lookup(om, sample_key(1), 0, &record), OMSHM_ENOKEY);
    while (length_in(om) != 0)
        REQUIRE_OK(_i ? omshm_maintain(om, 0, 0) : omshm_expire(om));
    REQUIRE_EQUAL(stats_of(om).expired, 1);
}
END_TEST

/* ---- Sleepers ---- */

/* A child that exits once it has taken an item, which must be due. */
static pid_t start_consumer(omshm *list, bool polls)
{
    pid_t child = start_child();
    if (child == 0) {
        int fd = -1;
        REQUIRE(!polls || omshm_watch(list, OMSHM_ON_READY, &fd) == OMSHM_OK);
        while (omshm_take(list, 0, polls ? 0 : -1, &record) != OMSHM_OK) {
            REQUIRE(poll(&(struct pollfd){fd, POLLIN, 0}, 1, -1) == 1);
            REQUIRE(read(fd, &(uint64_t){0}, 8) == 8);
        }
        _exit(record.value > wall_time());
    }
    await_sleep(child);
    return child;
}

START_TEST(each_item_that_falls_due_reaches_a_sleeper)
{
    omshm *list = open_any(_i / 2 ? SORTED : OWN);
    delay(list, wall_time() + DAY);
    for (unsigned i = 0; i < 12; i++)
        start_consumer(list, _i % 2);
    for (unsigned i = 0; i < 12; i++)
        delay(list, wall_time() + random_below(40 * MILLISECOND));
    for (unsigned i = 0; i < 12; i++)
        join_child(-1);
    REQUIRE_EQUAL(length_in(list), 1);
}
END_TEST

START_TEST(a_sleep_ends_when_the_first_item_is_due)
{
    clock_stop_at(START);
    omshm *om = open_any(OWN);
    delay(om, START + DAY);
    omshm_item soon = delay(om, START + 3 * MILLISECOND);
    next_deadline = UINT64_MAX;
    REQUIRE(omshm_take(om, 0, -1, &record) == OMSHM_OK && record.item == soon);
    REQUIRE(next_deadline <= 3 * MILLISECOND);
}
END_TEST

START_TEST(a_step_of_the_clock_hangs_no_sleeper)
{
    clock_step(0);
    omshm *om = open_any(OWN);
    delay(om, wall_time() + DAY);
    pid_t consumer = start_consumer(om, _i);
    clock_step((int64_t)DAY);
    join_child(consumer);

    clock_stop_at(START);
    delay(om, START + MILLISECOND);
    consumer = start_consumer(om, _i);
    clock_stop_at(START - DAY);
    REQUIRE_STATUS(omshm_take(om, 0, 20, NULL), OMSHM_EEMPTY);
    delay(om, START - DAY);
    join_child(consumer);
    consumer = start_consumer(om, _i);
    clock_stop_at(START + MILLISECOND);
    join_child(consumer);

    REQUIRE_OK(put_timed(om, 0, 0, 0, (omshm_times){0, START + 2 * MILLISECOND}));
    clock_stop_at(START + DAY);
    consumer = start_consumer(om, _i);
    clock_stop_at(START);
    join_child(consumer);
}
END_TEST

START_TEST(a_descriptor_tells_again_of_a_time_that_comes_twice)
{
    clock_stop_at(START);
    omshm *om = open_any(OWN);
    int fd;
    delay(om, START + MILLISECOND);
    REQUIRE_OK(omshm_watch(om, OMSHM_ON_READY, &fd));
    for (int round = 0; round < 2; round++) {
        clock_stop_at(START + MILLISECOND);
        REQUIRE(poll(&(struct pollfd){fd, POLLIN, 0}, 1, -1) == 1 &&
                read(fd, &(uint64_t){0}, 8) == 8);
        clock_stop_at(START);
        REQUIRE_STATUS(omshm_take(om, 0, 1, NULL), OMSHM_EEMPTY);
    }
}
END_TEST

START_TEST(a_sleeper_gets_what_is_released_with_a_delay_or_brought_forward)
{
    omshm *om = open_any(OWN);
    for (unsigned i = 0; i < 200; i++)
        delay(om, wall_time() + DAY);
    omshm_item job = append(om, 0);
    take_one(om, OMSHM_CLAIM);
    pid_t consumer = start_consumer(om, _i);
    REQUIRE_OK(omshm_set_times(om, job, (omshm_times){wall_time() + 5 * MILLISECOND, 0}));
    REQUIRE_OK(omshm_release(om, job));
    join_child(consumer);
    REQUIRE(omshm_next(om, OMSHM_HEAD, &job) == OMSHM_OK && omshm_set(om, job, 0) == OMSHM_OK);
    consumer = start_consumer(om, _i);
    REQUIRE_OK(omshm_set_times(om, job, (omshm_times){0, 0}));
    join_child(consumer);
}
END_TEST

/* ---- Claims as locks ---- */

/* Items whose indices are 64 apart share a queue. The counts are changed in two steps. */
START_TEST(a_claim_on_one_item_is_a_lock)
{
    omshm *om = open_any(OWN);
    omshm_item *items = fill(om, 65);
    omshm_item locks[] = {items[0], items[_i ? 64 : 0]};
    for (unsigned i = 0; i < 12; i++) {
        if (start_child() != 0)
            continue;
        for (unsigned round = 0; round < 300; round++) {
            REQUIRE_OK(omshm_claim(om, locks[i % 2], -1, &record));
            if (round % 30 == 0)
                sleep_ms(1);
            REQUIRE_OK(omshm_set(om, record.item, record.value + 1));
            if (round < 299) /* the last is left to the death */
                REQUIRE_OK(omshm_unclaim(om, record.item));
        }
        _exit(0);
    }
    for (unsigned i = 0; i < 12; i++)
        join_child(-1);
    REQUIRE(omshm_claim(om, locks[0], -1, &record) == OMSHM_OK &&
            record.value == (_i ? 1800 : 3600));
    free(items);
}
END_TEST

/* How many of a lock's first 600 claims the caller gets. */
static unsigned count_turns(omshm *om, omshm_item lock)
{
    for (unsigned turns = 0;; turns++) {
        REQUIRE_OK(omshm_claim(om, lock, -1, &record));
        if (record.claims > 600)
            return turns;
        sleep_ms(1);
        REQUIRE_OK(omshm_release(om, lock));
    }
}

START_TEST(those_who_claim_without_a_pause_take_turns)
{
    omshm *om = open_any(OWN);
    omshm_item lock = append(om, 0);
    REQUIRE_OK(omshm_claim(om, lock, 0, NULL));
    for (unsigned i = 0; i < 4; i++) {
        pid_t child = start_child();
        if (child == 0)
            _exit(count_turns(om, lock) < 15);
        await_sleep(child);
    }
    REQUIRE_OK(omshm_release(om, lock));
    for (unsigned i = 0; i < 4; i++)
        join_child(-1);
}
END_TEST

static void *replace_the_job(void *om)
{
    REQUIRE_OK(put_sample(om, 1, 2, 10, OMSHM_REPLACE, NULL));
    return NULL;
}

START_TEST(finish_spares_the_put_of_another_thread)
{
    omshm *om = open_any(OWN);
    omshm_item job = append_sample(om, 1, 1, 10);
    take_one(om, OMSHM_CLAIM);
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, replace_the_job, om) == 0 &&
            pthread_join(thread, NULL) == 0);
    REQUIRE_STATUS(omshm_finish(om, job), OMSHM_ECHANGED);
    REQUIRE_EQUAL(take_one(om, OMSHM_CLAIM)->value, 2);
    replace_the_job(om);
    REQUIRE(omshm_write(om, job, NO_BYTES) == OMSHM_OK && omshm_finish(om, job) == OMSHM_OK);
}
END_TEST

START_TEST(a_wait_for_a_claim_ends_with_the_time_or_the_item)
{
    omshm *om = open_any(OWN);
    omshm_item lock = append(om, 0);
    uint32_t pid;
    REQUIRE(omshm_claimant(om, lock, &pid) == OMSHM_OK && pid == 0);
    REQUIRE_OK(omshm_claim(om, lock, 0, NULL));
    REQUIRE(omshm_claimant(om, lock, &pid) == OMSHM_OK && pid == (uint32_t)getpid());
    REQUIRE_STATUS(omshm_claim(om, lock, 5, NULL), OMSHM_EEMPTY);
    REQUIRE_MESSAGE("stayed claimed for 5 ms");
    for (unsigned i = 0; i < 5; i++) {
        pid_t waiter = start_child();
        if (waiter == 0)
            _exit(omshm_claim(om, lock, -1, NULL) != OMSHM_ESTALE);
        await_sleep(waiter);
    }
    REQUIRE_OK(omshm_finish(om, lock));
    for (unsigned i = 0; i < 5; i++)
        join_child(-1);
    REQUIRE_STATUS(omshm_claim(om, OMSHM_TAIL, -1, NULL), OMSHM_EINVAL);
}
END_TEST

START_TEST(compare_write_loses_no_increment)
{
    omshm *om = open_any(OWN);
    uint64_t words[40] = {0};
    omshm_item item;
    REQUIRE_OK(
        omshm_put(om, OMSHM_TAIL, NO_BYTES, (omshm_bytes){words, sizeof words}, 0, 0, &item));
    for (unsigned i = 0; i < 4; i++) {
        if (start_child() != 0)
            continue;
        for (unsigned done = 0; done < 5000;) {
            REQUIRE_OK(omshm_read(om, item, &record));
            words[39] = ((const uint64_t *)record.data.data)[39] + 1;
            int status =
                omshm_compare_write(om, item, record.data, (omshm_bytes){words, sizeof words});
            REQUIRE(status == OMSHM_OK || status == OMSHM_ECHANGED);
            done += status == OMSHM_OK;
        }
        _exit(0);
    }
    for (unsigned i = 0; i < 4; i++)
        join_child(-1);
    REQUIRE_OK(omshm_read(om, item, &record));
    REQUIRE_EQUAL(((const uint64_t *)record.data.data)[39], 20000);
}
END_TEST

START_TEST(wrong_arguments_are_refused)
{
    const char *name = fresh_name();
    omshm *om = create_records(name, 16, 0, 0);
    omshm *plain = create_segment(fresh_name(), 16, 0);
    omshm *reader = attach(name, OMSHM_READONLY);
    omshm_item item = append_sample(om, 1, 1, 10);
    omshm_times times = {1, 0};
    omshm_bytes keys[] = {sample_key(1), {"", OMSHM_KEY_MAX + 1}};
    REQUIRE_STATUS(omshm_set_times(plain, item, times), OMSHM_EFEATURE);
    REQUIRE_STATUS(omshm_expire(plain), OMSHM_EFEATURE);
    REQUIRE_STATUS(omshm_claim(plain, item, 0, NULL), OMSHM_EFEATURE);
    REQUIRE_STATUS(omshm_set_times(reader, item, times), OMSHM_EREADONLY);
    REQUIRE_STATUS(omshm_lookup_many(reader, keys, 1, OMSHM_TOUCH, &record), OMSHM_EREADONLY);
    REQUIRE(omshm_lookup_many(reader, keys, 1, 0, &record) == OMSHM_OK && record.item == item);
    REQUIRE_STATUS(omshm_lookup_many(om, keys, 2, 0, &record), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_lookup_many(om, NULL, 1, 0, &record), OMSHM_EINVAL);
    REQUIRE_OK(omshm_lookup_many(om, NULL, 0, 0, NULL));
    REQUIRE_STATUS(omshm_get_times(om, item, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_claim(om, item, -2, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_claim(NULL, item, 0, NULL), OMSHM_EINVAL);
    REQUIRE_STATUS(omshm_compare_write(om, item, (omshm_bytes){NULL, 1}, NO_BYTES), OMSHM_EINVAL);
    for (unsigned i = 0; i < 1000; i++) {
        omshm_item stray = item + 1 + (random_bits() >> (1 + random_below(63)));
        REQUIRE_STATUS(omshm_get_times(reader, stray, &times), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_claimant(reader, stray, &(uint32_t){0}), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_set_times(om, stray, times), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_claim(om, stray, -1, NULL), OMSHM_ESTALE);
        REQUIRE_STATUS(omshm_finish(om, stray), OMSHM_ESTALE);
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, no_take_pays_for_the_items_that_are_not_due, 0, KINDS);
    tcase_add_loop_test(tests, items_fall_due_one_by_one_or_all_at_once_at_little_cost, 0, 2);
    tcase_add_test(tests, rescheduling_without_end_takes_no_more_memory);
    tcase_add_test(tests, a_segment_has_no_memory_for_times_until_an_item_has_one);
    tcase_add_loop_test(tests, a_cache_that_is_only_written_to_stays_near_its_live_entries, 0, 2);
    tcase_add_loop_test(tests, a_burst_that_expires_at_once_is_freed_in_small_steps, 0, 2);
    tcase_add_loop_test(tests, all_that_has_expired_goes_before_a_put_evicts_or_is_refused, 0,
                        2 * BOUNDS);
    tcase_add_loop_test(tests, what_has_expired_makes_room_for_an_insert_a_waiter_and_a_watch, 0,
                        BOUNDS);
    tcase_add_loop_test(tests, a_put_finds_the_room_that_another_has_swept_free, 0, 2 * BOUNDS);
    tcase_add_test(tests, a_waiting_consumer_frees_a_burst_that_has_expired);
    tcase_add_test(tests, a_full_list_does_not_wait_until_the_others_are_swept);
    tcase_add_test(tests, an_eviction_passes_over_what_is_not_due);
    tcase_add_test(tests, an_item_that_is_never_due_keeps_its_place);
    tcase_add_loop_test(tests, a_claimed_item_expires_only_when_its_claim_ends, 0, 2);
    tcase_add_loop_test(tests, each_item_that_falls_due_reaches_a_sleeper, 0, 4);
    tcase_add_test(tests, a_sleep_ends_when_the_first_item_is_due);
    tcase_add_loop_test(tests, a_step_of_the_clock_hangs_no_sleeper, 0, 2);
    tcase_add_loop_test(tests, a_sleeper_gets_what_is_released_with_a_delay_or_brought_forward, 0,
                        2);
    tcase_add_loop_test(tests, a_claim_on_one_item_is_a_lock, 0, 2);
    tcase_add_test(tests, a_descriptor_tells_again_of_a_time_that_comes_twice);
    tcase_add_test(tests, those_who_claim_without_a_pause_take_turns);
    tcase_add_test(tests, finish_spares_the_put_of_another_thread);
    tcase_add_test(tests, a_wait_for_a_claim_ends_with_the_time_or_the_item);
    tcase_add_test(tests, compare_write_loses_no_increment);
    tcase_add_test(tests, wrong_arguments_are_refused);
}
