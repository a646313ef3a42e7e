#include "list/reclaim/capacity.h"

#include "engine/epoch.h"
#include "engine/turn.h"
#include "list/hooks.h"
#include "list/list.h"
#include "list/reclaim/ghosts.h"
#include "list/tree/levels.h"
#include "list/tree/merge.h"
#include "memory/resize.h"
#include "segment/space.h"

#include <inttypes.h>

/*
 * Read sections may keep as many ghosts as max_capacity. They may keep up to GHOST_BOUND in any
 * case, as long as those take no more than about a seventh of /dev/shm.
 */
#define SHM_BYTES_A_GHOST 512U
#define GHOST_BOUND THRESHOLD(UINT64_C(1) << 20, UINT64_C(256))
#define SECTION_PATIENCE_MS 250U /* of an insert beyond that */
#define SECTION_WATCH_NS (20 * NS_PER_MS)

#define USUALLY_CACHED 3072U /* indices that a large capacity leaves for the slots' caches */
#define FAULT_AHEAD 8192U    /* indices, which with their groups take 60 small pages */

/* ---- Memory ---- */

/* By I20 a level has at most one node for every fewest_children() members of the level below. */
static uint64_t nodes_for(const struct shape *shape, uint64_t groups)
{
    uint64_t nodes = 0;
    for (unsigned level = 1; level <= shape->levels; level++) {
        groups = groups / fewest_children(shape->fan_outs[level]) + 1;
        nodes += groups;
    }
    return nodes != 0 ? round_up(nodes + nodes / 8 + 16, 64) : 0;
}

static uint64_t indices_for(uint64_t items)
{
    uint64_t cached =
        min64(items / 16, USUALLY_CACHED + items / 1024) + UINT64_C(2) * omi_item_pool.least_batch;
    return min64(round_up(items + cached + 1, THRESHOLD(512, 64)), INDEX_LIMIT);
}

/* A restore asks for a further group for each named list, and for nodes for each that is not bare.
 */
omi_status omi_list_plan(const omshm *om, uint64_t sizes[POOL_LIMIT])
{
    if (sizes[POOL_ITEMS] >= INDEX_LIMIT)
        return FAIL(OMSHM_EFULL, name_of(om),
                    "that capacity and the retired indices exceed the format");
    sizes[POOL_ITEMS] = indices_for(sizes[POOL_ITEMS]);
    sizes[POOL_GROUPS] =
        min64(omi_groups_for(sizes[POOL_ITEMS]) + round_up(sizes[POOL_GROUPS], CHUNK), GROUP_LIMIT);
    sizes[POOL_NODES] = nodes_for(&list_local(om)->shape, sizes[POOL_GROUPS]) +
                        round_up(sizes[POOL_NODES] * list_local(om)->shape.levels, CHUNK);
    return OMSHM_OK;
}

uint64_t omi_least_indices(const omshm *om)
{
    uint64_t reserved = LOAD(&om->header->reserved);
    return reserved != 0 ? indices_for(reserved + counter_total(om, COUNT_RETIRED)) : 0;
}

uint64_t omi_least_groups(const omshm *om)
{
    return omi_groups_for(present_count(om, POOL_ITEMS));
}

uint64_t omi_least_nodes(const omshm *om)
{
    return nodes_for(&list_local(om)->shape, omi_least_groups(om));
}

/*
 * An index is of no use without a group for its item, so a delete always makes room for an insert.
 */
enum outcome omi_grow_levels(struct writer *writer, uint64_t indices, bool may_sleep)
{
    uint64_t groups = omi_groups_for(indices);
    uint64_t nodes = nodes_for(&list_local(attachment_of(writer))->shape, groups);
    enum outcome outcome = omi_pool_extend(writer, &omi_group_pool, groups, may_sleep);
    return outcome == DONE && nodes != 0 ? omi_pool_extend(writer, &omi_node_pool, nodes, may_sleep)
                                         : outcome;
}

/*
 * A writer whose batches of indices follow each other is filling fresh memory by itself. One system
 * call for many pages then costs less than a fault for each.
 */
