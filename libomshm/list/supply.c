#include "list/supply.h"

#include "engine/epoch.h"
#include "engine/grow.h"
#include "engine/pool.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "list/limbo.h"
#include "list/transfer.h"

#define PURGE_BUDGET 4096U /* ghosts in one turn, which bounds how long the gate stays closed */
#define BACKLOG 1024U      /* ghosts in a slot that are worth a probe, or closing the gate */
#define SWEEP_STOCK 16U    /* free groups at which a sweep stops */
#define SWEEP_GLANCE 64U   /* groups that it looks at for each merge beyond the one that it needs */
#define SWEEP_TRIES 1000U
#define CLEAR_OUT_EPOCHS (1U << 20) /* so that no ghost lingers until its stamp wraps */
#define RECLAIM_PATIENCE_NS (50 * NS_PER_MS)

/* ---- Indices ---- */

static enum outcome try_purge_own(struct writer *writer, void *unused)
{
    (void)unused;
    uint32_t budget = PURGE_BUDGET;
    enum outcome outcome = omi_gate_pass(writer);
    if (outcome == DONE)
        outcome = omi_limbo_purge(writer, writer->slot, &budget);
    return outcome == DONE && budget == 0 ? AGAIN : outcome;
}

static bool needs_spill(const struct writer *writer)
{
    return chain_count(LOAD(&writer->slot->cache)) >= writer->spill_at;
}

void omi_tidy(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    uint32_t ghosts = chain_count(LOAD(&writer->slot->limbo));
    writer->needs_tidying = false;
    if (ghosts != 0) {
        if (ghosts % BACKLOG == 0)
            omi_reap(om, REAP_READERS);
        omi_horizon_advance(om);
        attempt_briefly(writer, try_purge_own, NULL);
    }
    if (needs_spill(writer) && attempt_briefly(writer, omi_cache_spill, NULL) != DONE)
        writer->spill_at += chain_count(LOAD(&writer->slot->cache)); /* not at every delete */
}

struct reclaim {
    uint32_t least_ghosts; /* slots with fewer are not worth closing the gate for */
    bool caches;
};

static bool has_to_offer(const struct writer *writer, const struct slot *slot,
                         const struct reclaim *reclaim)
{
    return (reclaim->caches && slot != writer->slot && chain_count(LOAD(&slot->cache)) != 0) ||
           (chain_count(LOAD(&slot->limbo)) >= reclaim->least_ghosts &&
            omi_limbo_is_reclaimable(writer, slot));
}

/* Collects the free indices that lie in slots. The caller has closed the gate. */
static enum outcome collect(struct writer *writer, const struct reclaim *reclaim)
{
    omshm *om = attachment_of(writer);
    uint32_t used = slots_used(om);
    uint32_t budget = PURGE_BUDGET;
    enum outcome outcome = DONE;
    for (struct slot *slot = om->slots; slot < om->slots + used && outcome == DONE; slot++) {
        outcome = omi_limbo_purge(writer, slot, &budget);
        if (outcome == DONE && reclaim->caches && slot != writer->slot)
            outcome = omi_cache_seize(writer, slot);
    }
    return outcome;
}

/* NO_INDEX if no slot seems to have any. */
static enum outcome try_reclaim(struct writer *writer, void *reclaim)
{
    omshm *om = attachment_of(writer);
    if (view_is_stale(writer->view, writer->header))
        return STALE_VIEW;
    for (uint32_t i = 0; i < slots_used(om); i++) {
        if (has_to_offer(writer, &om->slots[i], reclaim)) {
            enum outcome outcome = omi_gate_close(writer);
            return outcome == DONE ? collect(writer, reclaim) : outcome;
        }
    }
    return NO_INDEX;
}

void omi_clear_limbos(struct writer *writer, uint32_t least_ghosts)
{
    omshm *om = attachment_of(writer);
    uint64_t most = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        most = max64(most, chain_count(LOAD(&om->slots[i].limbo)));
    struct reclaim reclaim = {least_ghosts, false};
    if (most < reclaim.least_ghosts)
        return;
    for (uint64_t turns = most / PURGE_BUDGET + 1; turns > 0; turns--) {
        if (attempt_briefly(writer, try_reclaim, &reclaim) != DONE)
            break;
        omi_tidy(writer);
    }
}

void omi_tidy_after_section(struct writer *writer, uint64_t epoch)
{
    if (chain_count(LOAD(&writer->slot->limbo)) != 0)
        omi_tidy(writer);
    omi_clear_limbos(writer, epoch % CLEAR_OUT_EPOCHS == 0 ? 1 : BACKLOG);
}

static bool has_indices_at_hand(const struct writer *writer)
{
    return chain_count(LOAD(&writer->header->pool)) != 0 ||
           chain_count(LOAD(&writer->slot->cache)) != 0;
}

/* If this has changed, a growth that failed is worth another try. */
static uint64_t growth_mark(const struct writer *writer)
{
    return indices_allowed(writer->header) + indices_retired(attachment_of(writer));
}

