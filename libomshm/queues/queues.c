#include "queues/queues.h"

#include "engine/recover.h"
#include "queues/check.h"
#include "queues/combining/serving.h"
#include "queues/handles.h"
#include "queues/snapshot.h"

/* Lanes come in runs, and never lie in a cache. */
const struct pool_plan omi_lane_pool = {
    .number = POOL_LANES,
    .name = "queues",
    .map = REGION_LANE_MAP,
    .largest_step = 4096,
    .largest_size = LANE_LIMIT,
};

static omi_status plan(const omshm *om, uint64_t sizes[POOL_LIMIT])
{
    (void)om;
    sizes[POOL_LANES] = round_up(max64(sizes[POOL_LANES], 1), 64);
    return OMSHM_OK;
}

static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    omi_directory_create(view, &name_directory);
}

static omi_status repair(struct writer *heir)
{
    const struct view *view = heir->view;
    struct arena arena = arena_to_change(view, QUEUE_PLAIN);
    /* Only another's proposal can lie beyond the view. */
    if (is_failure(omi_bonds_help(view)) ||
        (lock_is_held(heir, HOLD_QUEUES) &&
         (!omi_queues_announce(view) || omi_queues_doom(heir, &(omshm_queue){0}) != DONE)) ||
        (LOAD(&queue_slot_of(heir)->redo) != 0 && !lock_is_held(heir, HOLD_LANE)))
        return omi_fail_repair(heir);
    omi_batches_repair(heir);
    omi_heap_redo(&arena, queue_slot_of(heir));
    return arena.strayed ? omi_fail_repair(heir) : OMSHM_OK;
}

/* While calls are under way the slots are seen at different times. */
void omi_queues_stat(const struct view *view, omshm_stats *stats)
{
    const struct queues *queues = queues_of(view);
    uint64_t ended = LOAD(&queues->merging) / LOCK_VERSION_STEP;
    uint64_t opened = LOAD(&queues->opened);
    uint64_t dropped = LOAD(&queues->dropped);
    for (const struct slot *slot = view->om->slots; slot < view->om->slots + slots_used(view->om);
         slot++) {
        stats->queue_pops += omi_journal_peek(view, slot, &slot->counters[COUNT_POPS], false);
        stats->queue_pushes += omi_journal_peek(view, slot, &slot->counters[COUNT_PUSHES], false);
    }
    stats->queues = opened - min64(ended, opened);
    stats->queued = stats->queue_pushes - min64(stats->queue_pops + dropped, stats->queue_pushes);
    stats->queue_changes = opened + ended;
    omi_batches_stat(view, stats);
}

/* clang-format off */
#define LANE_LOCKS {REGION_LANES, offsetof(struct lane, lock), sizeof(struct lane), OMSHM_LOCK_LANE, "lane"}

const struct structure omi_queues = {
    .feature = OMSHM_QUEUES,
    .regions = {
        [REGION_LANES] = {sizeof(struct lane), .scale = POOL_LANES, .is_saved = true},
        [REGION_HEADS] = {sizeof(struct head), .scale = POOL_LANES, .is_saved = true},
        [REGION_LANE_MAP] = {sizeof(word64), .scale = POOL_LANES, .sharers = 64},
        [REGION_NAME_ENTRIES] = {sizeof(struct entry), .scale = POOL_LANES, .is_saved = true},
        [REGION_NAME_BUCKETS] = {sizeof(struct bucket), .scale = POOL_LANES, .sharers = LANES_A_BUCKET},
        [REGION_NAMES] = {DIRECTORY_BYTES(1), .scale = SCALE_ONE},
        [REGION_QUEUES] = {sizeof(struct queues), .scale = SCALE_ONE, .is_saved = true},
        [REGION_QUEUE_SLOTS] = {sizeof(struct queue_slot), .scale = SCALE_SLOTS},
    },
    .locks = {
        [HOLD_QUEUES] = {REGION_NAMES, offsetof(struct directory, stripes), 0, OMSHM_LOCK_QUEUES, "the queues"},
        [HOLD_MERGED_LANE] = LANE_LOCKS, [HOLD_LANE] = LANE_LOCKS,
    },
    .plan = plan,
    .create = create,
    .decide = omi_serving_repair,
    .repair = repair,
    .check = omi_queues_check,
    .sweep = omi_queues_sweep,
    .shed = omi_queues_shed,
    .maintain = omi_queues_maintain,
    .stat = omi_queues_stat,
    .snapshot = &omi_queues_part,
};
/* clang-format on */
