#include "queues/queues.h"

#include "engine/recover.h"
#include "queues/bonds.h"
#include "queues/pledge.h"
#include "queues/serving.h"

static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    queues_of(view)->seed = omi_random();
    STORE(&queues_of(view)->fresh, 1);
}

void omi_queues_inherit_locks(struct writer *heir)
{
    omi_lock_inherit(heir, HOLD_QUEUES, &queues_of(heir->view)->lock);
    for (enum lock_role role = HOLD_LANE; role <= HOLD_MERGED_LANE; role++) {
        uint32_t lane = LOAD(&queue_slot_of(heir)->lanes[role - HOLD_LANE]);
        if (lane < lanes_within(heir->view))
            omi_lock_inherit(heir, role, &lanes_of(heir->view)[lane].lock);
    }
}

static omi_status repair(struct writer *heir)
{
    const struct view *view = heir->view;
    omi_queues_inherit_locks(heir);
    /* Only another's proposal can lie beyond the view. */
    if (is_failure(omi_bonds_help(view)) ||
        (lock_is_held(heir, HOLD_QUEUES) &&
         (!omi_queues_announce(view) || omi_queues_doom(heir, &(omshm_queue){0}) != DONE)))
        return omi_fail_repair(heir);
    omi_batches_repair(heir);
    omi_serving_repair(heir);
    return omi_heap_repair(heir);
}

omi_status omi_queues_read(omshm *om, enum outcome (*read)(const struct view *view, void *argument),
                           void *argument)
{
    for (;;) {
        enum outcome outcome = read(view_enter(om), argument);
        view_leave();
        if (outcome == STALE_VIEW && (outcome = as_outcome(omi_view_refresh(om))) == DONE)
            continue;
        if (outcome != AGAIN)
            return as_status(outcome);
    }
}

/* While calls are under way the slots are seen at different times. */
void omi_queues_stat(const struct view *view, omshm_stats *stats)
{
    const struct queues *queues = queues_of(view);
    uint64_t ended = LOAD(&queues->merging) / LOCK_VERSION_STEP;
    uint64_t opened = LOAD(&queues->opened);
    uint64_t dropped = LOAD(&queues->dropped);
    for (uint32_t i = 0; i < slots_used(view->om); i++) {
        stats->queue_pops += omi_pledged_count(view, &queues->slots[i], PLEDGE_POP);
        stats->queue_pushes += omi_pledged_count(view, &queues->slots[i], PLEDGE_PUSH);
    }
    stats->queues = opened - min64(ended, opened);
    stats->queued = stats->queue_pushes - min64(stats->queue_pops + dropped, stats->queue_pushes);
    stats->queue_changes = opened + ended;
    omi_batches_stat(view, stats);
}

/* clang-format off */
const struct structure omi_queues = {
    .feature = OMSHM_QUEUES,
    .regions = {
        [REGION_LANES] = {.shape = {sizeof(struct lane), 1, 0, SCALE_LANES}, .journaled = true},
        [REGION_HEADS] = {.shape = {sizeof(struct head), 1, 0, SCALE_LANES}, .journaled = true},
        [REGION_QUEUES] = {.shape = {sizeof(struct queues), 0, 1, SCALE_INDICES},
                           .journaled = true},
    },
    .create = create,
    .repair = repair,
    .check = omi_queues_check,
    .sweep = omi_queues_sweep,
    .snapshot = &omi_queues_part,
};
/* clang-format on */
