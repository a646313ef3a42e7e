/* Doing ahead of time what writers would otherwise do in their calls. */
#include "base/error.h"
#include "engine/epoch.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "list/supply.h"

/* Items, and deleted ones that still take room. The inserts come first, so it errs on the low side.
 */
static uint64_t occupied(const omshm *om)
{
    uint64_t count = 0;
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++)
        count += LOAD(&om->slots[i].inserts) + chain_count(LOAD(&om->slots[i].limbo));
    for (uint32_t i = 0; i < slots_used(om); i++)
        count -= LOAD(&om->slots[i].deletes);
    return count < LOAD(&om->header->fresh_index) ? count : 0; /* below zero, or damaged */
}

/* Leaves in *mark how many indices may be out before it is time to look again, or 0. */
static omi_status grow_ahead(omshm *om, unsigned percent, uint32_t *mark)
{
    for (;;) {
        /* The capacity first, so that two callers who see the same fill ask for the same doubling.
         */
        uint64_t capacity = LOAD(&om->header->capacity);
        if (capacity == 0)
            return FAIL(OMSHM_ECORRUPT, name_of(om), "its capacity is 0 (I6)");
        uint64_t limit = capacity * percent / 100;
        bool can_grow = percent != 0 && capacity < om->identity.max_capacity;
        *mark = can_grow ? (uint32_t)limit + 1 : 0;
        if (!can_grow || occupied(om) <= min64(limit, capacity - 1))
            return OMSHM_OK;
        omi_status status = omshm_reserve(om, min64(2 * capacity, om->identity.max_capacity));
        if (status != OMSHM_OK)
            return status;
    }
}

int omshm_maintain(omshm *om, unsigned grow_at_percent, int timeout_ms)
{
    struct writer *writer = NULL;
    omi_status status = omi_register_writer(om, &writer);
    if (status != OMSHM_OK)
        return status;
    if (grow_at_percent > 100 || timeout_ms < 0)
        return FAIL(
            OMSHM_EINVAL, name_of(om),
            "the percentage is %u and the timeout %d ms; they must be 0 to 100, and 0 or more",
            grow_at_percent, timeout_ms);
    struct header *header = om->header;
    STORE(&header->keepers[writer->owner % KEEPER_MARKS], om->token);
    status = omi_views_verify(om);
    if (status == OMSHM_OK)
        status = omi_reap(om, REAP_ALL);
    if (status != OMSHM_OK)
        return status;
    omi_horizon_advance(om);
    omi_clear_limbos(writer, 1);
    uint32_t mark = 0;
    status = grow_ahead(om, grow_at_percent, &mark);
    if (status != OMSHM_OK || timeout_ms == 0)
        return status;
    if (mark != 0)
        STORE(&header->alarm, mark);
    omi_futex_wait(&header->alarm, mark != 0 ? mark : LOAD(&header->alarm),
                   omi_now_ns() + (uint64_t)timeout_ms * NS_PER_MS);
    return OMSHM_OK;
}
