#include "list/reclaim.h"

#include "cells/cells.h"
#include "cells/stock.h"
#include "engine/duty.h"
#include "engine/epoch.h"
#include "engine/recover.h"
#include "engine/slot.h"
#include "engine/turn.h"
#include "list/haul.h"
#include "list/sweep.h"
#include "segment/active_slots.h"

#define LONG_LIMBO THRESHOLD(256U, 4U)
#define PROBE_EVERY_NS (2 * NS_PER_MS)
#define DRAINER_GRACE_MS 4U       /* for so long, updates leave the depot to whoever is at it */
#define TIDYINGS_A_ROUND 64U      /* in each of which one looks at all slots */
#define VISITS_A_ROUND (1U << 14) /* likewise, of the slots that sections visit */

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

/* Reclaiming waits for no one, so it would not otherwise learn that what is in its way is dead. */
static bool probe_now_and_then(struct writer *writer, const struct slot *suspect)
{
    uint64_t now = omi_now_ns();
    if (now - writer->probed_at < PROBE_EVERY_NS)
        return false;
    writer->probed_at = now;
    omi_reap_laggards(attachment_of(writer), suspect);
    omi_see_legacy_out(attachment_of(writer));
    return true;
}

static bool attempt_on(struct writer *writer, const struct slot *slot, attempt_function *attempt,
                       void *argument)
{
    return attempt_briefly(writer, attempt, argument) == DONE ||
           (probe_now_and_then(writer, slot) && attempt_briefly(writer, attempt, argument) == DONE);
}

static void shorten_limbo(struct writer *writer)
{
    struct slot *depot =
        limbo_length(writer->slot) >= LONG_LIMBO ? omi_depot_provide(attachment_of(writer)) : NULL;
    if (depot != NULL && depot != writer->slot)
        attempt_on(writer, depot, omi_haul_give, depot);
}

/* Helping would slow this writer's updates a thousandfold, and gain little. */
static bool another_is_draining(const struct writer *writer)
{
    return duty_is_anothers(writer, &list_header(writer->header)->drainer, DRAINER_GRACE_MS);
}

/* A section may have ended meanwhile, and left its ghosts to this writer. */
static bool has_ripe_first(struct writer *writer, struct purge *purge, struct slot *slot)
{
    uint64_t due = omi_limbo_due(writer, slot);
    if (due > purge->horizon && due != NEVER && purge->freed >= RECLAIM_STEP)
        purge->horizon = omi_horizon_advance(attachment_of(writer));
    return due <= purge->horizon;
}

static void purge_other(struct writer *writer, struct purge *purge, struct slot *slot, bool sifts)
{
    int64_t left = slot != writer->slot ? limbo_length(slot) : 0;
    struct haul haul = {.from = slot, .sifts = sifts};
    while (left > 0 && purge->budget != 0 && (sifts || has_ripe_first(writer, purge, slot))) {
        haul.horizon = purge->horizon;
        haul.count = (uint32_t)min64(LONG_LIMBO - 1, purge->budget);
        if (!attempt_on(writer, slot, omi_haul_take, &haul))
            return;
        left = haul.count != 0 ? left - haul.count : 0;
        if (left > 0)
            duty_take(writer, &list_header(writer->header)->drainer);
        purge_own(writer, purge);
        if (!sifts)
            shorten_limbo(writer);
    }
    /* Any sooner, and it would begin anew, and cross all that is not ripe to find the same again.
     */
    if (sifts)
        shorten_limbo(writer);
}

/* A legacy writer keeps its limbo, however long. */
static bool may_have_strays(const omshm *om)
{
    return legacy_is_present(om) || om->has_strays;
}

static void purge_slots(struct writer *writer, struct purge *purge, uint32_t least)
{
    omshm *om = attachment_of(writer);
    const struct slot *depot = depot_of(om);
    const struct slot *end = om->slots + slots_used(om);
    bool has_strays = false;
    for (struct slot *slot = om->slots; slot < end; slot++) {
        if (limbo_length(slot) < least || slot == depot)
            continue;
        purge_other(writer, purge, slot, false);
        has_strays |= limbo_length(slot) >= 2 * LONG_LIMBO;
    }
    if (om->has_strays != has_strays)
        om->has_strays = has_strays;
}

enum reach { OWN_LIMBO, LONG_LIMBOS, ALL_LIMBOS };

