#include "list/check.h"

#include "engine/audit.h"
#include "engine/grow.h"
#include "engine/sleepers.h"
#include "list/check_levels.h"
#include "list/group.h"
#include "list/levels.h"

#include <inttypes.h>

struct audit {
    const omshm *om;
    const struct list_header *list;
    const struct view *view;
    uint64_t fresh_index;

    uint64_t placed;             /* items that have a slot in the ring */
    struct tally ghosts, unused; /* indices in limbo and in free chains */
};

static bool is_index(const struct audit *audit, uint64_t index)
{
    return index != 0 && index < audit->fresh_index;
}

static omi_status check_header(const struct audit *audit)
{
    if (LOAD(&audit->list->sleepers) > SLEEPERS_WAKING)
        return FAULT(audit->om, "I10", "%s",
                     "the header's record of readers and writers is damaged");
    return omi_audit_header_lock(audit->om, &audit->list->lock);
}

static omi_status check_members(struct audit *audit, uint32_t number, bool before_front)
{
    const struct view *view = audit->view;
    const struct group *group = &groups_of(view)[number];
    uint64_t mask = 0;
    uint32_t count = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&group->labels[slot]);
        uint32_t index = LOAD(&group->indices[slot]);
        if (label == 0)
            continue;
        uint64_t position = is_index(audit, index) ? LOAD(&positions_of(view)[index]) : 0;
        if (label >= LABEL_LIMIT || !position_is_at(position, number, label) ||
            slot_labelled(group, label) != slot)
            return FAULT(audit->om, "I3", "slot %u of group %" PRIu32 " disagrees with its item",
                         slot, number);
        if (before_front && position_is_live(position))
            return FAULT(audit->om, "I5", "group %" PRIu32 " has a live item before the front",
                         number);
        mask |= UINT64_C(1) << slot;
        count++;
    }
    uint64_t occupancy = LOAD(&group->occupancy);
    if (occupancy_mask(occupancy) != mask || occupancy_count(occupancy) != count)
        return FAULT(audit->om, "I3", "group %" PRIu32 " miscounts its items", number);
    if (count == 0 && !is_alone(view, 0, number))
        return FAULT(audit->om, "I4", "group %" PRIu32 " is empty", number);
    audit->placed += count;
    return OMSHM_OK;
}

static void prefetch_members(const struct audit *audit, uint32_t number)
{
    for (unsigned slot = 0; view_has_group(audit->view, number) && slot < GROUP_SLOTS; slot++) {
        uint32_t index = LOAD(&groups_of(audit->view)[number].indices[slot]);
        __builtin_prefetch(&positions_of(audit->view)[is_index(audit, index) ? index : 0]);
    }
}

/* The links have been checked, but writers may overtake a read-only check. */
static omi_status check_ring(struct audit *audit, uint32_t group)
{
    const struct view *view = audit->view;
    uint64_t front = LOAD(&audit->list->front);
    bool before_front = true;
    for (uint64_t left = last_group(view); left > 0 && view_has_group(view, group); left--) {
        uint32_t next = neighbour_at(view, 0, group, false);
        before_front &= group != front;
        prefetch_members(audit, next);
        omi_status status = check_members(audit, group, before_front);
        if (status != OMSHM_OK)
            return status;
        group = next;
    }
    return before_front
               ? FAULT(audit->om, "I5", "the front, %" PRIu64 ", is not in the ring", front)
               : OMSHM_OK;
}

static omi_status check_locks(const struct audit *audit)
{
    for (uint32_t group = 1; group <= last_group(audit->view); group++)
        if (!lock_is_sound(audit->om, &groups_of(audit->view)[group].lock))
            return FAULT(audit->om, "I10", "the lock of group %" PRIu32 " is held by no one",
                         group);
    return OMSHM_OK;
}

