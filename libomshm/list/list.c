#include "list/list.h"

#include "base/error.h"
#include "engine/registry.h"
#include "list/arrays.h"
#include "list/check.h"
#include "list/generations.h"
#include "list/group.h"
#include "list/reclaim/capacity.h"
#include "list/reclaim/ghosts.h"
#include "list/repair.h"
#include "list/snapshot.h"
#include "list/tree/levels.h"
#include "list/tree/merge.h"
#include "memory/trim.h"

/* ---- Counting ---- */

#define LENGTH_TRIES 100U

/* The slot's inserts or deletes, with one that has committed but is not yet counted. */
static uint64_t committed(const omshm *om, struct slot *slot, enum intent_kind kind)
{
    const struct view *view = view_newest(om);
    const word64 *word =
        kind == INTENT_INSERT ? &item_cache(slot)->taken : &item_cache(slot)->given;
    uint64_t counter = LOAD(word);
    uint64_t intent = LOAD(&slot->intent);
    bool is_uncounted =
        intent_kind(intent) == kind && intent_uncounted(intent, counter) &&
        view_has_index(view, pair_low(intent)) &&
        position_is_live(LOAD(&positions_of(view)[pair_low(intent)])) == (kind == INTENT_INSERT);
    return max64(counter + is_uncounted, LOAD(word));
}

static uint64_t total(const omshm *om, enum intent_kind kind)
{
    uint64_t count = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        count += committed(om, &om->slots[i], kind);
    return count;
}

/*
 * The deletes that a sum shows were those of some instant during it, so the inserts before and
 * after bound the length at that instant. The length moves in steps of one. So once it is known to
 * have been at least n at one instant and at most n at another, it has been n.
 */
int omshm_length(omshm *om, uint64_t *items)
{
    if (om == NULL || items == NULL)
        return fail_null(om == NULL ? "om" : "items");
    if (view_is_stale(view_newest(om), om->header))
        omi_view_refresh(om); /* without it, only a dead writer's last update can be missed */
    uint64_t at_least = 0;
    uint64_t at_most = UINT64_MAX;
    uint64_t inserts = total(om, INTENT_INSERT);
    for (unsigned tries = 0; at_least < at_most && tries < LENGTH_TRIES; tries++) {
        uint64_t deletes = total(om, INTENT_DELETE);
        at_least = max64(at_least, inserts - min64(deletes, inserts));
        inserts = total(om, INTENT_INSERT);
        at_most = min64(at_most, inserts - min64(deletes, inserts));
    }
    *items = at_least;
    return OMSHM_OK;
}

static void fill_stats(const struct view *view, omshm_stats *stats)
{
    const omshm *om = view->om;
    stats->capacity = quota_limit(om, POOL_ITEMS);
    stats->deletes = total(om, INTENT_DELETE);
    stats->inserts = total(om, INTENT_INSERT);
    stats->label_writes += stats->inserts;
    stats->groups = omi_pool_in_use(om, POOL_GROUPS);
    stats->deferred = omi_ghost_count(om);
    /* While calls are under way the slots are seen at different times. */
    stats->items = min64(stats->inserts - min64(stats->deletes, stats->inserts),
                         max64(stats->capacity, LOAD(&om->header->pools[POOL_ITEMS].granted)));
}

/* ---- The structure ---- */

const struct pool_plan omi_item_pool = {
    .number = POOL_ITEMS,
    .name = "indices",
    .map = REGION_ITEM_MAP,
    .links = REGION_POSITIONS,
    .free_mark = FREE_MARK,
    .link_shift = INDEX_SHIFT,
    .has_stack = true,
    .stack = REGION_VALUES,
    .share = 128,
    .least_batch = THRESHOLD(32, 2),
    .most_batch = THRESHOLD(1024, 8),
    .largest_step = 16384,
    .largest_size = INDEX_LIMIT,
    .grow_others = omi_grow_levels,
    .least_size = omi_least_indices,
    .prepare = omi_indices_prepare,
    .summarise = omi_indices_summarise,
};

const struct pool_plan omi_group_pool = {
    .number = POOL_GROUPS,
    .name = "groups",
    .map = REGION_GROUP_MAP,
    .links = REGION_LINKS,
    .free_mark = (uint64_t)GROUP_UNLINKED << 32,
    .rests = true,
    .share = 128,
    .least_batch = THRESHOLD(8, 1),
    .most_batch = THRESHOLD(64, 2),
    .largest_step = 4096,
    .largest_size = GROUP_LIMIT,
    .least_size = omi_least_groups,
};

static bool attach(omshm *om, uint64_t shape)
{
    return omi_shape_read(shape, &((struct list_local *)(void *)om->locals[STRUCTURE_LIST])->shape);
}

