/* The scenes of the crash test that have records. The ranges are tiny. */
#include "crash_scenes.h"

static void put_at(omshm *om, struct model *model, size_t at, uint32_t key, size_t size,
                   unsigned flags)
{
    both_put(om, model, at, key, size, flags);
    acknowledge(model);
}

static size_t take(omshm *om, struct model *model, unsigned flags)
{
    size_t at = both_take(om, model, flags);
    acknowledge(model);
    return at;
}

static void put_five(omshm *om, struct model *model)
{
    for (uint32_t key = 1; key <= 5; key++)
        both_put(om, model, model->count, key, 100, 0);
}

static void put_new(omshm *om, struct model *model)
{
    put_at(om, model, model->count, 9, 100, 0);
    put_at(om, model, 0, 0, 10, 0);
}

/* With these ranges its version comes round, and every other is held. */
static void replace_often(omshm *om, struct model *model)
{
    for (int i = 0; i < 3; i++)
        put_at(om, model, 0, 2, 150, OMSHM_REPLACE);
    both_write(om, model, 1, 0);
    acknowledge(model);
}

static void remove_two(omshm *om, struct model *model)
{
    take(om, model, OMSHM_BACK);
    REQUIRE_OK(omshm_read_lock(om));
    both_delete(om, model, 1);
    acknowledge(model);
    REQUIRE_OK(omshm_read_unlock(om));
}

static void scatter(omshm *om, struct model *model)
{
    for (uint32_t key = 1; key <= 8; key++)
        both_put(om, model, model->count, key + 6, 20, 0);
    for (size_t at = 0; at < 4; at++)
        both_delete(om, model, at);
}

static void put_and_free_a_long_one(omshm *om, struct model *model)
{
    put_at(om, model, 0, 1, 260, 0);
    take(om, model, 0);
}

static void put_a_large_one(omshm *om, struct model *model)
{
    put_at(om, model, 0, 0, 4100, 0);
}

static void split_buckets(omshm *om, struct model *model)
{
    (void)model;
    REQUIRE_OK(omshm_maintain(om, 0, 0));
}

static void put_twelve(omshm *om, struct model *model)
{
    for (uint32_t key = 7; key < 19; key++)
        both_put(om, model, 0, key, 0, 0);
}

/* Each eviction is a state of its own. */
static void evict_for(omshm *om, struct model *model, size_t size, unsigned victims)
{
    static struct model after;
    model_copy(&after, model);
    both_put(om, &after, after.count, 0, size, OMSHM_EVICT);
    for (unsigned i = 0; i < victims; i++) {
        model_take(model, 0);
        model_take(&after, 0);
        acknowledge(model);
    }
    model_copy(model, &after);
    acknowledge(model);
}

static void evict_for_an_index(omshm *om, struct model *model)
{
    evict_for(om, model, 10, 1);
}

static void evict_for_cells(omshm *om, struct model *model)
{
    evict_for(om, model, 200, 2);
}

/* A replacement needs no room, and the last put revokes the credit that the other's delete got. */
static void replace_when_full(omshm *om, struct model *model)
{
    omshm *other = attach(scene_segment, 0);
    REQUIRE_STATUS(omshm_wait_room(om, 0, 100, 1), OMSHM_EFULL);
    put_at(other, model, 0, 2, 100, OMSHM_REPLACE);
    both_delete(other, model, 0);
    acknowledge(model);
    put_at(om, model, 0, 1, 100, 0);
    omshm_close(other);
}

static void claim_release_and_finish(omshm *om, struct model *model)
{
    take(om, model, OMSHM_CLAIM);
    take(om, model, OMSHM_CLAIM);
    both_release(om, model, 0);
    take(om, model, OMSHM_CLAIM);
    both_delete(om, model, 1);
    acknowledge(model);
}

static void leave_claims(omshm *om, struct model *model)
{
    put_five(om, model);
    both_take(om, model, OMSHM_CLAIM);
    both_take(om, model, OMSHM_CLAIM);
}

