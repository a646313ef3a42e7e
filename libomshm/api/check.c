/*
 * The checker. It trusts nothing that it reads, and allocates nothing: to see that the chains hold
 * each free or deleted index exactly once, it compares sums of scrambled indices.
 */
#include "base/error.h"
#include "engine/lock.h"
#include "engine/quiesce.h"
#include "list/group.h"
#include "list/group_label.h"

#include <inttypes.h>

/* A set of numbers, well enough to tell it from another. */
struct tally {
    uint64_t count, sum;
};

struct audit {
    const omshm *om;
    const struct header *header;
    const struct view *view;
    uint64_t fresh_index, fresh_group;

    struct tally groups;         /* in the ring or a free chain */
    uint64_t placed;             /* items that have a slot in the ring */
    struct tally ghosts, unused; /* indices in limbo and in free chains */
};

#define FAULT(audit, invariant, format, ...) \
    FAIL(OMSHM_ECORRUPT, name_of((audit)->om), format " (" invariant ")", __VA_ARGS__)

static void tally_add(struct tally *tally, uint64_t number)
{
    tally->count++;
    tally->sum += scramble(number);
}

static bool tally_equal(struct tally a, struct tally b)
{
    return a.count == b.count && a.sum == b.sum;
}

static bool is_index(const struct audit *audit, uint64_t index)
{
    return index != 0 && index < audit->fresh_index;
}

static bool is_group(const struct audit *audit, uint64_t group)
{
    return group != 0 && group < audit->fresh_group;
}

/* Another writer may hold a lock for the moment that it takes to see the gate. */
static bool lock_is_sound(const struct audit *audit, const word32 *lock)
{
    uint32_t word = LOAD(lock);
    uint32_t owner = lock_owner(word);
    if (owner == 0)
        return true;
    const struct writer *self = writer_find(audit->om);
    if (self != NULL && owner == self->owner)
        return lock == &audit->header->gate;
    return owner <= slots_used(audit->om) &&
           (LOAD(&audit->om->slots[owner - 1].turn) % 2 == 1 || LOAD(lock) != word);
}

static omi_status check_header(struct audit *audit)
{
    const omshm *om = audit->om;
    const struct header *header = audit->header;
    struct identity identity = header->identity;
    omi_status status = omi_identity_verify(&identity, name_of(om));
    if (status != OMSHM_OK)
        return status;
    uint64_t capacity = LOAD(&header->capacity);
    uint64_t replaced = LOAD(&header->replaced);
    uint64_t room = audit->view->index_count;
    if (capacity == 0 || capacity > om->identity.max_capacity || replaced >= room ||
        capacity + replaced >= room || audit->fresh_index - 1 > capacity + replaced)
        return FAULT(audit, "I6", "capacity %" PRIu64 " disagrees with the indices", capacity);
    if (audit->fresh_group < 2 || audit->fresh_group - 1 > audit->view->last_group)
        return FAULT(audit, "I7", "it claims to have used %" PRIu64 " groups", audit->fresh_group);
    uint64_t horizon = LOAD(&header->horizon);
    if (horizon - 1 > LOAD(&header->epoch) || LOAD(&header->sleepers) > SLEEPERS_WAKING ||
        LOAD(&header->slots_used) > SLOT_COUNT)
        return FAULT(audit, "I10", "%s", "the header's record of readers and writers is damaged");
    for (enum lock_role role = HOLD_LIST; role < HOLD_ROLES; role++)
        if (!lock_is_sound(audit, omi_lock_word(om->header, role)))
            return FAULT(audit, "I10", "%s", "a lock in the header is held by no one");
    return OMSHM_OK;
}

static omi_status check_members(struct audit *audit, uint32_t number, bool before_front)
{
    const struct view *view = audit->view;
    const struct group *group = &view->groups[number];
    uint64_t mask = 0;
    uint32_t count = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&group->labels[slot]);
        uint32_t index = LOAD(&group->indices[slot]);
        if (label == 0)
            continue;
        uint64_t position = is_index(audit, index) ? LOAD(&view->positions[index]) : 0;
        if (label >= LABEL_LIMIT || !position_is_at(position, number, label) ||
            slot_labelled(group, label) != slot)
            return FAULT(audit, "I3", "slot %u of group %" PRIu32 " disagrees with its item", slot,
                         number);
        if (before_front && position_is_live(position))
            return FAULT(audit, "I5", "group %" PRIu32 " has a live item before the front", number);
        mask |= UINT64_C(1) << slot;
        count++;
    }
    uint64_t occupancy = LOAD(&group->occupancy);
    if (occupancy_mask(occupancy) != mask || occupancy_count(occupancy) != count)
        return FAULT(audit, "I3", "group %" PRIu32 " miscounts its items", number);
    if (count == 0 && LOAD(&view->links[number]) != pair_make(0, 0))
        return FAULT(audit, "I4", "group %" PRIu32 " is empty", number);
    audit->placed += count;
    return OMSHM_OK;
}