static void detach(omshm *om, struct writer *writer)
{
    (void)om;
    if (writer != NULL && writer->section.depth != 0 && !is_in_turn(writer->slot))
        omi_list_section_end(writer, true);
}

/* An empty list has one group, in the middle of the labels. */
static void create(const struct view *view, const omshm_options *options)
{
    omi_build_levels(view, 1);
    STORE(&groups_of(view)[1].occupancy, occupancy_make(0, 0, NO_HINT));
    STORE(&list_of(view)->ghosts_due, NEVER);
    STORE(&view->om->header->pools[POOL_ITEMS].limit, options->capacity);
}

static omi_status check(const struct view *view, struct tally used[POOL_LIMIT])
{
    (void)used;
    return omi_list_check(view);
}

static void tidy(struct writer *writer)
{
    wake_one_if_any(&pool_of(writer, POOL_ITEMS)->room);
    omi_tidy_indices(writer);
    omi_reclaim_step(writer);
    omi_pool_tidy(writer, &omi_group_pool);
}

static const struct snapshot_part snapshot_part = {
    .save = omi_list_save,
    .verify = omi_list_verify,
    .restore = omi_list_restore,
};

/* clang-format off */
#define GROUP_LOCKS {REGION_GROUPS, offsetof(struct group, lock), sizeof(struct group), OMSHM_LOCK_GROUP, "group"}

const struct structure omi_list = {
    .regions = {
        [REGION_POSITIONS] = {sizeof(word64), .scale = POOL_ITEMS, .kept_until_close = true, .is_saved = true},
        [REGION_VALUES] = {sizeof(word64), .scale = POOL_ITEMS, .is_saved = true},
        [REGION_AUX] = {sizeof(word64), .scale = POOL_ITEMS},
        [REGION_ITEM_MAP] = {sizeof(word64), .scale = POOL_ITEMS, .sharers = CHUNK},
        [REGION_GENERATIONS] = {sizeof(word32), .scale = POOL_ITEMS, .sharers = CHUNK, .kept_until_close = true, .is_saved = true},
        ABSENT_REGION(POOL_ITEMS),
        CHANGES_REGION(POOL_ITEMS, 16),
        [REGION_LABELS] = {sizeof(word64), .scale = POOL_GROUPS, .kept_until_close = true},
        [REGION_LINKS] = {sizeof(word64), .scale = POOL_GROUPS, .is_saved = true},
        [REGION_GROUPS] = {sizeof(struct group), .scale = POOL_GROUPS},
        [REGION_GROUP_MAP] = {sizeof(word64), .scale = POOL_GROUPS, .sharers = CHUNK},
        ABSENT_REGION(POOL_GROUPS),
        CHANGES_REGION(POOL_GROUPS, 1),
        [REGION_GHOSTS] = {sizeof(word64), .scale = POOL_GROUPS},
        [REGION_GHOST_MAP] = {sizeof(word64), .scale = POOL_GROUPS, .sharers = 64 * GROUPS_A_BIT},
        [REGION_LIST] = {sizeof(struct list), .scale = SCALE_ONE},
    },
    .locks = {
        [HOLD_FIRST] = GROUP_LOCKS, [HOLD_SECOND] = GROUP_LOCKS, [HOLD_TARGET] = GROUP_LOCKS,
        [HOLD_LIST] = {REGION_LIST, offsetof(struct list, lock), 0, OMSHM_LOCK_LIST, "the list"},
    },
    .pools = {[POOL_ITEMS] = &omi_item_pool, [POOL_GROUPS] = &omi_group_pool},
    .counters = {
        [COUNT_LABEL_WRITES] = offsetof(omshm_stats, label_writes),
        [COUNT_SETS] = offsetof(omshm_stats, sets),
        [COUNT_SPLITS] = offsetof(omshm_stats, splits),
        [COUNT_MERGES] = offsetof(omshm_stats, merges),
        [COUNT_REBALANCES] = offsetof(omshm_stats, rebalances),
        [COUNT_ROOT_LOCKS] = offsetof(omshm_stats, root_locks),
        [COUNT_RESIZES] = offsetof(omshm_stats, resizes),
        [COUNT_RETIRED] = offsetof(omshm_stats, retired),
    },
    .attach = attach,
    .detach = detach,
    .plan = omi_list_plan,
    .create = create,
    .repair = omi_list_repair,
    .check = check,
    .tidy = tidy,
    .shed = omi_reclaim_shed,
    .upkeep = omi_trim_in_passing,
    .maintain = omi_list_maintain,
    .stat = fill_stats,
    .snapshot = &snapshot_part,
};
/* clang-format on */
