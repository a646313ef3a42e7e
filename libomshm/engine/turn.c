#include "engine/turn.h"

#include "engine/structure.h"

static void follow_growth(struct writer *writer, const omshm *om)
{
    if (LIKELY(writer->view == view_newest(om)))
        return;
    omi_process_lock();
    writer_pin(writer);
    omi_process_unlock();
}

enum outcome omi_repeat(struct writer *writer, attempt_function *attempt, void *argument,
                        bool may_sleep, enum outcome outcome)
{
    omshm *om = attachment_of(writer);
    struct limit *limit = writer->wait.limit;
    while (
        outcome == AGAIN ||
        (outcome == BLOCKED && (outcome = omi_back_off(writer, may_sleep)) == DONE) ||
        (outcome == STALE_VIEW && (outcome = as_outcome(omi_view_refresh_eagerly(om))) == DONE)) {
        follow_growth(writer, om);
        RAISE(&writer->slot->turn, 1);
        outcome = attempt(writer, argument);
        turn_end(writer);
    }
    writer->wait.limit = limit;
    if (UNLIKELY(writer->wait.owed[0] != NULL))
        omi_ring_owed_bells(&writer->wait);
    if (attachment_of(writer) != NULL)
        follow_growth(writer, om); /* or its own growth would leave the old view pinned */
    return outcome;
}

enum outcome omi_attempt(struct writer *writer, attempt_function *attempt, void *argument,
                         bool may_sleep)
{
    omi_status status = UNLIKELY(writer->slot == &omi_no_slot)
                            ? omi_slot_take(attachment_of(writer), writer, true)
                            : OMSHM_OK;
    wait_begin(&writer->wait);
    return status == OMSHM_OK ? omi_repeat(writer, attempt, argument, may_sleep, AGAIN)
                              : as_outcome(status);
}

omi_status omi_supply_and_repeat(struct writer *writer, attempt_function *attempt, void *argument)
{
    enum outcome outcome = NEEDS;
    while (outcome == NEEDS) {
        struct need need = writer->need;
        if ((outcome = as_outcome(need.supply(writer, &need))) == DONE)
            outcome = attempt_until_done(writer, attempt, argument);
    }
    return as_status(outcome);
}

void omi_tidy(struct writer *writer)
{
    writer->needs_tidying = false;
    for (const struct structure *const *each = attachment_of(writer)->structures; *each != NULL;
         each++)
        if ((*each)->tidy != NULL)
            (*each)->tidy(writer);
}

omi_status omi_sleep(struct writer *writer, struct wait_queue *queue, struct nap *nap)
{
    if (writer->is_borrowing && writer->calls == 1 && writer->section.depth == 0)
        omi_slot_give_back(writer);
    return omi_nap(writer, queue, nap);
}
