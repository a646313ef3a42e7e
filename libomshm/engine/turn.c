#include "engine/turn.h"

static void follow_growth(struct writer *writer, const omshm *om)
{
    if (LIKELY(writer->view == view_newest(om)))
        return;
    omi_process_lock();
    writer_pin(writer);
    omi_process_unlock();
}

static enum outcome repeat(struct writer *writer, attempt_function *attempt, void *argument,
                           bool may_sleep)
{
    omshm *om = attachment_of(writer);
    for (;;) {
        follow_growth(writer, om);
        RAISE(&writer->slot->turn, 1);
        enum outcome outcome = attempt(writer, argument);
        turn_end(writer);
        if (outcome == BLOCKED)
            outcome = omi_back_off(om, writer->slot, &writer->wait, may_sleep);
        else if (outcome == STALE_VIEW)
            outcome = as_outcome(omi_view_refresh_eagerly(om));
        else if (outcome != AGAIN)
            return outcome;
        if (outcome != DONE && outcome != AGAIN)
            return outcome;
    }
}

enum outcome omi_attempt(struct writer *writer, attempt_function *attempt, void *argument,
                         bool may_sleep)
{
    wait_begin(&writer->wait);
    enum outcome outcome = repeat(writer, attempt, argument, may_sleep);
    writer->wait.limit = NULL; /* for the call that this one may have interrupted */
    if (UNLIKELY(writer->wait.owed[0] != NULL))
        omi_ring_owed_bells(&writer->wait);
    follow_growth(writer,
                  attachment_of(writer)); /* or its own growth would leave the old view pinned */
    return outcome;
}