static void fault_ahead(struct writer *writer)
{
    const struct view *view = writer->view;
    struct list_writer *own = list_writer(writer);
    uint64_t cache = LOAD(&item_cache(writer->slot)->ready);
    bool follows = chain_first(cache) == own->after_batch;
    own->after_batch = chain_first(cache) + chain_count(cache);
    if (!follows || own->after_batch <= own->faulted_until || (view->om->flags & OMSHM_POPULATE) ||
        has_absent(view, POOL_ITEMS))
        return;
    uint64_t group = pool_end(view, POOL_GROUPS);
    own->faulted_until =
        (uint32_t)min64((uint64_t)chain_first(cache) + FAULT_AHEAD, index_count(view));
    omi_fault_in(view, REGION_POSITIONS, chain_first(cache) * sizeof(word64),
                 own->faulted_until * sizeof(word64));
    omi_fault_in(view, REGION_VALUES, chain_first(cache) * sizeof(word64),
                 own->faulted_until * sizeof(word64));
    omi_fault_in(view, REGION_GROUPS, group * sizeof(struct group),
                 min64(group + omi_groups_for(FAULT_AHEAD), last_group(view)) *
                     sizeof(struct group));
}

/* ---- Indices ---- */

static uint32_t cached_indices(const struct writer *writer)
{
    return chain_count(LOAD(&item_cache(writer->slot)->ready));
}

static bool has_too_many_ghosts(omshm *om)
{
    uint64_t ghosts = omi_ghost_count(om);
    return ghosts >= LOAD(&om->header->max_capacity) &&
           ghosts >= min64(GHOST_BOUND, omi_space_total(om) / SHM_BYTES_A_GHOST);
}

/* It waits once for the same sections, and never for its own. */
static omi_status await_sections(struct writer *writer, bool lacks_memory)
{
    omshm *om = attachment_of(writer);
    struct wait_queue *room = &pool_of(writer, POOL_ITEMS)->room;
    uint64_t *stuck_horizon = &list_writer(writer)->stuck_horizon;
    struct limit limit = {.timeout_ms =
                              (int)min64(om->lock_timeout_ms - 1, SECTION_PATIENCE_MS - 1) + 1};
    for (;;) {
        struct nap nap = {wait_queue_settle(room, wait_queue_join(room)), 1, SECTION_WATCH_NS,
                          .limit = &limit};
        omi_reclaim(writer, RECLAIM_ALL, false);
        uint64_t horizon = LOAD(&om->header->horizon);
        if (cached_indices(writer) != 0 ||
            (lacks_memory ? omi_ghost_count(om) == 0 || omi_pool_available(om, POOL_ITEMS) != 0
                          : !has_too_many_ghosts(om)))
            return OMSHM_OK;
        if (horizon == *stuck_horizon || horizon == writer->section.epoch ||
            omi_now_ns() >= omi_limit_deadline(&limit)) {
            *stuck_horizon = horizon;
            return FAIL(lacks_memory ? OMSHM_ENOSPC : OMSHM_EFULL, name_of(om),
                        "a read section holds back %" PRIu64
                        " deleted items, which is all that %s; omshm-admin inspect shows whose",
                        omi_ghost_count(om),
                        lacks_memory ? "there is memory for" : "its max_capacity allows");
        }
        omi_status status = omi_nap(writer, room, &nap);
        if (status != OMSHM_OK)
            return status;
    }
}

omi_status omi_await_ghosts(struct writer *writer)
{
    return await_sections(writer, true);
}

/* Ghosts that are ripe come before new memory. */
static enum outcome fetch_beyond_pool(struct writer *writer, struct refill refill)
{
    omshm *om = attachment_of(writer);
    if (omi_ghost_count(om) != 0)
        omi_reclaim(writer, RECLAIM_STEP, false);
    enum outcome outcome = cached_indices(writer) == 0 && has_too_many_ghosts(om)
                               ? as_outcome(await_sections(writer, false))
                               : DONE;
    if (outcome == DONE && cached_indices(writer) == 0)
        outcome = omi_pool_supply(writer, &omi_item_pool, refill);
    if (outcome != as_outcome(OMSHM_ENOSPC) || omi_ghost_count(om) == 0)
        return outcome;
    omi_reclaim(writer, RECLAIM_ALL, false);
    return omi_pool_supply(writer, &omi_item_pool, refill);
}

