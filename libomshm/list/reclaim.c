#include "list/reclaim.h"

#include "engine/epoch.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/arrays.h"
#include "list/limbo.h"
#include "segment/roster.h"

#define LONG_LIMBO THRESHOLD(256U, 4U) /* ghosts that are worth another writer's attention */
#define PROBE_EVERY_NS (2 * NS_PER_MS)
#define CHORES_EVERY (1U << 14) /* slots that sections have visited */

static enum outcome try_spill(struct writer *writer, void *unused)
{
    (void)unused;
    return omi_cache_spill(writer, ITEM_POOL);
}

static void spill_if_due(struct writer *writer)
{
    uint32_t cached = chain_count(LOAD(&writer->slot->cache));
    if (cached >= writer->spill_at && attempt_briefly(writer, try_spill, NULL) != DONE)
        writer->spill_at = 2 * cached; /* not at every delete */
}

static void purge_own(struct writer *writer, struct purge *purge)
{
    purge->passed_over = 0;
    for (bool more = omi_limbo_due(writer, writer->slot) <= purge->horizon; more;) {
        more = attempt_briefly(writer, omi_limbo_purge, purge) == DONE;
        spill_if_due(writer);
    }
}

static word64 *backlog_of(const struct writer *writer)
{
    return &list_header(writer->header)->backlog;
}

static uint64_t due_if_long(const struct writer *writer, struct slot *slot)
{
    return limbo_length(slot) >= LONG_LIMBO ? omi_limbo_due(writer, slot) : NEVER;
}

/* The backlog is a hint. A race may lose it, until that limbo's next step or the next chores. */
static void set_backlog(const struct writer *writer, uint64_t seen, uint64_t due)
{
    due = due != NEVER ? due : 0;
    if (due != seen)
        COMPARE_AND_SWAP(backlog_of(writer), &seen, due);
}

/* Reclaiming waits for no one, so it would not otherwise learn that what is in its way is dead. */
static bool probe_now_and_then(struct writer *writer, const struct slot *suspect)
{
    uint64_t now = omi_now_ns();
    if (now - writer->probed_at < PROBE_EVERY_NS)
        return false;
    writer->probed_at = now;
    omi_reap_laggards(attachment_of(writer), suspect);
    return true;
}

static bool take_limbo_over(struct writer *writer, struct slot *slot)
{
    return attempt_briefly(writer, omi_limbo_swap, slot) == DONE ||
           (probe_now_and_then(writer, slot) &&
            attempt_briefly(writer, omi_limbo_swap, slot) == DONE);
}

static void purge_others(struct writer *writer, struct purge *purge, uint32_t least)
{
    omshm *om = attachment_of(writer);
    uint64_t backlog = LOAD(backlog_of(writer));
    uint64_t due = NEVER;
    uint32_t used = slots_used(om);
    for (struct slot *slot = om->slots; slot < om->slots + used; slot++) {
        if (slot == writer->slot)
            continue;
        if (purge->budget != 0 && limbo_length(slot) >= least &&
            omi_limbo_due(writer, slot) <= purge->horizon && take_limbo_over(writer, slot))
            purge_own(writer, purge);
        due = min64(due, due_if_long(writer, slot));
    }
    set_backlog(writer, backlog, min64(due, due_if_long(writer, writer->slot)));
}

/* A legacy writer keeps no backlog, so beside one the slots must be looked at. */
static void reclaim(struct writer *writer, uint64_t horizon, uint64_t budget, uint32_t least)
{
    struct purge purge = {horizon, budget, 0};
    purge_own(writer, &purge);
    uint64_t backlog = LOAD(backlog_of(writer));
    uint64_t due = due_if_long(writer, writer->slot);
    if (purge.budget != 0 && (least < LONG_LIMBO || backlog - 1 < purge.horizon ||
                              legacy_is_present(attachment_of(writer))))
        purge_others(writer, &purge, least);
    else if (due != NEVER && backlog - 1 >= due)
        set_backlog(writer, backlog, due);
    writer->needs_tidying = purge.budget == 0;
}

void omi_reclaim(struct writer *writer, uint64_t budget)
{
    reclaim(writer, omi_horizon_advance(attachment_of(writer)), budget, 1);
}

bool omi_has_backlog(const struct writer *writer)
{
    return LOAD(backlog_of(writer)) != 0;
}

void omi_tidy(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    spill_if_due(writer);
    writer->needs_tidying = false;
    if (limbo_length(writer->slot) == 0 && !omi_has_backlog(writer) && gate_is_open(om->header))
        return;
    uint64_t horizon = omi_horizon_advance(om);
    bool pin_lags = horizon > LOAD(&om->header->horizon);
    if ((pin_lags || LOAD(backlog_of(writer)) > horizon || !gate_is_open(om->header)) &&
        probe_now_and_then(writer, NULL))
        horizon = omi_horizon_advance(om);
    reclaim(writer, horizon, RECLAIM_STEP, LONG_LIMBO);
}

/*
 * Nothing else would ever free a short limbo that is left idle, nor take the dead off the roster.
 * The more slots a section has to visit, the sooner it is worth doing.
 */
static bool chores_are_due(const omshm *om, uint64_t epoch)
{
    return epoch % 16 == 0 &&
           epoch / 16 % (CHORES_EVERY / 16 / (roll_call_length(om) + 1) + 1) == 0;
}

static void end_section(struct writer *writer, uint64_t budget)
{
    omshm *om = attachment_of(writer);
    uint64_t epoch = writer->section.epoch;
    uint64_t horizon = omi_section_end(writer);
    if (UNLIKELY(chores_are_due(om, epoch))) {
        omi_reap_some(om, (uint32_t)(scramble(epoch) % slots_used(om)));
        omi_reclaim(writer, budget);
    } else if (limbo_length(writer->slot) != 0 || omi_has_backlog(writer) ||
               legacy_is_present(om)) {
        reclaim(writer, horizon, budget, LONG_LIMBO);
    }
}

void omi_end_section_and_tidy(struct writer *writer)
{
    end_section(writer, RECLAIM_STEP);
}

void omi_end_section_and_reclaim(struct writer *writer)
{
    end_section(writer, RECLAIM_ALL);
}
