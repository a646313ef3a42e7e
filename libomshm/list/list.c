#include "list/list.h"

#include "base/error.h"
#include "engine/registry.h"
#include "list/arrays.h"
#include "list/check.h"
#include "list/generations.h"
#include "list/group.h"
#include "list/handle.h"
#include "list/named/destroy.h"
#include "list/named/length.h"
#include "list/reclaim/capacity.h"
#include "list/reclaim/ghosts.h"
#include "list/repair.h"
#include "list/snapshot.h"
#include "list/tree/levels.h"
#include "list/tree/merge.h"
#include "memory/trim.h"

/* ---- Counting ---- */

#define LENGTH_TRIES 100U

/* The slot's inserts or deletes of one kind, with one that has committed but is not yet counted. */
static uint64_t committed(const omshm *om, struct slot *slot, enum intent_kind kind)
{
    const struct view *view = view_newest(om);
    const word64 *word = counter_for(slot, kind);
    uint64_t counter = LOAD(word);
    uint64_t intent = LOAD(&slot->intent);
    bool is_uncounted =
        intent_kind(intent) == kind && intent_uncounted(intent, counter) &&
        view_has_index(view, pair_low(intent)) &&
        position_is_live(LOAD(&positions_of(view)[pair_low(intent)])) == is_insert(kind);
    return max64(counter + is_uncounted,
                 is_in_turn(slot) ? omi_journal_peek(view, slot, word, false) : LOAD(word));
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
static uint64_t own_length(const omshm *om)
{
    uint64_t at_least = 0;
    uint64_t at_most = UINT64_MAX;
    uint64_t inserts = total(om, INTENT_INSERT);
    for (unsigned tries = 0; at_least < at_most && tries < LENGTH_TRIES; tries++) {
        uint64_t deletes = total(om, INTENT_DELETE);
        at_least = max64(at_least, inserts - min64(deletes, inserts));
        inserts = total(om, INTENT_INSERT);
        at_most = min64(at_most, inserts - min64(deletes, inserts));
    }
    return at_least;
}

int omshm_length(omshm *om, uint64_t *items)
{
    struct list_id id = list_meant_by(om);
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK || items == NULL)
        return status != OMSHM_OK ? status : fail_null("items");
    if (view_is_stale(view_newest(om), om->header))
        omi_view_refresh(om); /* without it, only a dead writer's last update can be missed */
    if (id.number == 0) {
        *items = own_length(om);
        return OMSHM_OK;
    }
    struct visit visit = visit_begin(om);
    uint64_t length = omi_named_length(visit.view, id.number);
    visit_end(visit);
    if (!is_still_there(view_newest(om), id))
        return fail_destroyed(om);
    *items = length;
    return OMSHM_OK;
}

/* The items of destroyed lists that have yet to be swept. A death may have left one unchained. */
static uint64_t count_doomed(omshm *om)
{
    uint64_t items = 0;
    struct visit visit = visit_begin(om);
    for (uint32_t number = 1; number < visit.view->sizes[POOL_LISTS]; number++)
        if (is_doomed_serial(LOAD(serial_of(visit.view, number))))
            items += omi_named_length(visit.view, number);
    visit_end(visit);
    return items;
}

/* While calls are under way the slots are seen at different times. */
static void fill_stats(const struct view *view, omshm_stats *stats)
{
    omshm *om = view->om;
    uint64_t crossings = 0;
    for (const struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++)
        crossings += omi_journal_peek(view, slot, &slot->counters[COUNT_CROSSINGS], false);
    uint64_t own_out = total(om, INTENT_DELETE);
    uint64_t own_in = total(om, INTENT_INSERT);
    uint64_t named_out =
        total(om, INTENT_NAMED_DELETE) + (may_be_doomed(view) ? count_doomed(om) : 0);
    uint64_t named_in = total(om, INTENT_NAMED_INSERT);
    stats->capacity = quota_limit(om, POOL_ITEMS);
    stats->deletes = own_out + named_out - crossings;
    stats->inserts = own_in + named_in - crossings;
    stats->label_writes += stats->inserts;
    stats->groups = omi_pool_in_use(om, POOL_GROUPS);
    stats->deferred = omi_ghost_count(om);
    stats->listed = named_in - min64(named_out, named_in);
    stats->items =
        stats->listed + min64(own_in - min64(own_out, own_in),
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
    STORE(&groups_of(view)[omi_build_levels(view, own_list(view), 1)].occupancy,
          occupancy_make(0, 0, NO_HINT));
    STORE(&list_words(view)->ghosts_due, NEVER);
    STORE(&view->om->header->pools[POOL_ITEMS].limit, options->capacity);
}

static void tidy(struct writer *writer)
{
    notify_one(writer->header, &pool_of(writer, POOL_ITEMS)->room);
    omi_tidy_indices(writer);
    omi_reclaim_step(writer);
    omi_pool_tidy(writer, &omi_group_pool);
}

static const struct snapshot_part snapshot_part = {
    .note = omi_list_note,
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
        [REGION_LIST_WORDS] = {sizeof(struct list_words), .scale = SCALE_ONE, .is_saved = true},
        [REGION_REVALUATIONS] = {sizeof(struct revaluation), .scale = SCALE_SLOTS},
    },
    .locks = {
        [HOLD_FIRST] = GROUP_LOCKS, [HOLD_SECOND] = GROUP_LOCKS, [HOLD_TARGET] = GROUP_LOCKS,
        [HOLD_LIST] = {REGION_LIST_WORDS, offsetof(struct list_words, own.lock), 0, OMSHM_LOCK_LIST, "the list"},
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
    .check = omi_list_check,
    .tidy = tidy,
    .shed = omi_reclaim_shed,
    .upkeep = omi_trim_in_passing,
    .maintain = omi_list_maintain,
    .stat = fill_stats,
    .snapshot = &snapshot_part,
};
/* clang-format on */