omi_status omi_fetch_index(struct writer *writer)
{
    if (cached_indices(writer) == 0)
        omi_reclaim_step(writer);
    if (cached_indices(writer) != 0)
        return OMSHM_OK;
    struct refill refill = {1, 0, 0, true};
    enum outcome outcome = omi_pool_refill(writer, &omi_item_pool, refill);
    if (outcome == NO_ROOM)
        outcome = fetch_beyond_pool(writer, refill);
    if (outcome == DONE) {
        list_writer(writer)->spill_at = cached_indices(writer) + writer->batches[POOL_ITEMS];
        fault_ahead(writer);
    }
    return as_status(outcome);
}

/*
 * A cache goes back whole, which takes no walk. If the pool is held, it is not tried at every
 * delete.
 */
void omi_tidy_indices(struct writer *writer)
{
    uint32_t *spill_at = &list_writer(writer)->spill_at;
    uint32_t cached = cached_indices(writer);
    uint32_t batch = omi_pool_batch(writer, &omi_item_pool);
    bool has_many = cached >= max64(*spill_at, batch + 1);
    bool has_credit = credit_of(item_cache(writer->slot)) > (int64_t)cached + 2 * (int64_t)batch;
    if ((has_many || has_credit) && !omi_pool_spill(writer, &omi_item_pool, has_many ? 0 : cached))
        *spill_at = 2 * cached + batch;
    else if (has_many || *spill_at <= cached)
        *spill_at = batch + 1;
}

/* ---- The capacity ---- */

enum outcome omi_acquire_items(struct writer *writer, uint64_t items, enum patience patience)
{
    const omshm *om = attachment_of(writer);
    for (;;) {
        uint64_t capacity = quota_limit(om, POOL_ITEMS);
        uint64_t most = LOAD(&om->header->max_capacity);
        enum outcome outcome = omi_quota_acquire(
            writer, POOL_ITEMS, items, capacity < most ? WAITS_FOR_THE_RUNNING : patience);
        if (is_final(outcome) ||
            (capacity >= most && !make_room_in(writer, (struct list_id){0, 0}) &&
             !has_got_room(writer, POOL_ITEMS, items, outcome)))
            return outcome;
        if (capacity < most &&
            (outcome = as_outcome(omi_quota_raise(writer, POOL_ITEMS, max64(2 * capacity, 1),
                                                  &om->header->max_capacity, COUNT_RESIZES))) !=
                DONE)
            return outcome;
    }
}

enum outcome omi_acquire_room(struct writer *writer, uint64_t items, enum patience patience)
{
    enum outcome outcome = omi_acquire_items(writer, items, patience);
    if (outcome == DONE)
        outcome = as_outcome(omi_fetch_index(writer));
    return outcome == as_outcome(OMSHM_EFULL) ? BLOCKED : outcome;
}

omi_status omi_fail_max_capacity(const omshm *om, enum outcome outcome)
{
    return FAIL(OMSHM_EFULL, name_of(om),
                "an insert needs room for 1 item and 0 are free at its max_capacity of %" PRIu64
                "; %s",
                LOAD(&om->header->max_capacity),
                outcome == BLOCKED ? "a process that has stopped in an update holds some room "
                                     "back, and omshm-admin inspect shows which"
                                   : "delete items, or move them to a larger segment");
}

/* A refill brings credit along, so the index comes first unless the list is plainly full. */
omi_status omi_supply_item(struct writer *writer, const struct need *need)
{
    (void)need;
    const omshm *om = attachment_of(writer);
    bool is_granted = LOAD(&pool_of(writer, POOL_ITEMS)->granted) >= quota_limit(om, POOL_ITEMS);
    omi_status status = is_granted ? OMSHM_OK : omi_fetch_index(writer);
    enum outcome outcome = status == OMSHM_OK ? omi_acquire_items(writer, 1, WAITS_FOR_THE_RUNNING)
                                              : as_outcome(status);
    return outcome == DONE       ? omi_fetch_index(writer)
           : is_failure(outcome) ? as_status(outcome)
                                 : omi_fail_max_capacity(om, outcome);
}

