/* Races that a storm would seldom hit. Each is made to happen at every store of a call in turn. */

#include "crash_points.h"
#include "engine/registry.h"
#include "memory/cells.h"
#include "samples.h"

#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <unistd.h>

#define CELL 64U

static const char *name;
static omshm *om, *other;
static omshm_item first;
static omshm_record record = OMSHM_RECORD_INIT;

static void begin(uint64_t max_bytes)
{
    om = create_records(name, 500, 0, max_bytes);
    other = attach_with_timeout(name, 1);
}

static void end(void)
{
    omshm_close(other);
    require_no_leak(om);
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(name));
}

static void *(*intruder)(void *);
static bool has_intruded;

static void intrude(void)
{
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, intruder, NULL) == 0);
    pthread_join(thread, NULL);
    has_intruded = true;
}

/* Runs another thread before the nth store of `work`. False if there are not so many. */
static bool intrudes_at(uint64_t nth, void *(*other_work)(void *), void (*work)(void))
{
    intruder = other_work;
    has_intruded = false;
    crash_arm(nth, NULL, intrude);
    work();
    crash_arm(0, NULL, NULL);
    return has_intruded;
}

static void require_done_or_kept_out(int status)
{
    REQUIRE_THAT(status == OMSHM_OK || status == OMSHM_ETIMEDOUT, "%s", omshm_errmsg());
}

/* The capacity, the buckets and the cells all pass the caller's view. */
static void *grow_everything(void *unused)
{
    require_done_or_kept_out(omshm_reserve(other, 2000));
    require_done_or_kept_out(omshm_maintain(other, 10, 0));
    return unused;
}

static void put_and_delete(void)
{
    append_sample(om, 100, 0, 400 * CELL);
    REQUIRE_OK(omshm_delete(om, first));
}

START_TEST(a_call_outlasts_growth_at_any_store)
{
    name = fresh_name();
    bool intruded = true;
    for (uint64_t nth = 1; intruded; nth++) {
        begin(0);
        first = append_sample(om, 1, 1, 10);
        for (uint32_t key = 2; key < 9; key++)
            append_sample(om, key, key, 100 * CELL);
        intruded = intrudes_at(nth, grow_everything, put_and_delete);
        REQUIRE_OK(omshm_check(om));
        end();
    }
}
END_TEST

static void *put_a_small_one(void *unused)
{
    int status = put_sample(other, 0, 0, 10, 0, NULL);
    if (status != OMSHM_EFULL) /* the caller, who stands still, may have all the rest */
        require_done_or_kept_out(status);
    return unused;
}

static void put_half_of_the_rest(void)
{
    append_sample(om, 0, 0, 49 * CELL);
}

START_TEST(a_put_gets_the_room_that_another_keeps_setting_aside)
{
    name = fresh_name();
    bool intruded = true;
    for (uint64_t nth = 1; intruded; nth++) {
        begin(10000 * CELL);
        append_sample(om, 0, 0, 9899 * CELL);
        append_sample(other, 0, 0, 10);
        intruded = intrudes_at(nth, put_a_small_one, put_half_of_the_rest);
        end();
    }
}
END_TEST

static omshm_item job;

/* The new item takes the job's index. */
static void *finish_the_job_and_put_another(void *unused)
{
    if (omshm_delete(other, job) == OMSHM_OK)
        require_done_or_kept_out(omshm_insert_before(other, OMSHM_TAIL, 0, NULL));
    return unused;
}

static void enlarge_the_first(void)
{
    REQUIRE_OK(put_sample(om, 1, 1, 5 * CELL, OMSHM_REPLACE | OMSHM_EVICT, NULL));
}

START_TEST(an_eviction_goes_on_though_a_claimed_item_that_it_has_passed_is_deleted)
{
    name = fresh_name();
    bool intruded = true;
    for (uint64_t nth = 1; intruded; nth++) {
        begin(10 * CELL);
        first = append_sample(om, 1, 1, 0);
        job = append(om, 0);
        REQUIRE_EQUAL(take_one(other, OMSHM_CLAIM | OMSHM_BACK)->item, job);
        while (put_sample(om, 0, 0, 10, 0, NULL) == OMSHM_OK)
            continue;
        intruded = intrudes_at(nth, finish_the_job_and_put_another, enlarge_the_first);
        end();
    }
}
END_TEST

