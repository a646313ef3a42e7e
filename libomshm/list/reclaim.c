#include "list/reclaim.h"

#include "engine/epoch.h"
#include "engine/gate.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/arrays.h"
#include "list/limbo.h"

#define PURGE_BUDGET 4096U /* ghosts in one turn, which bounds how long the gate stays closed */
#define BACKLOG 1024U      /* ghosts in a slot that are worth a probe, or closing the gate */
#define CLEAR_OUT_EPOCHS (1U << 20) /* so that no ghost lingers until its stamp wraps */

static enum outcome try_purge_own(struct writer *writer, void *unused)
{
    (void)unused;
    uint32_t budget = PURGE_BUDGET;
    enum outcome outcome = omi_gate_pass(writer);
    if (outcome == DONE)
        outcome = omi_limbo_purge(writer, writer->slot, &budget);
    return outcome == DONE && budget == 0 ? AGAIN : outcome;
}

static enum outcome try_spill(struct writer *writer, void *unused)
{
    (void)unused;
    return omi_cache_spill(writer, ITEM_POOL);
}

static bool needs_spill(const struct writer *writer)
{
    return chain_count(LOAD(&writer->slot->cache)) >= writer->spill_at;
}

void omi_tidy(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    uint32_t ghosts = chain_count(LOAD(&list_slot(writer->slot)->limbo));
    writer->needs_tidying = false;
    if (ghosts != 0) {
        if (ghosts % BACKLOG == 0)
            omi_reap(om, REAP_READERS);
        omi_horizon_advance(om);
        attempt_briefly(writer, try_purge_own, NULL);
    }
    if (needs_spill(writer) && attempt_briefly(writer, try_spill, NULL) != DONE)
        writer->spill_at += chain_count(LOAD(&writer->slot->cache)); /* not at every delete */
}

static bool has_to_offer(const struct writer *writer, struct slot *slot,
                         const struct reclaim *reclaim)
{
    return (reclaim->caches && slot != writer->slot && chain_count(LOAD(&slot->cache)) != 0) ||
           (chain_count(LOAD(&list_slot(slot)->limbo)) >= reclaim->least_ghosts &&
            omi_limbo_is_reclaimable(writer, slot));
}

enum outcome omi_collect(struct writer *writer, const struct reclaim *reclaim)
{
    omshm *om = attachment_of(writer);
    enum outcome outcome = omi_gate_close(writer);
    uint32_t used = slots_used(om);
    uint32_t budget = PURGE_BUDGET;
    for (struct slot *slot = om->slots; slot < om->slots + used && outcome == DONE; slot++) {
        outcome = omi_limbo_purge(writer, slot, &budget);
        if (outcome == DONE && reclaim->caches && slot != writer->slot)
            outcome = omi_cache_seize(writer, ITEM_POOL, slot);
    }
    return outcome;
}

enum outcome omi_try_reclaim(struct writer *writer, void *reclaim)
{
    omshm *om = attachment_of(writer);
    if (view_is_stale(writer->view, writer->header))
        return STALE_VIEW;
    for (uint32_t i = 0; i < slots_used(om); i++)
        if (has_to_offer(writer, &om->slots[i], reclaim))
            return omi_collect(writer, reclaim);
    return NO_INDEX;
}

void omi_clear_limbos(struct writer *writer, uint32_t least_ghosts)
{
    omshm *om = attachment_of(writer);
    uint64_t most = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        most = max64(most, chain_count(LOAD(&list_slot(&om->slots[i])->limbo)));
    struct reclaim reclaim = {least_ghosts, false};
    if (most < reclaim.least_ghosts)
        return;
    for (uint64_t turns = most / PURGE_BUDGET + 1; turns > 0; turns--) {
        if (attempt_briefly(writer, omi_try_reclaim, &reclaim) != DONE)
            break;
        omi_tidy(writer);
    }
}

void omi_tidy_after_section(struct writer *writer, uint64_t epoch)
{
    if (chain_count(LOAD(&list_slot(writer->slot)->limbo)) != 0)
        omi_tidy(writer);
    omi_clear_limbos(writer, epoch % CLEAR_OUT_EPOCHS == 0 ? 1 : BACKLOG);
}
