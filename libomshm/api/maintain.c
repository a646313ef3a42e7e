/* Upkeep: checking a segment, and doing ahead of time what writers would do in their calls. */
#include "base/error.h"
#include "cells/cells.h"
#include "engine/audit.h"
#include "engine/grow.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "list/counts.h"
#include "list/reclaim.h"
#include "queues/queues.h"
#include "records/records.h"

/* Leaves in *mark how many indices may be out before it is time to look again, or 0. */
static omi_status grow_ahead(struct writer *writer, unsigned percent, uint32_t *mark)
{
    const omshm *om = attachment_of(writer);
    for (;;) {
        /* The capacity first, so that two who see the same fill ask for the same doubling. */
        uint64_t capacity = LOAD(&om->header->capacity);
        if (capacity == 0)
            return FAIL(OMSHM_ECORRUPT, name_of(om), "its capacity is 0 (I6)");
        uint64_t limit = capacity * percent / 100;
        bool can_grow = percent != 0 && capacity < om->identity.max_capacity;
        *mark = can_grow ? (uint32_t)limit + 1 : 0;
        if (!can_grow || omi_list_occupied(om) <= min64(limit, capacity - 1))
            return OMSHM_OK;
        omi_status status = omi_reserve(writer, min64(2 * capacity, om->identity.max_capacity));
        if (status != OMSHM_OK)
            return status;
    }
}

int omshm_check(omshm *om)
{
    return om != NULL ? omi_audit(om) : fail_null("om");
}

int omshm_reserve(omshm *om, uint64_t capacity)
{
    struct writer *writer = NULL;
    omi_status status = register_writer(om, &writer);
    if (status == OMSHM_OK)
        status = omi_reserve(writer, capacity);
    return status;
}

int omshm_maintain(omshm *om, unsigned grow_at_percent, int timeout_ms)
{
    struct writer *writer = NULL;
    omi_status status = register_writer(om, &writer);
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
    omi_reclaim(writer, RECLAIM_ALL);
    if (has_records(om))
        omi_records_maintain(writer);
    if (has_queues(om))
        omi_queues_maintain(writer);
    uint32_t mark = 0;
    status = has_cells(om) ? omi_cells_maintain(writer, grow_at_percent) : OMSHM_OK;
    if (status == OMSHM_OK)
        status = grow_ahead(writer, grow_at_percent, &mark);
    if (status != OMSHM_OK || timeout_ms == 0)
        return status;
    if (mark != 0)
        STORE(&header->alarm, mark);
    omi_futex_wait(&header->alarm, mark != 0 ? mark : LOAD(&header->alarm),
                   omi_now_ns() + (uint64_t)timeout_ms * NS_PER_MS);
    return OMSHM_OK;
}