static void take_a_lapsed_one(omshm *om, struct model *model)
{
    take(om, model, 0);
}

/* Four groups, of which the first three have one item each. */
static void thin_out(omshm *om, struct model *model)
{
    for (size_t at = 1; at <= 3; at++)
        for (int i = 0; i < 39; i++)
            both_delete(om, model, at);
}

static void close_and_open_groups(omshm *om, struct model *model)
{
    for (int i = 0; i < 5; i++)
        take(om, model, OMSHM_CLAIM);
    both_release(om, model, 1);
    take(om, model, OMSHM_CLAIM);
    take(om, model, OMSHM_CLAIM);
    both_delete(om, model, 0);
    acknowledge(model);
}

static void watch_a_claimant(omshm *om, struct model *model)
{
    omshm *other = attach(scene_segment, 0);
    take(other, model, OMSHM_CLAIM);
    REQUIRE_STATUS(omshm_take(om, 0, 1, NULL), OMSHM_EEMPTY);
    omshm_close(other);
}

/* The keys that stay lie in buckets that are to be joined. */
static void leave_many_buckets(omshm *om, struct model *model)
{
    for (uint32_t key = 1; key <= 150; key++)
        both_put(om, model, model->count, key, 0, 0);
    while (model->count > 20)
        both_delete(om, model, 20);
}

static void trim(omshm *om, struct model *model)
{
    (void)model;
    REQUIRE_OK(omshm_trim(om));
}

static void lower_the_limit_and_evict(omshm *om, struct model *model)
{
    REQUIRE_OK(omshm_set_limits(om, 0, 512));
    evict_for(om, model, 100, 2);
}

static void compare_and_set(omshm *om, struct model *model)
{
    uint64_t expected = model->entries[0].value++;
    REQUIRE_OK(omshm_compare_set(om, model->entries[0].item, &expected, expected + 1));
    acknowledge(model);
    REQUIRE_OK(omshm_count(om, 0, 1, NULL));
}

#define RECORDS .has_records = true

const struct scene record_scenes[] = {
    {"puts", 16, RECORDS, .prepare = put_five, .act = put_new},
    {"replacements", 16, RECORDS, .prepare = put_five, .act = replace_often},
    {"removals of records", 16, RECORDS, .prepare = put_five, .act = remove_two},
    {"a scattered record", 16, RECORDS, .max_bytes = 640, .prepare = scatter,
     .act = put_and_free_a_long_one},
    {"a growth of the cells", 16, RECORDS, .act = put_a_large_one},
    {"splits of buckets", 16, RECORDS, .prepare = put_twelve, .act = split_buckets},
    {"an eviction at max_capacity", 5, 5, RECORDS, .prepare = put_five, .act = evict_for_an_index,
     .batch = 2},
    {"an eviction at max_bytes", 16, RECORDS, .max_bytes = 640, .prepare = put_five,
     .act = evict_for_cells, .batch = 3},
    {"a full quota", 16, RECORDS, .max_bytes = 640, .prepare = put_five, .act = replace_when_full},
    {"claims", 16, RECORDS, .prepare = put_five, .act = claim_release_and_finish},
    {"a lapse", 16, RECORDS, .prepare = leave_claims, .act = take_a_lapsed_one},
    {"spans", 400, RECORDS, .items = 130, .prepare = thin_out, .act = close_and_open_groups},
    {"a watcher", 16, RECORDS, .items = 1, .act = watch_a_claimant},
    {"joins of buckets", 16, RECORDS, .prepare = leave_many_buckets, .act = trim},
    {"an eviction at a lowered limit", 16, RECORDS, .prepare = put_five,
     .act = lower_the_limit_and_evict, .batch = 3},
    {"a compare-and-set", 16, .items = 1, .act = compare_and_set},
};

const size_t record_scene_count = COUNT_OF(record_scenes);