static void prefetch_members(const struct audit *audit, uint32_t number)
{
    for (unsigned slot = 0; is_group(audit, number) && slot < GROUP_SLOTS; slot++) {
        uint32_t index = LOAD(&audit->view->groups[number].indices[slot]);
        __builtin_prefetch(&audit->view->positions[is_index(audit, index) ? index : 0]);
    }
}

/* Rising labels also prove that the walk ends. */
static omi_status check_ring(struct audit *audit)
{
    const struct view *view = audit->view;
    uint64_t front = LOAD(&audit->header->front);
    bool before_front = true;
    uint32_t prev = 0;
    uint64_t prev_label = 0;
    for (uint32_t group = links_next(LOAD(&view->links[0])); group != 0;) {
        uint64_t links = is_group(audit, group) ? LOAD(&view->links[group]) : UINT64_MAX;
        if (links_prev(links) != prev)
            return FAULT(audit, "I1", "the link after group %" PRIu32 " is broken", prev);
        uint64_t label = group_label_of(view, group);
        if (label <= prev_label || label >= GROUP_LABEL_LIMIT)
            return FAULT(audit, "I2", "the label of group %" PRIu32 " is out of order", group);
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
    if (prev == 0 || links_prev(LOAD(&view->links[0])) != prev)
        return FAULT(audit, "I1", "the ring does not close after group %" PRIu32, prev);
    return before_front ? FAULT(audit, "I5", "the front, %" PRIu64 ", is not in the ring", front)
                        : OMSHM_OK;
}

static bool tally_free_groups(struct audit *audit, uint64_t chain)
{
    uint32_t group = chain_first(chain);
    for (uint32_t left = chain_count(chain); left > 0; left--) {
        uint64_t links = is_group(audit, group) ? LOAD(&audit->view->links[group]) : 0;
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
    for (uint32_t group = 1; group <= audit->view->last_group; group++) {
        if (!lock_is_sound(audit, &audit->view->groups[group].lock))
            return FAULT(audit, "I10", "the lock of group %" PRIu32 " is held by no one", group);
        if (group < audit->fresh_group)
            tally_add(&all, group);
    }
    if (!tally_free_groups(audit, LOAD(&audit->header->spare)) ||
        !tally_free_groups(audit, LOAD(&audit->header->resting)) ||
        !tally_equal(all, audit->groups))
        return FAULT(audit, "I7", "its %" PRIu64 " groups are not each in the ring or free once",
                     all.count);
    return OMSHM_OK;
}

static bool tally_chain(struct audit *audit, uint64_t chain, bool of_ghosts)
{
    struct tally *tally = of_ghosts ? &audit->ghosts : &audit->unused;
    uint32_t index = chain_first(chain);
    for (uint32_t left = chain_count(chain); left > 0; left--) {
        if (!is_index(audit, index) || tally->count >= audit->fresh_index)
            return false;
        tally_add(tally, index);
        index = of_ghosts ? pair_low(LOAD(&audit->view->aux[index]))
                          : free_next(LOAD(&audit->view->positions[index]), index);
    }
    return true;
}

static omi_status check_pool(struct audit *audit)
{
    uint64_t pool = LOAD(&audit->header->pool);
    uint32_t first = chain_first(pool);
    for (uint32_t left = chain_count(pool); left > 0;) {
        uint64_t aux = is_index(audit, first) ? LOAD(&audit->view->aux[first]) : 0;
        uint32_t count = pair_high(aux);
        if (count == 0 || count > left || !tally_chain(audit, pair_make(first, count), false))
            return FAULT(audit, "I6", "the pool's chain at index %" PRIu32 " is broken", first);
        left -= count;
        first = pair_low(aux);
    }
    return OMSHM_OK;
}

static bool limbo_ends_at(const struct audit *audit, uint64_t limbo, uint64_t last)
{
    uint32_t index = chain_first(limbo);
    for (uint32_t left = chain_count(limbo); left > 1 && is_index(audit, index); left--)
        index = pair_low(LOAD(&audit->view->aux[index]));
    return chain_count(limbo) == 0 || index == last;
}

struct totals {
    uint64_t live, retired;
};

static omi_status check_slots(struct audit *audit, struct totals *totals)
{
    for (uint32_t i = 0; i < SLOT_COUNT; i++) {
        const struct slot *slot = &audit->om->slots[i];
        uint64_t limbo = LOAD(&slot->limbo);
        /* In this order, because a thread may be taking or leaving the slot meanwhile. */
        uint64_t epoch = LOAD(&slot->epoch);
        uint64_t turn = LOAD(&slot->turn);
        uint64_t owner = LOAD(&slot->owner);
        bool unowned_but_busy =
            owner == 0 && ((turn % 2 == 1 && LOAD(&slot->turn) == turn) ||
                           (epoch != 0 && LOAD(&slot->epoch) == epoch && LOAD(&slot->owner) == 0));
        bool beyond_but_used = (turn | owner | limbo | LOAD(&slot->cache) | LOAD(&slot->inserts) |
                                LOAD(&slot->deletes) | LOAD(&slot->retired)) != 0 &&
                               i >= slots_used(audit->om);
        if (LOAD(&slot->intent) != 0 || LOAD(&slot->journal_length) != 0 || unowned_but_busy ||
            beyond_but_used)
            return FAULT(audit, "I10", "slot %" PRIu32 " shows work that no one is doing", i);
        if (!tally_chain(audit, LOAD(&slot->cache), false) || !tally_chain(audit, limbo, true) ||
            !limbo_ends_at(audit, limbo, LOAD(&slot->limbo_last)))
            return FAULT(audit, "I6", "a chain of slot %" PRIu32 " is broken", i);
        totals->live += LOAD(&slot->inserts) - LOAD(&slot->deletes);
        totals->retired += LOAD(&slot->retired);
    }
    return OMSHM_OK;
}

static omi_status check_indices(const struct audit *audit, struct totals claimed)
{
    struct totals found = {0};
    struct tally ghosts = {0};
    struct tally unused = {0};
    for (uint64_t index = 0; index < audit->view->index_count; index++) {
        uint64_t position = LOAD(&audit->view->positions[index]);
        enum item_state state = position_state(position);
        if (position == 0 && !is_index(audit, index))
            continue;
        if (position == POSITION_RETIRED && is_index(audit, index))
            found.retired++;
        else if (!is_index(audit, index) || state == ITEM_DYING ||
                 free_generation(position) - 1 >= LAST_GENERATION)
            return FAULT(audit, "I6", "index %" PRIu64 " is in an impossible state", index);
        else if (position == 0 || state == ITEM_FREE)
            tally_add(&unused, index);
        else if (state == ITEM_GHOST)
            tally_add(&ghosts, index);
        else
            found.live++;
    }
    if (found.live + ghosts.count != audit->placed)
        return FAULT(audit, "I3", "%" PRIu64 " items have a place, but the groups hold %" PRIu64,
                     found.live + ghosts.count, audit->placed);
    if (!tally_equal(unused, audit->unused) || !tally_equal(ghosts, audit->ghosts))
        return FAULT(audit, "I6", "%" PRIu64 " indices are free or deleted, but the chains hold %s",
                     unused.count + ghosts.count,
                     unused.count + ghosts.count == audit->unused.count + audit->ghosts.count
                         ? "others"
                         : "more or fewer");
    if (found.retired != claimed.retired || LOAD(&audit->header->replaced) > found.retired)
        return FAULT(audit, "I6", "%" PRIu64 " indices are retired, but it counts %" PRIu64,
                     found.retired, claimed.retired);
    if (found.live != claimed.live)
        return FAULT(audit, "I8", "it has %" PRIu64 " items, but counts %" PRIu64, found.live,
                     claimed.live);
    return OMSHM_OK;
}

static omi_status audit_segment(omshm *om, const struct view *view, void *unused)
{
    (void)unused;
    struct audit audit = {.om = om,
                          .header = om->header,
                          .view = view,
                          .fresh_index = LOAD(&om->header->fresh_index),
                          .fresh_group = LOAD(&om->header->fresh_group)};
    struct totals claimed = {0};
    omi_status status = check_header(&audit);
    if (status == OMSHM_OK)
        status = check_ring(&audit);
    if (status == OMSHM_OK)
        status = check_groups(&audit);
    if (status == OMSHM_OK)
        status = check_pool(&audit);
    if (status == OMSHM_OK)
        status = check_slots(&audit, &claimed);
    return status == OMSHM_OK ? check_indices(&audit, claimed) : status;
}

int omshm_check(omshm *om)
{
    if (om == NULL)
        return fail_null("om");
    omi_status status = omi_views_verify(om);
    return status == OMSHM_OK ? omi_quiesce(om, audit_segment, NULL) : status;
}
