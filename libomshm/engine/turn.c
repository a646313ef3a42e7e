#include "engine/turn.h"

#include "engine/structure.h"

#include <errno.h>

#define TIDY_EVERY 1024U /* so that any kind of update comes to do what others have left */
#define TICK_EVERY 32U
#define TICK_EVERY_AFTER_A_DRAIN 8U /* as the updates may be about to become rare */
#define IDLE_NS (8 * NS_PER_MS)     /* between two ticks; more than the coarse clock's step */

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
        INCREMENT(&writer->slot->turn);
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

static void keep_up(struct writer *writer)
{
    uint64_t now = omi_coarse_ns();
    unsigned every = has_drained(attachment_of(writer)) ? TICK_EVERY_AFTER_A_DRAIN : TICK_EVERY;
    writer->tick_mask = now - writer->ticked_at < IDLE_NS ? every - 1 : 0;
    writer->ticked_at = now;
    const struct structure *first = attachment_of(writer)->structures[0];
    if (now < writer->upkeep_at || writer->is_aside || first->upkeep == NULL)
        return;
    int saved = errno;
    writer->upkeep_at = NEVER; /* as it may sleep, or make updates itself */
    writer->upkeep_at = first->upkeep(writer);
    errno = saved;
}

void omi_tick(struct writer *writer)
{
    if (writer->updates % TIDY_EVERY == 0)
        omi_tidy(writer);
    keep_up(writer);
}

void omi_idle(struct writer *writer)
{
    if (attachment_of(writer) != NULL && writer->slot != &omi_no_slot)
        keep_up(writer);
    writer->tick_mask = 0;
}

omi_status omi_sleep(struct writer *writer, struct wait_queue *queue, struct nap *nap)
{
    if (writer->is_borrowing && writer->calls == 1 && writer->section.depth == 0)
        omi_slot_give_back(writer);
    return omi_nap(writer, queue, nap);
}
