#include "combine/call.h"

#include <string.h>

#define SHORT_PAUSE THRESHOLD(24U, 0U) /* longer than a usual call */
#define LONG_PAUSE_NS THRESHOLD(UINT64_C(8000), 0)
#define YIELDS 3U /* waking a whole round of sleepers would preempt the next combiner */
#define REPLY_SPINS THRESHOLD(96U, 2U)

/* A request that is still out here is that of a dead owner of the slot. */
void omi_call_publish(struct writer *writer, struct call *call, const struct plea *plea)
{
    struct request *request = own_request(writer);
    if (writer->has_request_out)
        return;
    enum phase left = omi_call_end(writer, call, false);
    call->reply = REQUEST_IDLE;
    if (left == REQUEST_TAKEN || left == REQUEST_WITHDRAWN)
        return;
    writer->has_request_out = call->is_out = true;
    STORE(&request->target, plea->target);
    STORE(&request->token, attachment_of(writer)->token);
    STORE(&request->since, omi_now_ns());
    if (plea->size != 0)
        memcpy(request->payload, plea->payload, plea->size);
    STORE(&request->state, (LOAD(&request->state) / SERIAL_STEP + 1) * SERIAL_STEP |
                               plea->kind << KIND_SHIFT | REQUEST_PENDING << PHASE_SHIFT);
    SET_BITS(&plea->station->waiting, slot_bit(writer->owner));
}

/*
 * A request costs its combiner several cache misses, and a change of combiner costs many. So if the
 * station is in constant use, a call lets the one at work make some more calls undisturbed. Returns
 * false if the station has fallen idle.
 */
static bool give_way(const struct station *station)
{
    uint32_t before = LOAD(&station->lock);
    cpu_relax_for(SHORT_PAUSE);
    uint32_t after = LOAD(&station->lock);
    uint32_t holds =
        (after - lock_owner(after) - (before - lock_owner(before))) / LOCK_VERSION_STEP +
        (lock_owner(after) != 0);
    if (holds < 2)
        return lock_owner(after) != 0;
    for (uint64_t until = omi_now_ns() + LONG_PAUSE_NS; omi_now_ns() < until;)
        cpu_relax_for(SHORT_PAUSE);
    return true;
}

bool omi_call_begin_waiting(struct writer *writer, struct call *call)
{
    if (call->has_waited)
        return false;
    writer->wait.yields = YIELDS;
    return call->has_waited = true;
}

enum outcome omi_call_wait(struct writer *writer, struct call *call, struct plea plea)
{
    bool is_first = omi_call_begin_waiting(writer, call);
    if (is_first && !give_way(plea.station))
        return AGAIN;
    omi_call_publish(writer, call, &plea);
    if (!is_first && writer->wait.persists) /* the combiner is hardly running */
        return BLOCKED;
    for (unsigned spins = 0; call->is_out && spins < REPLY_SPINS; spins++) {
        if (has_reply(writer) || phase_of(LOAD(&own_request(writer)->state)) == REQUEST_INVITED)
            return AGAIN;
        cpu_relax();
    }
    return is_first ? AGAIN : BLOCKED;
}

enum phase omi_call_end(struct writer *writer, struct call *call, bool may_leave)
{
    word64 *word = &own_request(writer)->state;
    uint64_t state = LOAD(word);
    for (;;) {
        enum phase phase = phase_of(state);
        bool is_open = phase == REQUEST_PENDING || phase == REQUEST_INVITED;
        uint64_t ended = is_open ? state_in(state, REQUEST_IDLE, 0)
                                 : state_in(state, REQUEST_WITHDRAWN, lock_owner((uint32_t)state));
        bool must_change = is_open || (phase == REQUEST_TAKEN && may_leave);
        if (must_change && !COMPARE_AND_SWAP(word, &state, ended))
            continue;
        call->is_out &= phase == REQUEST_TAKEN && !may_leave;
        writer->has_request_out = call->is_out;
        call->reply = (uint8_t)phase;
        return phase;
    }
}