static omi_status reserve(struct writer *writer, uint64_t wanted)
{
    const omshm *om = attachment_of(writer);
    uint64_t capacity = quota_limit(om, POOL_ITEMS);
    uint64_t most = LOAD(&om->header->max_capacity);
    if (wanted > most)
        return FAIL(OMSHM_EFULL, name_of(om),
                    "room for %" PRIu64 " items was asked and its max_capacity is %" PRIu64, wanted,
                    most);
    wanted = wanted > capacity ? within(capacity + capacity / 8, wanted, most) : wanted;
    omi_status status = omi_pools_reserve(writer, wanted, counter_total(om, COUNT_RETIRED));
    return status == OMSHM_OK && wanted > capacity
               ? omi_quota_raise(writer, POOL_ITEMS, wanted, &om->header->max_capacity,
                                 COUNT_RESIZES)
               : status;
}

/* A named list has no capacity to raise. */
static omi_status reserve_for(struct writer *writer, struct list_id id, uint64_t wanted)
{
    const omshm *om = attachment_of(writer);
    uint64_t limit = LOAD(&list_at(view_newest(om), id.number)->limit);
    if (wanted > limit)
        return FAIL(OMSHM_EFULL, name_of(om),
                    "room for %" PRIu64 " items was asked and the list's limit is %" PRIu64, wanted,
                    limit);
    return omi_pools_reserve(writer, wanted, counter_total(om, COUNT_RETIRED));
}

int omshm_reserve(omshm *om, uint64_t capacity)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    return writer_leave(writer, is_alias(om) ? reserve_for(writer, list_meant_by(om), capacity)
                                             : reserve(writer, capacity));
}

/* Returns in *mark how many items it takes for the next doubling to be due. */
static omi_status double_ahead(struct writer *writer, unsigned grow_at_percent, uint64_t *mark)
{
    const omshm *om = attachment_of(writer);
    for (omi_status status = OMSHM_OK;;) {
        /* The capacity is loaded first, so that two who see the same fill ask for one doubling. */
        uint64_t capacity = quota_limit(om, POOL_ITEMS);
        *mark = capacity < LOAD(&om->header->max_capacity)
                    ? min64(capacity * grow_at_percent / 100 + 1, capacity)
                    : UINT64_MAX;
        if (status != OMSHM_OK || omi_quota_used(writer->view, POOL_ITEMS) < *mark)
            return status;
        status = omi_quota_raise(writer, POOL_ITEMS, 2 * capacity, &om->header->max_capacity,
                                 COUNT_RESIZES);
    }
}

omi_status omi_list_maintain(struct writer *writer, unsigned grow_at_percent)
{
    const omshm *om = attachment_of(writer);
    struct pool *pool = pool_of(writer, POOL_ITEMS);
    omi_reclaim(writer, RECLAIM_ALL, true);
    if (quota_limit(om, POOL_ITEMS) == 0)
        return FAIL(OMSHM_ECORRUPT, name_of(om), "its capacity is 0 (I8)");
    if (grow_at_percent == 0)
        return OMSHM_OK;
    uint64_t mark;
    uint64_t most = indices_for(LOAD(&om->header->max_capacity));
    omi_status status = double_ahead(writer, grow_at_percent, &mark);
    if (status == OMSHM_OK)
        status = omi_pool_grow_ahead(writer, &omi_item_pool, most);
    uint64_t lead = omi_pool_lead(om, &omi_item_pool);
    uint64_t until_low = max64(omi_pool_available(om, POOL_ITEMS), lead) - lead / 2;
    STORE(&pool->alarm_at, min64(mark, LOAD(&pool->granted) + until_low));
    return status;
}