static void *claim_and_close(void *unused)
{
    omshm *claimant = attach_with_timeout(name, 1);
    require_done_or_kept_out(omshm_take(claimant, OMSHM_CLAIM | OMSHM_BACK, 0, &record));
    omshm_close(claimant);
    require_done_or_kept_out(omshm_maintain(other, 0, 0));
    return unused;
}

static void intrude_between_turns(void)
{
    intrude();
    crash_arm(1, "engine/turn.h", intrude_between_turns);
}

/* Each lapse voids the marks that the take has made. */
START_TEST(a_take_crosses_many_claims_while_claimants_keep_closing)
{
    name = fresh_name();
    begin(0);
    free(fill(om, 2200));
    for (int i = 0; i < 2000; i++)
        take_one(om, OMSHM_CLAIM);
    intruder = claim_and_close;
    intrude_between_turns();
    REQUIRE_EQUAL(take_one(om, 0)->value, 2000);
    crash_arm(0, NULL, NULL);
    REQUIRE(stats_of(om).lapsed > 1 && stats_of(om).lapsed < 20);
}
END_TEST

static bool dies_at(uint64_t nth, void (*work)(void))
{
    pid_t child = start_child();
    if (child == 0) {
        crash_arm(nth, NULL, kill_self);
        work();
        _exit(0);
    }
    return was_killed(child);
}

static void delete_the_first(void)
{
    REQUIRE_OK(omshm_delete(om, first));
}

/* The put needs no lock that the dead has held. */
START_TEST(a_put_gets_the_room_that_a_dead_deleter_has_freed)
{
    name = fresh_name();
    bool died = true;
    for (uint64_t nth = 1; died; nth++) {
        begin(1000 * CELL);
        first = append_sample(om, 0, 0, 900 * CELL);
        free(fill(om, 200));
        died = dies_at(nth, delete_the_first);
        int expected = omshm_read(om, first, &record) == OMSHM_OK ? OMSHM_EFULL : OMSHM_OK;
        REQUIRE_STATUS(put_sample(om, 0, 0, 500 * CELL, 0, NULL), expected);
        end();
    }
}
END_TEST

static sem_t rival_may_go, rival_has_the_room;
static unsigned turns_to_lose;

static void pause_if_supplied(void)
{
    while (turns_to_lose != 0 && !is_in_turn(omi_thread_writers->slot) &&
           credit_of(&omi_thread_writers->slot->caches[POOL_CELLS]) > 0) {
        sem_post(&rival_has_the_room);
        sem_wait(&rival_may_go);
    }
    crash_arm(1, "engine/turn.h", pause_if_supplied);
}

static void *put_as_the_rival(void *unused)
{
    sem_wait(&rival_may_go);
    crash_arm(1, "engine/turn.h", pause_if_supplied);
    REQUIRE_OK(put_sample(other, 0, 0, 10, OMSHM_EVICT, NULL));
    return unused;
}

static void lose_the_room(void)
{
    if (!is_in_turn(omi_thread_writers->slot)) {
        sem_post(&rival_may_go);
        sem_wait(&rival_has_the_room);
        turns_to_lose--;
    }
    crash_arm(turns_to_lose != 0, "engine/turn.h", lose_the_room);
}

START_TEST(an_evicting_put_outlasts_a_rival_that_takes_the_room_and_writes_nothing)
{
    name = fresh_name();
    begin(CELL);
    pthread_t rival;
    REQUIRE(sem_init(&rival_may_go, 0, 0) == 0 && sem_init(&rival_has_the_room, 0, 0) == 0 &&
            pthread_create(&rival, NULL, put_as_the_rival, NULL) == 0);
    turns_to_lose = 100;
    crash_arm(1, "engine/turn.h", lose_the_room);
    REQUIRE_OK(put_sample(om, 0, 0, 10, OMSHM_EVICT, NULL));
    REQUIRE_EQUAL(turns_to_lose, 0);
    sem_post(&rival_may_go);
    pthread_join(rival, NULL);
    end();
}
END_TEST

static void take_a_job(void)
{
    take_one(om, 0);
}

