#include "records/records.h"

#include "memory/resize.h"
#include "records/check.h"
#include "records/expiry.h"
#include "records/marks.h"
#include "records/snapshot.h"
#include "records/take.h"
#include "records/times.h"
#include "records/update.h"

static bool attach(omshm *om, uint64_t shape)
{
    static const struct list_hooks hooks = {
        .disturb = omi_mark_clear,
        .admit = omi_mark_admit,
        .is_calm = is_unmarked,
        .remove = omi_remove_record,
        .pop = omi_records_pop,
        .make_room = omi_free_expired_in,
    };
    (void)shape;
    extend_list(om, &hooks);
    om->geometry.starting_empty |= 1U << POOL_TIMERS;
    return true;
}

static void detach(omshm *om, struct writer *writer)
{
    (void)writer;
    if (om->object.writable)
        omi_claimant_leave(om);
}

static uint64_t least_buckets(const omshm *om)
{
    return round_up(max64(omi_pool_wanted(om, &omi_item_pool), KEY_STRIPES), CHUNK);
}

static enum outcome contract(struct writer *writer, uint64_t size, uint64_t *in_use)
{
    return omi_directory_contract(writer, &key_directory, size, in_use);
}

/* It grows as keys come, so records without keys have no buckets beyond the reserved capacity. */
const struct pool_plan omi_bucket_pool = {
    .number = POOL_BUCKETS,
    .name = "buckets",
    .largest_step = 16384,
    .largest_size = INDEX_LIMIT,
    .least_size = least_buckets,
    .contract = contract,
};

static omi_status plan(const omshm *om, uint64_t sizes[POOL_LIMIT])
{
    (void)om;
    sizes[POOL_BUCKETS] = sizes[POOL_ITEMS];
    sizes[POOL_TIMERS] = sizes[POOL_TIMERS] != 0 ? round_up(sizes[POOL_TIMERS] + 1, CHUNK) : 0;
    return OMSHM_OK;
}

static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    omi_directory_create(view, &key_directory);
}

static void tidy(struct writer *writer)
{
    if (writer->view->sizes[POOL_TIMERS] != 0)
        omi_pool_tidy(writer, &omi_timer_pool);
}

static omi_status maintain(struct writer *writer, unsigned grow_at_percent)
{
    (void)grow_at_percent;
    omi_end_dead_claims(writer);
    omi_expire_as_keeper(writer);
    omi_directory_spread(writer, &key_directory);
    return OMSHM_OK;
}

/* While calls are under way, the slots' counters of bytes are seen at different times. */
static void fill_stats(const struct view *view, omshm_stats *stats)
{
    stats->claimed = omi_claims_of(view, ANY_CLAIMANT);
    stats->data_bytes =
        (int64_t)stats->data_bytes < 0 ? 0 : min64(stats->data_bytes, stats->used_bytes);
}

static void describe_client(const struct view *view, uint64_t token, omshm_client *client)
{
    client->state |= omi_claims_of(view, token) != 0 ? OMSHM_CLIENT_CLAIMING : 0;
}

/* clang-format off */
#define CALENDAR_REGION(level) \
    [REGION_CALENDAR + (level)] = {sizeof(word64), .scale = POOL_ITEMS, .is_on_demand = true, .kept_until_close = true, \
                                   .sharers = CHUNK << (level) * CALENDAR_FAN_OUT_BITS}

const struct structure omi_records = {
    .feature = OMSHM_RECORDS,
    .regions = {
        [REGION_ENTRIES] = {sizeof(struct entry), .scale = POOL_ITEMS, .is_saved = true},
        [REGION_BUCKETS] = {sizeof(struct bucket), .scale = POOL_BUCKETS},
        ABSENT_REGION(POOL_BUCKETS),
        CHANGES_REGION(POOL_BUCKETS, 8),
        [REGION_KEYS] = {DIRECTORY_BYTES(KEY_STRIPES), .scale = SCALE_ONE},
        [REGION_MARKS] = {sizeof(struct mark), .scale = POOL_GROUPS},
        [REGION_DUES] = {sizeof(word64[2]), .scale = POOL_GROUPS, .is_on_demand = true},
        [REGION_RECORDS] = {sizeof(struct records), .scale = SCALE_ONE},
        [REGION_RECORD_SLOTS] = {sizeof(struct record_slot), .scale = SCALE_SLOTS},
        [REGION_TIMERS] = {sizeof(struct timer), .scale = POOL_TIMERS, .is_saved = true},
        [REGION_TIMER_OWNERS] = {sizeof(word64), .scale = POOL_TIMERS, .is_saved = true},
        [REGION_TIMER_MAP] = {sizeof(word64), .scale = POOL_TIMERS, .sharers = CHUNK},
        ABSENT_REGION(POOL_TIMERS),
        CHANGES_REGION(POOL_TIMERS, 8),
        CALENDAR_REGION(0), CALENDAR_REGION(1), CALENDAR_REGION(2),
    },
    .locks = {
        [HOLD_KEYS] = {REGION_KEYS, offsetof(struct directory, stripes), sizeof(struct stripe),
                       OMSHM_LOCK_KEYS, "the keys in stripe"},
        [HOLD_CALENDAR] = {REGION_RECORDS, offsetof(struct records, calendar_locks), sizeof(word32),
                           OMSHM_LOCK_TIMES, "the expiries in stripe"},
    },
    .pools = {[POOL_BUCKETS] = &omi_bucket_pool, [POOL_TIMERS] = &omi_timer_pool},
    .counters = {
        [COUNT_DATA_BYTES] = offsetof(omshm_stats, data_bytes),
        [COUNT_EVICTIONS] = offsetof(omshm_stats, evictions),
        [COUNT_LAPSED] = offsetof(omshm_stats, lapsed),
        [COUNT_EXPIRED] = offsetof(omshm_stats, expired),
    },
    .attach = attach,
    .detach = detach,
    .plan = plan,
    .create = create,
    .repair = omi_spans_repair,
    .check = omi_records_check,
    .tidy = tidy,
    .sweep = omi_free_expired,
    .shed = omi_expire_in_passing,
    .maintain = maintain,
    .stat = fill_stats,
    .describe_client = describe_client,
    .snapshot = &omi_records_part,
};
/* clang-format on */
