#include "list/shortage.h"

#include "base/error.h"
#include "engine/epoch.h"
#include "engine/grow.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/arrays.h"
#include "list/counts.h"
#include "list/limbo.h"
#include "list/reclaim.h"
#include "segment/mapping.h"

#include <inttypes.h>

/* Growing is better than waiting for a stopped process, and waiting is better than failing. */
#define PATIENCE_BEFORE_GROWING_NS (50 * NS_PER_MS)
#define PATIENCE_BEFORE_FAILING_NS (250 * NS_PER_MS)
#define FIRST_PAUSE_NS UINT64_C(20000)
#define LONGEST_PAUSE_NS (8 * NS_PER_MS)

#define FAULT_AHEAD 8192U /* indices, which with their groups take 60 small pages at most */

#define FULL "an insert needs room for 1 item and 0 are free at its max_capacity of %" PRIu64

static omi_status fail_full(const omshm *om, bool some_are_stuck)
{
    uint64_t most = om->identity.max_capacity;
    uint64_t deferred = omi_list_ghosts(om);
    if (some_are_stuck)
        return FAIL(OMSHM_EFULL, name_of(om),
                    FULL "; a process that has stopped in an update holds some room back, and "
                         "omshm-admin inspect shows which",
                    most);
    if (deferred != 0)
        return FAIL(OMSHM_EFULL, name_of(om),
                    FULL "; a read section holds back %" PRIu64
                         " deleted items, and omshm-admin inspect shows whose",
                    most, deferred);
    return FAIL(OMSHM_EFULL, name_of(om), FULL "; delete items, or move them to a larger segment",
                most);
}

static enum outcome try_refill(struct writer *writer, void *unused)
{
    (void)unused;
    return omi_cache_refill(writer, ITEM_POOL);
}

static bool has_cached(const struct slot *slot)
{
    return chain_count(LOAD(&slot->cache)) != 0;
}

static enum outcome refill(struct writer *writer)
{
    if (has_cached(writer->slot))
        return DONE;
    return pool_has_indices(writer->header) ? attempt_until_done(writer, try_refill, NULL)
                                            : NO_INDEX;
}

/* Takes ripe ghosts or another's cache, and waits for no one but the pool. */
static enum outcome gather(struct writer *writer)
{
    const omshm *om = attachment_of(writer);
    omi_reclaim(writer, RECLAIM_STEP);
    enum outcome outcome = refill(writer);
    for (uint32_t i = 0; i < slots_used(om) && outcome == NO_INDEX; i++) {
        struct slot *slot = &om->slots[i];
        if (slot != writer->slot && has_cached(slot) &&
            attempt_briefly(writer, omi_cache_swap, slot) == DONE && has_cached(writer->slot))
            outcome = DONE;
    }
    return outcome;
}

/*
 * 0 if at some instant no index was free or ripe. Otherwise a number that stays the same while the
 * same stopped process holds the same indices back. Free indices move about too quickly to be found
 * missing, so they are counted. Limbos change hands only behind the gate.
 */
static uint64_t survey(const struct writer *writer)
{
    omshm *om = attachment_of(writer);
    uint32_t gate = LOAD(&om->header->gate);
    uint64_t horizon = omi_horizon_advance(om);
    bool in_doubt = lock_owner(gate) != 0 || omi_has_buried_ghosts(writer, horizon);
    for (uint32_t i = 0; i < slots_used(om); i++)
        in_doubt |= omi_limbo_has_ripe(writer, &om->slots[i], horizon);
    uint64_t taken = indices_retired(om);
    taken += omi_list_occupied(om);
    uint64_t missing = indices_allowed(om->header) - taken;
    if (!in_doubt && missing == 0 && LOAD(&om->header->gate) == gate)
        return 0;
    return scramble(scramble(missing) ^ writer->wait.obstacle.mark) | 1;
}

static bool can_grow(const omshm *om)
{
    return LOAD(&om->header->capacity) < om->identity.max_capacity ||
           indices_retired(om) > LOAD(&om->header->replaced);
}

