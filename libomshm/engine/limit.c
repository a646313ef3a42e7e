#include "engine/limit.h"

#include "base/error.h"

#define LOOK_EVERY_NS (500 * NS_PER_MS)

omi_status omi_verify_timeout(const omshm *om, int timeout_ms)
{
    return timeout_ms >= -1
               ? OMSHM_OK
               : FAIL(OMSHM_EINVAL, om != NULL ? name_of(om) : NULL,
                      "the timeout is %d ms; it must be 0 or more, or -1 for no limit", timeout_ms);
}

uint64_t omi_limit_deadline(struct limit *limit)
{
    if (limit->deadline == 0)
        limit->deadline =
            limit->timeout_ms > 0 ? omi_now_ns() + (uint64_t)limit->timeout_ms * NS_PER_MS : NEVER;
    return limit->deadline;
}

omi_status omi_limit_look(const omshm *om, struct limit *limit)
{
    if (!limit->while_linked || omi_now_ns() < limit->next_look)
        return OMSHM_OK;
    if (omi_object_unlinked(&om->object))
        return FAIL(OMSHM_EUNLINKED, name_of(om), "its name has been removed");
    limit->next_look = omi_now_ns() + LOOK_EVERY_NS;
    return OMSHM_OK;
}

omi_status omi_limit_sleep(struct limit *limit, word32 *word, uint32_t expected, uint64_t until,
                           uint32_t bits)
{
    until = min64(until, omi_limit_deadline(limit));
    if (limit->while_linked)
        until = min64(until, limit->next_look);
    return omi_futex_wait_as(word, expected, until, bits) || !limit->heeds_signals
               ? OMSHM_OK
               : omi_fail_interrupted();
}

omi_status omi_fail_interrupted(void)
{
    return FAIL(OMSHM_EINTR, NULL, "a signal handler ended the wait");
}
