#include "engine/audit.h"

#include "engine/quiesce.h"
#include "engine/structure.h"

#include <inttypes.h>

/* Another writer may hold a lock for the moment that it takes to see the gate. */
bool omi_hold_is_sound(const omshm *om, const word32 *lock, uint32_t word)
{
    uint32_t owner = lock_owner(word);
    const struct writer *self = writer_find(om);
    if (self != NULL && owner == self->owner)
        return lock == &om->header->gate;
    return owner <= slots_used(om) && (is_in_turn(&om->slots[owner - 1]) || LOAD(lock) != word);
}

omi_status omi_audit_header_lock(const omshm *om, const word32 *lock)
{
    return lock_is_sound(om, lock)
               ? OMSHM_OK
               : FAULT(om, "I10", "%s", "a lock in the header is held by no one");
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
        if (pair_high(LOAD(&header->sizes[pool])) % 2 != 0 ||
            !lock_is_sound(om, &header->pools[pool].lock))
            return FAULT(om, "I10", "pool %u is held by no one", pool);
    status = omi_audit_header_lock(om, &header->grow_lock);
    return status == OMSHM_OK ? omi_audit_header_lock(om, &header->gate) : status;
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

static omi_status check_segment(const struct view *view, void *unused)
{
    (void)unused;
    const omshm *om = view->om;
    omi_status status = check_header(om);
    if (status == OMSHM_OK)
        status = check_slots(om);
    struct tally used[POOL_LIMIT] = {{0, 0}};
    for (unsigned i = 0; i < structure_count(om) && status == OMSHM_OK; i++)
        if (om->structures[i]->check != NULL)
            status = om->structures[i]->check(view, used);
    return status;
}

omi_status omi_audit(omshm *om)
{
    omi_status status = omi_views_verify(om);
    return status == OMSHM_OK ? omi_quiesce(om, check_segment, NULL) : status;
}
