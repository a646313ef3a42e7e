#include "list/check.h"

#include "engine/audit.h"
#include "engine/grow.h"
#include "engine/sleepers.h"
#include "list/group.h"
#include "list/group_label.h"

#include <inttypes.h>

struct audit {
    const omshm *om;
    const struct list_header *list;
    const struct view *view;
    uint64_t fresh_index, fresh_group;

    struct tally groups;         /* in the ring or a free chain */
    uint64_t placed;             /* items that have a slot in the ring */
    struct tally ghosts, unused; /* indices in limbo and in free chains */
};

static bool is_index(const struct audit *audit, uint64_t index)
{
    return index != 0 && index < audit->fresh_index;
}

static bool is_group(const struct audit *audit, uint64_t group)
{
    return group != 0 && group < audit->fresh_group;
}

static omi_status check_header(const struct audit *audit)
{
    if (audit->fresh_group < 2 || audit->fresh_group - 1 > last_group(audit->view))
        return FAULT(audit->om, "I7", "it claims to have used %" PRIu64 " groups",
                     audit->fresh_group);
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
    if (count == 0 && LOAD(&links_of(view)[number]) != pair_make(0, 0))
        return FAULT(audit->om, "I4", "group %" PRIu32 " is empty", number);
    audit->placed += count;
    return OMSHM_OK;
}

static void prefetch_members(const struct audit *audit, uint32_t number)
{
    for (unsigned slot = 0; is_group(audit, number) && slot < GROUP_SLOTS; slot++) {
        uint32_t index = LOAD(&groups_of(audit->view)[number].indices[slot]);
        __builtin_prefetch(&positions_of(audit->view)[is_index(audit, index) ? index : 0]);
    }
}

/* Rising labels also prove that the walk ends. */
static omi_status check_ring(struct audit *audit)
{
    const struct view *view = audit->view;
    uint64_t front = LOAD(&audit->list->front);
    bool before_front = true;
    uint32_t prev = 0;
    uint64_t prev_label = 0;
    for (uint32_t group = links_next(LOAD(&links_of(view)[0])); group != 0;) {
        uint64_t links = is_group(audit, group) ? LOAD(&links_of(view)[group]) : UINT64_MAX;
        if (links_prev(links) != prev)
            return FAULT(audit->om, "I1", "the link after group %" PRIu32 " is broken", prev);
        uint64_t label = group_label_of(view, group);
        if (label <= prev_label || label >= GROUP_LABEL_LIMIT)
            return FAULT(audit->om, "I2", "the label of group %" PRIu32 " is out of order", group);
        before_front &= group != front;
        prefetch_members(audit, links_next(links));
        omi_status status = check_members(audit, group, before_front);
        if (status != OMSHM_OK)
            return status;
        tally_add(&audit->groups, group);
        prev = group;
        prev_label = label;
        group = links_next(links);
    }
    if (prev == 0 || links_prev(LOAD(&links_of(view)[0])) != prev)
        return FAULT(audit->om, "I1", "the ring does not close after group %" PRIu32, prev);
    return before_front
               ? FAULT(audit->om, "I5", "the front, %" PRIu64 ", is not in the ring", front)
               : OMSHM_OK;
}

static bool tally_free_groups(struct audit *audit, uint64_t chain)
{
    uint32_t group = chain_first(chain);
    for (uint32_t left = chain_count(chain); left > 0; left--) {
        uint64_t links = is_group(audit, group) ? LOAD(&links_of(audit->view)[group]) : 0;
        if (links_prev(links) != GROUP_UNLINKED || audit->groups.count >= audit->fresh_group)
            return false;
        tally_add(&audit->groups, group);
        group = links_next(links);
    }
    return true;
}

static omi_status check_groups(struct audit *audit)
{
    struct tally all = {0};
    for (uint32_t group = 1; group <= last_group(audit->view); group++) {
        if (!lock_is_sound(audit->om, &groups_of(audit->view)[group].lock))
            return FAULT(audit->om, "I10", "the lock of group %" PRIu32 " is held by no one",
                         group);
        if (group < audit->fresh_group)
            tally_add(&all, group);
    }
    if (!tally_free_groups(audit, LOAD(&audit->list->spare)) ||
        !tally_free_groups(audit, LOAD(&audit->list->resting)) || !tally_equal(all, audit->groups))
        return FAULT(audit->om, "I7",
                     "its %" PRIu64 " groups are not each in the ring or free once", all.count);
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
    const struct list_header *list = list_header(om->header);
    struct audit audit = {.om = om,
                          .list = list,
                          .view = view,
                          .fresh_index = index_end(view),
                          .fresh_group = LOAD(&list->fresh_group)};
    struct totals claimed = {0};
    omi_status status = check_header(&audit);
    if (status == OMSHM_OK)
        status = check_ring(&audit);
    if (status == OMSHM_OK)
        status = check_groups(&audit);
    if (status == OMSHM_OK)
        status = omi_audit_free_indices(view, ITEM_POOL, &audit.unused);
    if (status == OMSHM_OK)
        status = check_slots(&audit, &claimed);
    return status == OMSHM_OK ? check_indices(&audit, claimed) : status;
}
