#include "engine/audit.h"

#include "engine/quiesce.h"
#include "engine/structure.h"
#include "engine/visit.h"
#include "segment/chunks.h"

#include <inttypes.h>

#define HOLDER_NAPS 20U /* for one that is not running, after which it is trusted */
#define HOLDER_NAP_NS (NS_PER_MS / 4)

/*
 * Whether the lock is free, or may be held by an update. A hold cannot outlast its turn, unless it
 * is of a combiner, which takes a turn for each request.
 */
static bool lock_is_sound(const omshm *om, const word32 *lock)
{
    uint32_t word = LOAD(lock);
    if (LIKELY(lock_owner(word) == 0))
        return true;
    const struct slot *slot = slot_of_owner(om, lock_owner(word));
    if (slot == NULL)
        return false;
    uint64_t turn = LOAD(&slot->turn);
    if (turn % 2 == 1 && stands_aside(slot))
        return true;
    for (unsigned naps = 0; turn % 2 == 1 && !omi_turn_ends_at_once(slot, turn); naps++) {
        if (naps == HOLDER_NAPS || LOAD(lock) != word)
            return true;
        omi_sleep_ns(HOLDER_NAP_NS);
    }
    return LOAD(lock) != word;
}

static omi_status check_role(const struct view *view, const struct lock_plan *plan)
{
    const omshm *om = view->om;
    bool has_holes = may_have_holes(&om->geometry, plan->region);
    uint64_t end = omi_locks_end(view, plan);
    for (uint64_t number = 0, offset; (offset = plan->offset + number * plan->stride) < end;) {
        if (!lock_is_sound(om, (const void *)((const char *)view->regions[plan->region] + offset)))
            return plan->stride != 0
                       ? FAULT(om, "I10", "the lock of %s %" PRIu64 " is held by no one",
                               plan->name, number)
                       : FAULT(om, "I10", "the lock of %s is held by no one", plan->name);
        if (plan->stride == 0)
            break;
        number = has_holes ? next_present(view, om->geometry.plans[plan->region].scale, number)
                           : number + 1;
    }
    return OMSHM_OK;
}

omi_status omi_audit_locks(omshm *om)
{
    omi_status status = omi_view_refresh(om);
    struct visit visit = visit_begin(om);
    for (const struct lock_plan *plan = om->locks;
         plan < om->locks + ROLE_LIMIT && status == OMSHM_OK; plan++)
        if (plan == om->locks || plan->region != plan[-1].region || plan->offset != plan[-1].offset)
            status = check_role(visit.view, plan);
    visit_end(visit);
    return status;
}

static omi_status check_header(const omshm *om)
{
    const struct header *header = om->header;
    struct identity identity = header->identity;
    omi_status status = omi_identity_verify(&identity, om->features, &om->geometry, name_of(om));
    if (status != OMSHM_OK)
        return status;
    if (LOAD(&header->horizon) - 1 > LOAD(&header->epoch) ||
        LOAD(&header->slots_used) > LOAD(&header->slots_backed) ||
        LOAD(&header->slots_backed) > SLOT_LIMIT)
        return FAULT(om, "I10", "%s", "the header's record of readers and writers is damaged");
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        if (pair_high(LOAD(&header->sizes[pool])) % 2 != 0)
            return FAULT(om, "I10", "pool %u is held by no one", pool);
    return OMSHM_OK;
}

omi_status omi_fail_unattended(const omshm *om, uint32_t slot)
{
    return FAULT(om, "I10", "slot %" PRIu32 " shows work that no one is doing", slot);
}

static omi_status check_slots(const omshm *om)
{
    for (uint32_t i = 0; i < slots_backed(om); i++) {
        const struct slot *slot = &om->slots[i];
        /* In this order, because a thread may be taking or leaving the slot meanwhile. */
        uint64_t epoch = LOAD(&slot->epoch);
        uint64_t turn = LOAD(&slot->turn);
        uint64_t owner = LOAD(&slot->owner);
        bool unowned_but_busy =
            owner == 0 && ((turn % 2 == 1 && LOAD(&slot->turn) == turn) ||
                           (epoch != 0 && LOAD(&slot->epoch) == epoch && LOAD(&slot->owner) == 0));
        bool beyond_but_used = (turn | owner) != 0 && i >= slots_used(om);
        if (LOAD(&slot->intent) != 0 || LOAD(&slot->journal_state) % JOURNAL_SERIAL_STEP != 0 ||
            unowned_but_busy || beyond_but_used)
            return omi_fail_unattended(om, i);
    }
    return OMSHM_OK;
}

static bool has_growing_regions(const struct structure *structure)
{
    bool found = false;
    for (const struct region_plan *plan = structure->regions;
         plan < structure->regions + REGION_LIMIT; plan++)
        found |= is_planned(plan) && plan->scale < POOL_LIMIT;
    return found;
}

static omi_status check_structures(const struct view *view, bool growing)
{
    const omshm *om = view->om;
    struct tally used[POOL_LIMIT] = {{0, 0}};
    omi_status status = OMSHM_OK;
    for (unsigned i = 0; i < structure_count(om) && status == OMSHM_OK; i++)
        if (om->structures[i]->check != NULL && has_growing_regions(om->structures[i]) == growing)
            status = om->structures[i]->check(view, used);
    return status;
}

omi_status omi_audit_base(const struct view *view, void *unused)
{
    (void)unused;
    omi_status status = check_header(view->om);
    if (status == OMSHM_OK)
        status = check_slots(view->om);
    return status == OMSHM_OK ? check_structures(view, false) : status;
}

omi_status omi_audit_pools(const struct view *view)
{
    return check_structures(view, true);
}

static omi_status check_all(const struct view *view, void *unused)
{
    omi_status status = omi_audit_base(view, unused);
    return status == OMSHM_OK ? omi_audit_pools(view) : status;
}

omi_status omi_audit_in_place(omshm *om)
{
    return omi_quiesce(om, check_all, NULL);
}
