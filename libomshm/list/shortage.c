#include "list/shortage.h"

#include "base/error.h"
#include "engine/epoch.h"
#include "engine/grow.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/arrays.h"
#include "list/counts.h"
#include "list/reclaim.h"

#include <inttypes.h>

#define RECLAIM_PATIENCE_NS (50 * NS_PER_MS)

static enum outcome try_refill(struct writer *writer, void *unused)
{
    (void)unused;
    return omi_cache_refill(writer, ITEM_POOL);
}

static omi_status fail_full(const omshm *om)
{
    uint64_t deferred = omi_list_ghosts(om);
    if (deferred != 0)
        return FAIL(OMSHM_EFULL, name_of(om),
                    "an insert needs room for 1 item and 0 are free at its max_capacity of %" PRIu64
                    "; a read section holds back %" PRIu64
                    " deleted items, and omshm-admin inspect shows whose",
                    om->identity.max_capacity, deferred);
    return FAIL(OMSHM_EFULL, name_of(om),
                "an insert needs room for 1 item and 0 are free at its max_capacity of %" PRIu64
                "; delete items, or move them to a larger segment",
                om->identity.max_capacity);
}

static omi_status grow(struct writer *writer, uint64_t allowed)
{
    enum outcome outcome = omi_grow(writer, allowed);
    return outcome == NO_INDEX ? fail_full(attachment_of(writer)) : as_status(outcome);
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
    enum outcome outcome = omi_collect(writer, &(struct reclaim){1, true});
    if (outcome != DONE || has_indices_at_hand(writer))
        return outcome;
    return growth_mark(writer) != *(const uint64_t *)mark ? DONE : NO_INDEX;
}

omi_status omi_supply_indices(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    if (chain_count(LOAD(&list_slot(writer->slot)->limbo)) != 0)
        omi_tidy(writer);
    uint64_t allowed = indices_allowed(writer->header);
    enum outcome outcome = attempt_until_done(writer, try_refill, NULL);
    if (outcome != NO_INDEX)
        return as_status(outcome);

    omi_status status = omi_reap(om, REAP_READERS);
    if (status != OMSHM_OK)
        return status;
    omi_horizon_advance(om);
    /* Growing is better than waiting for a stopped process, and waiting better than failing. */
    outcome = omi_attempt_within(writer, omi_try_reclaim, &(struct reclaim){1, true},
                                 RECLAIM_PATIENCE_NS);
    if (is_final(outcome) && as_status(outcome) != OMSHM_ETIMEDOUT)
        return as_status(outcome);
    uint64_t mark = growth_mark(writer);
    omi_status growth = has_indices_at_hand(writer) ? OMSHM_OK : grow(writer, allowed);
    if (growth != OMSHM_EFULL && growth != OMSHM_ENOSPC && growth != OMSHM_ENOMEM)
        return growth;
    outcome = attempt_until_done(writer, try_last_resort, &mark);
    return outcome == NO_INDEX ? growth : as_status(outcome);
}
