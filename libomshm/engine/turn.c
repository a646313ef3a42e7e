#include "engine/turn.h"

static void follow_growth(struct writer *writer, const omshm *om)
{
    if (LIKELY(writer->view == view_newest(om)))
        return;
    omi_process_lock();
    writer_pin(writer);
    omi_process_unlock();
}

enum outcome omi_attempt(struct writer *writer, attempt_function *attempt, void *argument,
                         bool may_sleep)
{
    omshm *om = attachment_of(writer);
    wait_begin(&writer->wait);
    for (;;) {
        follow_growth(writer, om);
        RAISE(&writer->slot->turn, 1);
        enum outcome outcome = attempt(writer, argument);
        turn_end(writer);
        if (UNLIKELY(writer->wait.baton != NULL))
            omi_pass_baton(&writer->wait);
        if (outcome != BLOCKED && outcome != STALE_VIEW && outcome != AGAIN) {
            follow_growth(writer, om); /* or its own growth would leave the old view pinned */
            return outcome;
        }
        if (outcome == BLOCKED)
            outcome = omi_back_off(om, writer->slot, &writer->wait, may_sleep);
        else if (outcome == STALE_VIEW)
            outcome = as_outcome(omi_view_refresh_eagerly(om));
        if (outcome != DONE && outcome != AGAIN)
            return outcome;
    }
}
