#include "engine/turn.h"

static void follow_growth(struct writer *writer, const omshm *om)
{
    if (LIKELY(writer->view == view_newest(om)))
        return;
    omi_process_lock();
    writer_pin(writer);
    omi_process_unlock();
}

enum outcome omi_attempt_within(struct writer *writer, attempt_function *attempt, void *argument,
                                uint64_t patience_ns)
{
    omshm *om = attachment_of(writer);
    wait_begin(&writer->wait);
    for (;;) {
        follow_growth(writer, om);
        RAISE(&writer->slot->turn, 1);
        enum outcome outcome = attempt(writer, argument);
        turn_end(writer);
        follow_growth(writer, om); /* or its own growth would leave the old view pinned */
        if (outcome == BLOCKED)
            outcome = omi_back_off(om, &writer->wait, patience_ns);
        else if (outcome == STALE_VIEW)
            outcome = as_outcome(omi_view_refresh(om));
        else if (outcome == AGAIN)
            outcome = DONE;
        else
            return outcome;
        if (outcome != DONE)
            return outcome;
    }
}