static void reclaim(struct writer *writer, struct purge *purge, enum reach reach)
{
    const omshm *om = attachment_of(writer);
    purge_own(writer, purge);
    shorten_limbo(writer);
    struct slot *depot = depot_of(om);
    if (reach != OWN_LIMBO && depot != NULL && omi_limbo_due(writer, depot) <= purge->horizon) {
        purge_other(writer, purge, depot, false);
        reach = limbo_length(depot) == 0 ? ALL_LIMBOS : reach; /* for what its givers have left */
    }
    if (reach == ALL_LIMBOS || (reach == LONG_LIMBOS && may_have_strays(om)))
        purge_slots(writer, purge, reach == ALL_LIMBOS ? 1 : LONG_LIMBO);
    writer->needs_tidying = purge->budget == 0 && purge->freed != 0;
    if (writer->needs_tidying)
        writer->spill_at = 0; /* which is all that a usual delete looks at */
}

bool omi_has_buried_ghosts(const struct writer *writer, uint64_t horizon)
{
    struct slot *depot = depot_of(attachment_of(writer));
    return depot != NULL && depot != writer->slot && limbo_length(depot) != 0 &&
           depot_needs_sifting(writer->header, horizon);
}

void omi_reclaim(struct writer *writer, uint64_t budget)
{
    omshm *om = attachment_of(writer);
    struct purge purge = {omi_horizon_advance(om), budget, NEVER, 0, 0};
    reclaim(writer, &purge, ALL_LIMBOS);
    if ((purge.freed == 0 || budget == RECLAIM_ALL) && omi_has_buried_ghosts(writer, purge.horizon))
        purge_other(writer, &purge, depot_of(om), true);
}

static uint64_t depot_due(const struct writer *writer)
{
    struct slot *depot = depot_of(attachment_of(writer));
    return depot != NULL ? omi_limbo_due(writer, depot) : NEVER;
}

bool omi_has_ghosts_at_hand(const struct writer *writer)
{
    return limbo_length(writer->slot) != 0 || depot_due(writer) != NEVER ||
           attachment_of(writer)->has_strays;
}

void omi_tidy(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    if (has_cells(om))
        omi_cells_tidy(writer);
    spill_if_due(writer);
    uint64_t horizon = omi_horizon_advance(om);
    uint64_t due = depot_due(writer);
    bool ends_round = writer->tidyings % TIDYINGS_A_ROUND == TIDYINGS_A_ROUND - 1;
    bool someone_lags = horizon > LOAD(&om->header->horizon) || (due != NEVER && due > horizon) ||
                        !gate_is_open(om->header);
    if ((ends_round || someone_lags || legacy_is_present(om)) && probe_now_and_then(writer, NULL))
        horizon = omi_horizon_advance(om);
    enum reach reach = ends_round ? ALL_LIMBOS : LONG_LIMBOS;
    if (due != NEVER && another_is_draining(writer))
        reach = OWN_LIMBO;
    reclaim(writer, &(struct purge){horizon, RECLAIM_STEP, NEVER, 0, 0}, reach);
    writer->tidyings += !writer->needs_tidying;
    omi_sweep_ahead(writer);
}

/* The more slots a section has to visit, the sooner it is worth freeing those of the dead. */
static bool ends_a_round(const omshm *om, uint64_t epoch)
{
    return epoch % 16 == 0 &&
           epoch / 16 % (VISITS_A_ROUND / 16 / (active_slots_count(om) + 1) + 1) == 0;
}

static void end_section(struct writer *writer, bool frees_all_it_kept)
{
    omshm *om = attachment_of(writer);
    uint64_t epoch = writer->section.epoch;
    uint64_t horizon = omi_section_end(writer);
    enum reach reach = LONG_LIMBOS;
    if (UNLIKELY(ends_a_round(om, epoch))) {
        omi_reap_some(om, (uint32_t)(scramble(epoch) % slots_used(om)));
        probe_now_and_then(writer, NULL);
        horizon = omi_horizon_advance(om);
        reach = ALL_LIMBOS;
    } else if (horizon == 0 || (limbo_length(writer->slot) == 0 && depot_due(writer) > horizon &&
                                !may_have_strays(om))) {
        return;
    }
    uint64_t due = depot_due(writer);
    if (due <= horizon && (due <= epoch || !frees_all_it_kept) && another_is_draining(writer))
        reach = OWN_LIMBO;
    reclaim(writer, &(struct purge){horizon, RECLAIM_STEP, frees_all_it_kept ? epoch : NEVER, 0, 0},
            reach);
}

void omi_end_section_and_tidy(struct writer *writer)
{
    end_section(writer, false);
}

void omi_end_section_and_reclaim(struct writer *writer)
{
    end_section(writer, true);
}