START_TEST(jobs_return_though_the_process_that_ends_their_claims_dies)
{
    name = fresh_name();
    bool died = true;
    for (uint64_t nth = 1; died; nth++) {
        begin(0);
        omshm *claimant = attach(name, 0);
        for (uint32_t key = 1; key <= 3; key++) {
            append_sample(om, key, key, 10);
            take_one(claimant, OMSHM_CLAIM);
        }
        REQUIRE_STATUS(omshm_take(om, 0, 0, NULL), OMSHM_EEMPTY); /* which leaves a mark */
        omshm_close(claimant);
        died = dies_at(nth, take_a_job);
        REQUIRE_OK(omshm_take(om, 0, 5000, &record));
        REQUIRE(record.value <= 2);
        end();
    }
}
END_TEST

/* Whenever the item is not claimed, its value is the number of its claims. */
START_TEST(a_read_has_the_value_and_the_claim_of_one_instant)
{
    name = fresh_name();
    begin(0);
    first = append_sample(om, 1, 0, 10);
    pid_t worker = start_child();
    if (worker == 0) {
        for (;;) {
            REQUIRE_OK(omshm_set(om, first, take_one(om, OMSHM_CLAIM)->claims));
            REQUIRE_OK(omshm_release(om, first));
        }
    }
    for (uint64_t reads = 0; reads < 3000000 || record.claims < 100000; reads++) {
        REQUIRE_OK(omshm_read(om, first, &record));
        REQUIRE(record.state == OMSHM_RECORD_CLAIMED || record.value == record.claims);
    }
    kill_child(worker);
    end();
}
END_TEST

static void *put_the_same_key(void *unused)
{
    int status = put_sample(other, 2, 0, 100, OMSHM_REPLACE, NULL);
    REQUIRE(status == OMSHM_OK || status == OMSHM_ETIMEDOUT || status == OMSHM_EFULL);
    return unused;
}

static void put_a_key(void)
{
    REQUIRE_OK(put_sample(om, 2, 0, 100, OMSHM_REPLACE, NULL));
}

START_TEST(a_put_needs_no_room_once_another_has_put_its_key)
{
    name = fresh_name();
    bool has_raced = true;
    for (uint64_t nth = 1; has_raced; nth++) {
        om = create_records(name, 2, _i == 0 ? 2 : 0, _i == 0 ? 0 : 4 * CELL);
        other = attach_with_timeout(name, 1);
        REQUIRE_OK(put_sample(other, 1, 0, 100, 0, NULL));
        has_raced = intrudes_at(nth, put_the_same_key, put_a_key);
        end();
    }
}
END_TEST

START_TEST(a_growth_that_is_cut_short_confuses_no_earlier_attachment)
{
    name = fresh_name();
    bool died = true;
    for (uint64_t nth = 1; died; nth++) {
        begin(0);
        first = append_sample(om, 1, 0, 10);
        pid_t grower = start_child();
        if (grower == 0) {
            crash_arm(nth, "grow.c", kill_self);
            _exit(omshm_reserve(om, 2000));
        }
        died = was_killed(grower);
        omshm *later = attach(name, 0);
        REQUIRE_OK(omshm_maintain(later, 0, 0));
        omshm_close(later);
        REQUIRE_OK(omshm_lookup(om, sample_key(1), 0, &record));
        end();
    }
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_call_outlasts_growth_at_any_store);
    tcase_add_loop_test(tests, a_put_needs_no_room_once_another_has_put_its_key, 0, 2);
    tcase_add_test(tests, a_growth_that_is_cut_short_confuses_no_earlier_attachment);
    tcase_add_test(tests, a_put_gets_the_room_that_another_keeps_setting_aside);
    tcase_add_test(tests, an_eviction_goes_on_though_a_claimed_item_that_it_has_passed_is_deleted);
    tcase_add_test(tests, a_take_crosses_many_claims_while_claimants_keep_closing);
    tcase_add_test(tests, a_put_gets_the_room_that_a_dead_deleter_has_freed);
    tcase_add_test(tests, an_evicting_put_outlasts_a_rival_that_takes_the_room_and_writes_nothing);
    tcase_add_test(tests, jobs_return_though_the_process_that_ends_their_claims_dies);
    tcase_add_test(tests, a_read_has_the_value_and_the_claim_of_one_instant);
}
