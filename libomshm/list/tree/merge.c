#include "list/tree/merge.h"

#include "engine/turn.h"
#include "list/tree/transfer.h"

#define SWEEP_STOCK 16U   /* free groups at which a sweep stops */
#define SWEEP_GLANCE 64U  /* groups that it looks at for each merge beyond the one that it needs */
#define SWEEP_LABELS 640U /* labels written, at which it stops once it has what it needs */
#define INDICES_PER_FOUR_GROUPS 73U
#define EXTRA_GROUPS THRESHOLD(32U, 8U)

uint64_t omi_groups_for(uint64_t indices)
{
    return min64(round_up(4 * indices / INDICES_PER_FOUR_GROUPS + EXTRA_GROUPS, 64), GROUP_LIMIT);
}

/* The groups that this writer can have without a merge, roughly. */
static uint64_t spare_groups(const struct writer *writer)
{
    const omshm *om = attachment_of(writer);
    const struct cache *cache = &writer->slot->caches[POOL_GROUPS];
    return omi_pool_available(om, POOL_GROUPS) + chain_count(LOAD(&cache->ready)) +
           chain_count(LOAD(&cache->freed));
}

bool omi_groups_run_low(const struct writer *writer)
{
    return spare_groups(writer) < present_count(attachment_of(writer), POOL_GROUPS) / 32;
}

static uint32_t members_of(const struct view *view, uint32_t group)
{
    return occupancy_count(LOAD(&groups_of(view)[group].occupancy));
}

/*
 * Merges the next pair of small neighbours among so many groups, or returns NOT_FOUND. Groups are
 * visited by number and not along the links, so that no change can invalidate the cursor. The
 * cursor moves on first, so a pair that is locked does not hold up the search.
 */
static enum outcome try_merge(struct writer *writer, void *reach)
{
    const struct view *view = writer->view;
    uint64_t end = pool_end(view, POOL_GROUPS);
    if (view_is_stale(view, writer->header))
        return STALE_VIEW;
    uint32_t group = LOAD(&list_words(view)->merge_cursor);
    uint32_t next = 0;
    bool found = false;
    for (uint64_t left = min64(*(const uint64_t *)reach, end); left > 0 && !found; left--) {
        group = group + 1 < end ? (uint32_t)omi_find_chunk(view, POOL_GROUPS, group + 1, end, false)
                                : 1;
        group = group < end ? group : 1;
        next = links_next(LOAD(&links_of(view)[group]));
        found = ring_has(writer, group) && view_has_group(view, next) &&
                members_of(view, group) + members_of(view, next) <= merge_limit(view, group);
    }
    STORE(&list_words(view)->merge_cursor, group);
    return found ? omi_merge(writer, group, next) : NOT_FOUND;
}

/* Only a merge may take the pool's last group, since it gives two back. */
static struct refill refill_of_groups(bool is_for_merge, bool may_sleep)
{
    return (struct refill){1, !is_for_merge, 0, may_sleep};
}

/* NOT_FOUND if there is no pair within reach, and NO_ROOM if there is no group to merge it into. */
static enum outcome merge_pair(struct writer *writer, uint64_t reach, bool may_sleep)
{
    enum outcome outcome = DONE;
    if (chain_count(LOAD(&writer->slot->caches[POOL_GROUPS].ready)) == 0)
        outcome = omi_pool_refill(writer, &omi_group_pool, refill_of_groups(true, may_sleep));
    return outcome == DONE ? omi_attempt(writer, try_merge, &reach, may_sleep) : outcome;
}

/*
 * No two neighbours hold 38 items or fewer only if there is at most one group for every 19.5. So
 * when groups run out a pair can merge, and a whole sweep frees a fixed share of them, which pays
 * for it. That share is 6.4%, less what the slots keep. If they keep more, the pool grows.
 */
static enum outcome merge_some(struct writer *writer, bool may_sleep)
{
    const word64 *writes = &writer->slot->counters[COUNT_LABEL_WRITES];
    uint64_t enough = LOAD(writes) + SWEEP_LABELS;
    enum outcome outcome = DONE;
    for (uint64_t stock; outcome == DONE && (stock = spare_groups(writer)) <
                                                (LOAD(writes) < enough ? SWEEP_STOCK : 2);)
        outcome = merge_pair(writer, stock >= 2 ? SWEEP_GLANCE : UINT64_MAX, may_sleep);
    omi_pool_spill(writer, &omi_group_pool, 0);
    return outcome;
}

static enum outcome grow_groups(struct writer *writer)
{
    return omi_pool_supply(writer, &omi_group_pool, refill_of_groups(false, true));
}

/*
 * Each named list may keep a group from merging, so a sweep is sure to pay only beyond those. Nor
 * must it wait for the writers of another list. Without memory it is tried all the same.
 */
omi_status omi_supply_members(struct writer *writer, const struct need *need)
{
    const omshm *om = attachment_of(writer);
    if (need->pool == POOL_NODES)
        return as_status(
            omi_pool_supply(writer, &omi_node_pool, (struct refill){need->elements, 0, 0, true}));
    enum outcome outcome = omi_pool_refill(writer, &omi_group_pool, refill_of_groups(false, true));
    if (outcome != NO_ROOM)
        return as_status(outcome);
    uint64_t lists = LOAD(&list_words(writer->view)->named);
    if (lists != 0) {
        if (present_count(om, POOL_GROUPS) >= omi_groups_for(present_count(om, POOL_ITEMS)) + lists)
            merge_some(writer, false);
        if ((outcome = grow_groups(writer)) != as_outcome(OMSHM_ENOSPC))
            return as_status(outcome);
    }
    outcome = merge_some(writer, true);
    return as_status(is_failure(outcome) ? outcome : grow_groups(writer));
}

/*
 * When the groups are gone, the next pair may be a whole sweep away. So each split looks twice
 * before that: it either gains a group, or passes enough for a sweep to cost one group in 64.
 */
void omi_merge_ahead(struct writer *writer)
{
    for (unsigned glances = 0; glances < 2 && omi_groups_run_low(writer); glances++)
        merge_pair(writer, SWEEP_GLANCE, false);
}
