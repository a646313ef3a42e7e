/* Checking a segment, and doing ahead of time what writers would do in their calls. */
#include "engine/audit.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/list.h"
#include "memory/trim.h"
#include "snapshot/copy.h"

static omi_status check_a_copy(omshm *om)
{
    struct copy *copy;
    struct copy_request request = {
        .structures = om->structures, .is_whole = true, .at_the_instant = omi_audit_base};
    omi_status status = omi_copy_take(om, &request, &copy);
    if (status != OMSHM_OK)
        return status;
    status = omi_audit_pools(&copy->view);
    omi_copy_free(copy);
    return status;
}

/* A few words change outside turns, so only the segment itself can prove that it is damaged. */
int omshm_check(omshm *om)
{
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK || (status = omi_views_verify(om)) != OMSHM_OK)
        return status;
    status = omi_copy_is_affordable(om) ? check_a_copy(om) : OMSHM_ENOMEM;
    if (status == OMSHM_ENOMEM || status == OMSHM_ECORRUPT)
        status = omi_audit_in_place(om);
    return status == OMSHM_OK ? omi_audit_locks(om) : status;
}

int omshm_trim(omshm *om)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    return status == OMSHM_OK ? writer_leave(writer, omi_trim(writer)) : status;
}

/* Whatever ends one nap early ends them all. */
static omi_status sleep_and_trim(struct writer *writer, struct wait_queue *alarm, uint32_t ticket,
                                 int timeout_ms)
{
    uint64_t deadline = omi_now_ns() + (uint64_t)timeout_ms * NS_PER_MS;
    for (;;) {
        uint64_t until = min64(omi_trim_as_keeper(writer), deadline);
        omi_status status = timeout_ms != 0
                                ? omi_nap(writer, alarm, &(struct nap){ticket, .until = until})
                                : OMSHM_OK;
        if (status != OMSHM_OK || until == deadline || timeout_ms == 0 || omi_now_ns() < until)
            return status;
    }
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
    if (status == OMSHM_ENOSPC)
        omi_trim_as_keeper(writer);
    return status == OMSHM_OK ? sleep_and_trim(writer, alarm, ticket, timeout_ms) : status;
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
            FAIL(OMSHM_EINVAL, segment_of(writer),
                 "the percentage is %u and the timeout %d ms; they must be 0 to 100, and 0 or more",
                 grow_at_percent, timeout_ms));
    return writer_leave(writer, maintain(writer, grow_at_percent, timeout_ms));
}
