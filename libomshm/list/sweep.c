#include "list/sweep.h"

#include "engine/turn.h"
#include "list/transfer.h"

#define SWEEP_STOCK 16U   /* free groups at which a sweep stops */
#define SWEEP_GLANCE 64U  /* groups that it looks at for each merge beyond the one that it needs */
#define SWEEP_LABELS 640U /* labels written, at which it stops once it has what it needs */
#define SWEEP_TRIES 1000U

static uint32_t members_of(const struct view *view, uint32_t group)
{
    return occupancy_count(LOAD(&groups_of(view)[group].occupancy));
}

/*
 * Merges the next pair of small neighbours among so many groups, or returns NO_SPARE. Groups are
 * visited by number and not along the ring, so that no change can invalidate the cursor. The
 * cursor moves on first, so a pair that is locked does not hold up the search.
 */
static enum outcome try_sweep(struct writer *writer, void *reach)
{
    const struct view *view = writer->view;
    uint64_t end = LOAD(&list_header(writer->header)->groups.fresh);
    if (view_is_stale(view, writer->header))
        return STALE_VIEW;
    end = min64(end, last_group(view) + 1);
    uint32_t group = LOAD(&list_header(writer->header)->sweep);
    uint32_t next = 0;
    bool found = false;
    for (uint64_t left = min64(*(const uint64_t *)reach, end); left > 0 && !found; left--) {
        group = group + 1 < end ? group + 1 : 1;
        next = links_next(LOAD(&links_of(view)[group]));
        found = ring_has(writer, group) && view_has_group(view, next) &&
                members_of(view, group) + members_of(view, next) <= MERGE_LIMIT;
    }
    STORE(&list_header(writer->header)->sweep, group);
    return found ? omi_merge(writer, group, next) : NO_SPARE;
}

static enum outcome try_count_stock(struct writer *writer, void *stock)
{
    *(uint64_t *)stock = omi_spare_groups(writer);
    return DONE;
}

/*
 * There is a group for every 18 indices, and no two neighbours hold 38 items or fewer only if there
 * is at most one for every 19.5. So when groups run out a pair can always merge, and a whole sweep
 * frees a fixed share of them, which pays for it. That share is 7.7%, less what the slots keep.
 */
omi_status omi_supply_groups(struct writer *writer)
{
    uint64_t reach = UINT64_MAX;
    uint64_t stock = 0;
    uint64_t merges = LOAD(&list_header(writer->header)->merges);
    const word64 *writes = &list_slot(writer->slot)->label_writes;
    uint64_t enough = LOAD(writes) + SWEEP_LABELS;
    for (unsigned tries = 0; tries < SWEEP_TRIES; tries++) {
        enum outcome outcome = attempt_until_done(writer, try_sweep, &reach);
        if (is_failure(outcome))
            return as_status(outcome);
        attempt_until_done(writer, try_count_stock, &stock);
        if (stock >= (outcome == DONE && LOAD(writes) < enough ? SWEEP_STOCK : 2))
            return OMSHM_OK;
        reach = stock >= 2 ? SWEEP_GLANCE : UINT64_MAX;
    }
    return LOAD(&list_header(writer->header)->merges) != merges
               ? OMSHM_OK
               : FAIL(OMSHM_ECORRUPT, segment_of(writer), "its free groups are lost (I7)");
}

/*
 * When the groups are gone, the next pair may be a whole sweep away. So each split looks twice
 * before that: it either gains a group, or passes enough for a sweep to cost one group in 64.
 */
void omi_sweep_ahead(struct writer *writer)
{
    uint64_t reach = SWEEP_GLANCE;
    for (unsigned glances = 0; glances < 2 && groups_run_low(writer); glances++)
        attempt_briefly(writer, try_sweep, &reach);
}
