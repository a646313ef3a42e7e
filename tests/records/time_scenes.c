/* The scenes of the crash test that have times. The ranges are tiny, and the clock stands still. */
#include "clock.h"
#include "crash_scenes.h"

#include <unistd.h>

#define NOW (20000 * DAY)
#define PAST (NOW - SECOND)
#define LATER (NOW + DAY)

/* Appends, or replaces the item with the key. */
static void put_timed(omshm *om, struct model *model, uint32_t key, uint64_t value,
                      omshm_times times)
{
    omshm_entry entry = {0, value};
    omshm_bytes data = sample_data(random_bits(), 30);
    size_t at = model_find(model, key);
    REQUIRE_OK(omshm_put_timed(om, OMSHM_TAIL, sample_key(key), data, value, OMSHM_REPLACE, times,
                               &entry.item));
    model->has_notes = true;
    if (at == model->count)
        model_put(model, at, entry);
    model->entries[at] = entry;
    model->notes[at].digest = digest_of(sample_key(key), data);
    model->notes[at].key = key;
    model->notes[at].times = times;
}

static void set_times(omshm *om, struct model *model, size_t at, omshm_times times)
{
    REQUIRE_OK(omshm_set_times(om, model->entries[at].item, times));
    model->has_notes = true;
    model->notes[at].times = times;
}

static void claim(omshm *om, struct model *model, size_t at)
{
    REQUIRE_OK(omshm_claim(om, model->entries[at].item, 0, NULL));
    model->has_notes = true;
    model->notes[at].claims++;
    acknowledge(model);
}

static void stop_the_clock(omshm *om, struct model *model)
{
    (void)om;
    (void)model;
    clock_stop_at(NOW);
}

static void put_and_replace(omshm *om, struct model *model)
{
    for (uint64_t i = 0; i < 3; i++) {
        put_timed(om, model, 1, i / 2, (omshm_times){LATER + i, i != 1 ? LATER - i : 0});
        acknowledge(model);
    }
    both_put(om, model, 0, 1, 10, OMSHM_REPLACE);
    acknowledge(model);
    both_delete(om, model, 0);
    acknowledge(model);
}

static void retry_with_a_delay(omshm *om, struct model *model)
{
    omshm_item item = model->entries[0].item;
    claim(om, model, 0);
    set_times(om, model, 0, (omshm_times){LATER, LATER});
    acknowledge(model);
    REQUIRE_OK(omshm_unclaim(om, item));
    model->notes[0].claims--;
    acknowledge(model);
    claim(om, model, 0);
    omshm *other = attach(scene_segment, 0);
    both_write(other, model, 0, 10);
    acknowledge(model);
    omshm_close(other);
    REQUIRE_STATUS(omshm_finish(om, item), OMSHM_ECHANGED);
    claim(om, model, 0);
    REQUIRE_OK(omshm_finish(om, item));
    model_take(model, 0);
    acknowledge(model);
}

/* Four closed groups, of which the first three have one item each. */
static void delay_four_groups(omshm *om, struct model *model)
{
    clock_stop_at(NOW);
    for (size_t at = 1; at <= 3; at++)
        for (int i = 0; i < 39; i++)
            both_delete(om, model, at);
    while (model->count > 5)
        both_delete(om, model, 5);
    for (size_t at = 0; at < model->count; at++)
        set_times(om, model, at, (omshm_times){LATER + at, 0});
}

static void bring_forward_and_take(omshm *om, struct model *model)
{
    set_times(om, model, 2, (omshm_times){PAST, 0});
    acknowledge(model);
    REQUIRE_EQUAL(take_one(om, 0)->item, model_take(model, 2).item);
    acknowledge(model);
    REQUIRE_STATUS(omshm_take(om, 0, 1, NULL), OMSHM_EEMPTY);
}

static void let_three_expire(omshm *om, struct model *model)
{
    clock_stop_at(PAST);
    for (size_t at = 0; at < 4; at++)
        set_times(om, model, at, (omshm_times){0, at < 3 ? NOW : LATER});
    clock_stop_at(NOW);
}

/* A sweep frees the items of a leaf from the last on. */
static void sweep_around_a_claim(omshm *om, struct model *model)
{
    clock_stop_at(PAST);
    omshm *other = attach(scene_segment, 0);
    claim(other, model, 0);
    clock_stop_at(NOW);
    REQUIRE_OK(omshm_expire(om));
    for (size_t at = 2; at > 0; at--) {
        model_take(model, at);
        acknowledge(model);
    }
    omshm_close(other);
    REQUIRE_OK(omshm_expire(om));
    model_take(model, 0);
    acknowledge(model);
}

static void step_back(omshm *om, struct model *model)
{
    clock_stop_at(NOW);
    REQUIRE_EQUAL(take_one(om, 0)->item, model_take(model, 3).item);
    acknowledge(model);
    clock_stop_at(PAST);
    REQUIRE_EQUAL(take_one(om, 0)->item, model_take(model, 0).item);
    acknowledge(model);
}

static void leave_a_dead_waiter(omshm *om, struct model *model)
{
    claim(om, model, 1);
    pid_t waiter = start_child();
    if (waiter == 0)
        _exit(omshm_claim(om, model->entries[1].item, -1, NULL));
    await_sleep(waiter);
    kill_child(waiter);
}

/* Items whose indices are two apart share a queue. */
static void wait_for_two_locks(omshm *om, struct model *model)
{
    both_delete(om, model, 1);
    acknowledge(model);
    for (size_t at = 0; at < 2; at++) {
        claim(om, model, at);
        REQUIRE_STATUS(omshm_claim(om, model->entries[at].item, 1, NULL), OMSHM_EEMPTY);
    }
    for (size_t at = 0; at < 2; at++) {
        REQUIRE_STATUS(omshm_claim(om, model->entries[at].item, 1, NULL), OMSHM_EEMPTY);
        REQUIRE_OK(omshm_release(om, model->entries[at].item));
    }
}

#define TIMES .has_records = true

const struct scene time_scenes[] = {
    {"timed puts", 16, TIMES, .prepare = stop_the_clock, .act = put_and_replace},
    {"a retry", 16, TIMES, .items = 1, .prepare = stop_the_clock, .act = retry_with_a_delay},
    {"spans with times", 400, TIMES, .items = 130, .prepare = delay_four_groups,
     .act = bring_forward_and_take},
    {"sweeps", 16, TIMES, .items = 4, .prepare = let_three_expire, .act = sweep_around_a_claim,
     .batch = 2},
    {"a step back", 16, TIMES, .items = 4, .prepare = let_three_expire, .act = step_back},
    {"locks", 16, TIMES, .items = 3, .prepare = leave_a_dead_waiter, .act = wait_for_two_locks},
};

const size_t time_scene_count = COUNT_OF(time_scenes);