/* Indices move between slots and the pool, so only behind the gate is it sure that none is free. */
static enum outcome try_last_resort(struct writer *writer, void *mark)
{
    enum outcome outcome = omi_gate_close(writer);
    if (outcome == DONE)
        outcome = collect(writer, &(struct reclaim){1, true});
    if (outcome != DONE || has_indices_at_hand(writer))
        return outcome;
    return growth_mark(writer) != *(const uint64_t *)mark ? DONE : NO_INDEX;
}

/* On OMSHM_OK something has changed, and the insert is worth another attempt. */
static omi_status supply_indices(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    if (chain_count(LOAD(&writer->slot->limbo)) != 0)
        omi_tidy(writer);
    uint64_t allowed = indices_allowed(writer->header);
    enum outcome outcome = attempt_until_done(writer, omi_cache_refill, NULL);
    if (outcome != NO_INDEX)
        return as_status(outcome);

    omi_status status = omi_reap(om, REAP_READERS);
    if (status != OMSHM_OK)
        return status;
    omi_horizon_advance(om);
    /* Growing is better than waiting for a stopped process, and waiting better than failing. */
    outcome =
        omi_attempt_within(writer, try_reclaim, &(struct reclaim){1, true}, RECLAIM_PATIENCE_NS);
    if (is_final(outcome) && as_status(outcome) != OMSHM_ETIMEDOUT)
        return as_status(outcome);
    uint64_t mark = growth_mark(writer);
    omi_status growth = has_indices_at_hand(writer) ? OMSHM_OK : omi_grow(writer, allowed);
    if (growth != OMSHM_EFULL && growth != OMSHM_ENOSPC && growth != OMSHM_ENOMEM)
        return growth;
    outcome = attempt_until_done(writer, try_last_resort, &mark);
    return outcome == NO_INDEX ? growth : as_status(outcome);
}

/* ---- Groups ---- */

static uint32_t members_of(const struct view *view, uint32_t group)
{
    return occupancy_count(LOAD(&view->groups[group].occupancy));
}

/*
 * Merges the next pair of small neighbours among so many groups, or returns NO_SPARE. Groups are
 * visited by number and not along the ring, so that no change can invalidate the cursor. The
 * cursor moves on first, so a pair that is locked does not hold up the search.
 */
static enum outcome try_sweep(struct writer *writer, void *reach)
{
    const struct view *view = writer->view;
    uint64_t end = LOAD(&writer->header->fresh_group);
    if (view_is_stale(view, writer->header))
        return STALE_VIEW;
    end = min64(end, view->last_group + 1);
    uint32_t group = LOAD(&writer->header->sweep);
    uint32_t next = 0;
    bool found = false;
    for (uint64_t left = min64(*(const uint64_t *)reach, end); left > 0 && !found; left--) {
        group = group + 1 < end ? group + 1 : 1;
        next = links_next(LOAD(&view->links[group]));
        found = ring_has(writer, group) && view_has_group(view, next) &&
                members_of(view, group) + members_of(view, next) <= MERGE_LIMIT;
    }
    STORE(&writer->header->sweep, group);
    return found ? omi_merge(writer, group, next) : NO_SPARE;
}

static enum outcome try_count_stock(struct writer *writer, void *stock)
{
    *(uint64_t *)stock = omi_ring_stock(writer);
    return DONE;
}

/*
 * There is a group for every 18 indices, and no two neighbours hold 38 items or fewer only if there
 * is at most one for every 19.5. So when groups run out a pair can always merge, and a whole sweep
 * frees a fixed share of them, which pays for it.
 */
static omi_status supply_groups(struct writer *writer)
{
    uint64_t reach = UINT64_MAX;
    uint64_t stock = 0;
    uint64_t merges = LOAD(&writer->header->merges);
    for (unsigned tries = 0; tries < SWEEP_TRIES; tries++) {
        enum outcome outcome = attempt_until_done(writer, try_sweep, &reach);
        if (is_failure(outcome))
            return as_status(outcome);
        attempt_until_done(writer, try_count_stock, &stock);
        if (stock >= (outcome == DONE ? SWEEP_STOCK : 2))
            return OMSHM_OK;
        reach = stock >= 2 ? SWEEP_GLANCE : UINT64_MAX;
    }
    return LOAD(&writer->header->merges) != merges
               ? OMSHM_OK
               : FAIL(OMSHM_ECORRUPT, segment_of(writer), "its free groups are lost (I7)");
}

omi_status omi_update(omshm *om, attempt_function *attempt, void *argument)
{
    struct writer *writer = NULL;
    omi_status status = omi_register_writer(om, &writer);
    while (status == OMSHM_OK) {
        enum outcome outcome = attempt_until_done(writer, attempt, argument);
        if (is_final(outcome)) {
            status = as_status(outcome);
            break;
        }
        status = outcome == NO_INDEX ? supply_indices(writer) : supply_groups(writer);
    }
    if (status == OMSHM_OK && writer->needs_tidying)
        omi_tidy(writer);
    return status;
}