/*
 * NO_INDEX if there is none, and BLOCKED if there are some that stay out of reach. No one slot is
 * worth sleeping on, since any of them will do. Only the pauses count as waiting, so a caller that
 * seldom gets a processor has as many tries as any.
 */
static enum outcome search(struct writer *writer, uint64_t patience)
{
    omshm *om = attachment_of(writer);
    uint64_t waited = 0;
    for (bool has_reaped = false;; has_reaped = true) {
        enum outcome outcome = gather(writer);
        if (outcome != NO_INDEX)
            return outcome;
        uint64_t mark = survey(writer);
        if (mark == 0 && (has_reaped || omi_list_ghosts(om) == 0)) {
            writer->written_off = 0;
            return NO_INDEX;
        }
        if (has_reaped && (mark == writer->written_off || waited >= patience)) {
            writer->written_off = mark;
            return BLOCKED;
        }
        if (has_reaped) {
            uint64_t pause = within(waited, FIRST_PAUSE_NS, LONGEST_PAUSE_NS);
            omi_sleep_ns(pause);
            waited += pause;
        }
        outcome = as_outcome(mark == 0 ? omi_reap_laggards(om, NULL) : omi_reap(om, REAP_READERS));
        if (outcome != DONE)
            return outcome;
    }
}

static omi_status last_resort(struct writer *writer)
{
    const omshm *om = attachment_of(writer);
    uint64_t allowed = indices_allowed(om->header);
    uint64_t patience = can_grow(om) ? PATIENCE_BEFORE_GROWING_NS : PATIENCE_BEFORE_FAILING_NS;
    if (om->lock_timeout_ms != 0)
        patience = min64(patience, om->lock_timeout_ms * NS_PER_MS);
    enum outcome found = search(writer, patience);
    if (is_final(found))
        return as_status(found);
    enum outcome grown = can_grow(om) ? omi_grow(writer, allowed) : NO_INDEX;
    if (grown == NO_INDEX && indices_allowed(om->header) == allowed)
        return fail_full(om, found == BLOCKED);
    return is_final(grown) ? as_status(grown) : OMSHM_OK;
}

/*
 * A writer whose batches of indices follow each other is filling fresh memory by itself. One system
 * call for many pages then costs less than a fault for each.
 */
static void fault_ahead(struct writer *writer)
{
    const struct view *view = writer->view;
    uint64_t cache = LOAD(&writer->slot->cache);
    bool follows = chain_first(cache) == writer->after_batch;
    writer->after_batch = chain_first(cache) + chain_count(cache);
    if (!follows || writer->after_batch <= writer->faulted_until ||
        (view->om->flags & OMSHM_POPULATE))
        return;
    writer->faulted_until = chain_first(cache) + FAULT_AHEAD;
    omi_fault_in(view, REGION_POSITIONS, chain_first(cache), FAULT_AHEAD);
    omi_fault_in(view, REGION_VALUES, chain_first(cache), FAULT_AHEAD);
    omi_fault_in(view, REGION_GROUPS, LOAD(&list_header(writer->header)->groups.fresh),
                 FAULT_AHEAD / INDICES_PER_GROUP);
}

omi_status omi_supply_indices(struct writer *writer)
{
    if (omi_has_ghosts_at_hand(writer))
        omi_tidy(writer);
    enum outcome outcome = refill(writer);
    if (outcome == DONE)
        fault_ahead(writer);
    return outcome == NO_INDEX ? last_resort(writer) : as_status(outcome);
}

enum outcome omi_supply_indices_at_once(struct writer *writer, bool looks_around)
{
    const omshm *om = attachment_of(writer);
    if (omi_has_ghosts_at_hand(writer))
        omi_tidy(writer);
    enum outcome outcome = refill(writer);
    if (outcome != NO_INDEX || !looks_around)
        return outcome;
    return can_grow(om) ? as_outcome(last_resort(writer)) : gather(writer);
}
