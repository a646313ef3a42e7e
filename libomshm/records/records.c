#include "records/records.h"

#include "records/change.h"
#include "records/claims.h"
#include "records/keys.h"
#include "records/marks.h"

static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    struct records *records = records_of(view);
    for (size_t done = 0; done < SECRET_BYTES; done += sizeof(uint64_t))
        memcpy(records->secret + done, &(uint64_t){omi_random()}, sizeof(uint64_t));
    STORE(&records->buckets, THRESHOLD(buckets_within(view), STRIPES));
}

void omi_records_inherit_locks(struct writer *heir)
{
    uint32_t stripe = LOAD(&record_slot_of(heir)->stripe) % STRIPES;
    omi_lock_inherit(heir, HOLD_KEYS, &records_of(heir->view)->stripes[stripe].lock);
}

static omi_status repair(struct writer *heir)
{
    omi_records_inherit_locks(heir);
    return omi_change_settle(heir);
}

void omi_records_stat(const omshm *om, omshm_stats *stats)
{
    const struct view *view = view_enter(om);
    for (uint32_t i = 0; i < slots_used(om); i++) {
        stats->data_bytes += LOAD(&records_of(view)->slots[i].bytes);
        stats->evictions += LOAD(&records_of(view)->slots[i].evictions);
    }
    stats->claimed = omi_claims_of(view, ANY_CLAIMANT);
    stats->lapsed = LOAD(&records_of(view)->lapsed);
    view_leave();
    /* While calls are under way the slots are seen at different times. */
    stats->data_bytes =
        (int64_t)stats->data_bytes < 0 ? 0 : min64(stats->data_bytes, stats->used_bytes);
}

void omi_records_maintain(struct writer *writer)
{
    omi_end_dead_claims(writer);
    omi_keys_spread(writer);
}

static bool has_no_mark(const struct view *view, uint32_t group)
{
    return LOAD(&marks_of(view)[group]) == 0;
}

static const struct list_hooks hooks = {
    .disturb = omi_mark_clear,
    .is_calm = has_no_mark,
    .remove = omi_remove_record,
    .pop = omi_records_pop,
};

/* clang-format off */
const struct structure omi_records = {
    .feature = OMSHM_RECORDS,
    .regions = {
        [REGION_NODES] = {.shape = PER_INDEX(struct node)},
        [REGION_BUCKETS] = {.shape = PER_INDEX(struct bucket)},
        [REGION_MARKS] = {.shape = PER_GROUP(word64), .journaled = true},
        [REGION_RECORDS] = {.shape = {sizeof(struct records), 0, 1, SCALE_INDICES},
                            .journaled = true},
    },
    .create = create,
    .repair = repair,
    .check = omi_records_check,
    .snapshot = &omi_records_part,
    .hooks = &hooks,
};
/* clang-format on */