static bool tally_limbo(struct audit *audit, const struct list_slot *slot)
{
    uint64_t limbo = LOAD(&slot->limbo);
    uint32_t index = chain_first(limbo);
    for (uint32_t left = chain_count(limbo); left > 0; left--) {
        if (!is_index(audit, index) || audit->ghosts.count >= audit->fresh_index ||
            (left == 1 && index != LOAD(&slot->limbo_last)))
            return false;
        tally_add(&audit->ghosts, index);
        index = pair_low(LOAD(&aux_of(audit->view)[index]));
    }
    return true;
}

struct totals {
    uint64_t live, retired;
};

static omi_status check_slots(struct audit *audit, struct totals *totals)
{
    for (uint32_t i = 0; i < SLOT_COUNT; i++) {
        const struct list_slot *slot = list_slot(&audit->om->slots[i]);
        if ((LOAD(&slot->limbo) | LOAD(&slot->inserts) | LOAD(&slot->deletes)) != 0 &&
            i >= slots_used(audit->om))
            return omi_fail_unattended(audit->om, i);
        if (!tally_limbo(audit, slot))
            return FAULT(audit->om, "I6", "a chain of slot %" PRIu32 " is broken", i);
        totals->live += LOAD(&slot->inserts) - LOAD(&slot->deletes);
    }
    totals->retired = indices_retired(audit->om);
    return OMSHM_OK;
}

static omi_status check_indices(const struct audit *audit, struct totals claimed)
{
    struct totals found = {0};
    struct tally ghosts = {0};
    struct tally unused = {0};
    for (uint64_t index = 0; index < audit->view->index_count; index++) {
        uint64_t position = LOAD(&positions_of(audit->view)[index]);
        enum item_state state = position_state(position);
        if (position == 0 && !is_index(audit, index))
            continue;
        if (position == INDEX_RETIRED && is_index(audit, index))
            found.retired++;
        else if (!is_index(audit, index) || state == ITEM_DYING ||
                 free_generation(position, 1) - 1 >= LAST_GENERATION)
            return FAULT(audit->om, "I6", "index %" PRIu64 " is in an impossible state", index);
        else if (position == 0 || state == ITEM_FREE)
            tally_add(&unused, index);
        else if (state == ITEM_GHOST)
            tally_add(&ghosts, index);
        else
            found.live++;
    }
    if (found.live + ghosts.count != audit->placed)
        return FAULT(audit->om, "I3",
                     "%" PRIu64 " items have a place, but the groups hold %" PRIu64,
                     found.live + ghosts.count, audit->placed);
    if (!tally_equal(unused, audit->unused) || !tally_equal(ghosts, audit->ghosts))
        return FAULT(audit->om, "I6",
                     "%" PRIu64 " indices are free or deleted, but the chains hold %s",
                     unused.count + ghosts.count,
                     unused.count + ghosts.count == audit->unused.count + audit->ghosts.count
                         ? "others"
                         : "more or fewer");
    if (found.retired != claimed.retired || LOAD(&audit->om->header->replaced) > found.retired)
        return FAULT(audit->om, "I6", "%" PRIu64 " indices are retired, but it counts %" PRIu64,
                     found.retired, claimed.retired);
    if (found.live != claimed.live)
        return FAULT(audit->om, "I8", "it has %" PRIu64 " items, but counts %" PRIu64, found.live,
                     claimed.live);
    return OMSHM_OK;
}

omi_status omi_list_check(const struct view *view)
{
    const omshm *om = view->om;
    struct audit audit = {
        .om = om, .list = list_header(om->header), .view = view, .fresh_index = index_end(view)};
    struct totals claimed = {0};
    uint32_t first = 0;
    omi_status status = check_header(&audit);
    if (status == OMSHM_OK)
        status = omi_check_levels(view, &first);
    if (status == OMSHM_OK)
        status = check_ring(&audit, first);
    if (status == OMSHM_OK)
        status = check_locks(&audit);
    if (status == OMSHM_OK)
        status = omi_audit_free_indices(view, ITEM_POOL, &audit.unused);
    if (status == OMSHM_OK)
        status = check_slots(&audit, &claimed);
    return status == OMSHM_OK ? check_indices(&audit, claimed) : status;
}
