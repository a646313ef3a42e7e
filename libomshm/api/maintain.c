/*
 * Checking a segment, doing ahead of time what writers would do in their calls, and waiting for
 * room.
 */
#include "engine/audit.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/list.h"
#include "memory/bytes.h"

#include <inttypes.h>

int omshm_check(omshm *om)
{
    return om != NULL ? omi_audit(om) : fail_null("om");
}

static omi_status maintain(struct writer *writer, unsigned grow_at_percent, int timeout_ms)
{
    omshm *om = attachment_of(writer);
    struct wait_queue *alarm = &om->header->pools[POOL_ITEMS].alarm;
    uint32_t ticket = timeout_ms != 0 ? wait_queue_join(alarm) : 0;
    STORE(&om->header->keepers[writer->owner % KEEPER_MARKS], om->token);
    omi_status status = omi_views_verify(om);
    if (status == OMSHM_OK)
        status = omi_reap(om, REAP_ALL);
    for (unsigned i = structure_count(om); i-- > 0 && status == OMSHM_OK;)
        if (om->structures[i]->maintain != NULL)
            status = om->structures[i]->maintain(writer, grow_at_percent);
    if (status != OMSHM_OK || timeout_ms == 0)
        return status;
    return omi_sleep(
        writer, alarm,
        &(struct nap){ticket, .until = omi_now_ns() + (uint64_t)timeout_ms * NS_PER_MS});
}

int omshm_maintain(omshm *om, unsigned grow_at_percent, int timeout_ms)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    if (grow_at_percent > 100 || timeout_ms < 0)
        return writer_leave(
            writer,
            FAIL(OMSHM_EINVAL, name_of(om),
                 "the percentage is %u and the timeout %d ms; they must be 0 to 100, and 0 or more",
                 grow_at_percent, timeout_ms));
    return writer_leave(writer, maintain(writer, grow_at_percent, timeout_ms));
}

static omi_status wait_room(struct writer *writer, uint64_t items, uint64_t bytes,
                            struct limit *limit)
{
    const omshm *om = attachment_of(writer);
    uint64_t cells =
        bytes != 0 && has_cells(om) ? cells_for(min64(bytes, INT64_MAX) + BLOB_HEADER_BYTES) : 0;
    if (items > LOAD(&om->header->max_capacity) || cells > quota_limit(om, POOL_CELLS))
        return FAIL(OMSHM_EFULL, name_of(om),
                    "%" PRIu64 " items and %" PRIu64 " bytes can never fit its limits", items,
                    bytes);
    omi_status status =
        items != 0 ? omi_quota_await(writer, POOL_ITEMS, items, omi_acquire_room, limit) : OMSHM_OK;
    return status == OMSHM_OK && cells != 0
               ? omi_quota_await(writer, POOL_CELLS, cells, omi_cells_acquire, limit)
               : status;
}

int omshm_wait_room(omshm *om, uint64_t items, uint64_t bytes, int timeout_ms)
{
    struct writer *writer = NULL;
    omi_status status = omi_verify_timeout(om, timeout_ms);
    if (status != OMSHM_OK || (status = writer_enter(om, &writer)) != OMSHM_OK)
        return status;
    return writer_leave(writer, wait_room(writer, items, bytes,
                                          &(struct limit){timeout_ms, .heeds_signals = true}));
}
