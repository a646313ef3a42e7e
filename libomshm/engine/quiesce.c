#include "engine/quiesce.h"

#include "base/error.h"
#include "engine/lock.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "engine/turn.h"
#include "engine/visit.h"
#include "segment/liveness.h"

#include <inttypes.h>

#define RETRY_PAUSE_NS 100000U

struct inspection {
    quiescent_function *function;
    void *argument;
};

static enum outcome try_behind_gate(struct writer *writer, void *argument)
{
    const struct inspection *inspection = argument;
    enum outcome outcome = omi_gate_close(writer);
    return outcome == DONE ? as_outcome(inspection->function(writer->view, inspection->argument))
                           : outcome;
}

/* The slot's turn, less those that it has taken aside. */
static uint64_t updates_begun(const struct slot *slot)
{
    for (;;) {
        bool is_aside = stands_aside(slot);
        uint64_t turn = LOAD(is_aside ? &slot->turn_before_aside : &slot->turn);
        if (stands_aside(slot) == is_aside)
            return turn;
    }
}

/* Turns only rise, so an equal sum means that none began. Returns a slot inside one, or NULL. */
static const struct slot *sum_turns(const omshm *om, uint64_t *sum)
{
    *sum = 0;
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        uint64_t turn = updates_begun(&om->slots[i]);
        if (turn % 2 == 1)
            return &om->slots[i];
        *sum += turn;
    }
    return NULL;
}

static enum outcome try_between_turns(omshm *om, const struct inspection *inspection)
{
    uint64_t before;
    uint64_t after;
    const struct slot *busy = sum_turns(om, &before);
    if (busy != NULL) {
        uint64_t token = LOAD(&busy->owner);
        if (token == 0 || omi_liveness(om, token) != DEAD || LOAD(&busy->owner) != token)
            return AGAIN;
        return as_outcome(FAIL(OMSHM_EBUSY, name_of(om),
                               "process %" PRIu32
                               " died inside an update; attach for writing to repair that",
                               token_pid(token)));
    }
    enum outcome outcome = as_outcome(omi_view_refresh(om));
    if (outcome != DONE)
        return outcome;
    struct visit visit = visit_begin(om);
    outcome = as_outcome(inspection->function(visit.view, inspection->argument));
    visit_end(visit);
    bool was_quiet =
        outcome != as_outcome(OMSHM_EBUSY) && sum_turns(om, &after) == NULL && after == before;
    return was_quiet ? outcome : AGAIN;
}

omi_status omi_quiesce(omshm *om, quiescent_function *function, void *argument)
{
    struct inspection inspection = {function, argument};
    if (om->object.writable) {
        omi_status status = om->token != 0 ? omi_reap(om, REAP_ALL) : OMSHM_OK;
        struct writer *writer = NULL;
        if (status == OMSHM_OK)
            status = writer_enter(om, &writer);
        return status == OMSHM_OK ? writer_leave(writer, as_status(attempt_until_done(
                                                             writer, try_behind_gate, &inspection)))
                                  : status;
    }
    uint32_t patience_ms = quiet_patience_ms(om);
    uint64_t deadline = omi_now_ns() + patience_ms * NS_PER_MS;
    enum outcome outcome;
    while ((outcome = try_between_turns(om, &inspection)) == AGAIN) {
        if (omi_now_ns() > deadline)
            return FAIL(OMSHM_EBUSY, name_of(om),
                        "writers left no quiet moment in %" PRIu32
                        " ms; attach for writing, which can hold them back",
                        patience_ms);
        omi_sleep_ns(RETRY_PAUSE_NS);
    }
    return as_status(outcome);
}
