#include "combine/call.h"

#include <string.h>

/*
 * A request costs its combiner several cache misses, and a change of combiner costs more. So a call
 * first pauses, and lets the one at work make some calls of its own undisturbed.
 */
#ifndef FIRST_PAUSE
#define FIRST_PAUSE THRESHOLD(128U, 0U)
#endif
#define REPLY_SPINS THRESHOLD(96U, 2U)

/* A request that is still out here is that of a dead owner of the slot. */
void omi_call_publish(struct writer *writer, struct call *call, const struct plea *plea)
{
    struct request *request = own_request(writer);
    if (call->published != 0)
        return;
    enum phase left = omi_call_end(writer, call, false);
    call->reply = REQUEST_IDLE;
    if (left == REQUEST_TAKEN || left == REQUEST_WITHDRAWN)
        return;
    STORE(&request->target, plea->target);
    STORE(&request->token, attachment_of(writer)->token);
    STORE(&request->since, omi_now_ns());
    if (plea->size != 0)
        memcpy(request->payload, plea->payload, plea->size);
    call->published = (LOAD(&request->state) / SERIAL_STEP + 1) * SERIAL_STEP |
                      plea->kind << KIND_SHIFT | REQUEST_PENDING << PHASE_SHIFT;
    STORE(&request->state, call->published);
    SET_BITS(&plea->station->waiting, slot_bit(writer->owner));
}

enum outcome omi_call_wait(struct writer *writer, struct call *call, struct plea plea)
{
    if (!call->has_paused) {
        call->has_paused = true;
        cpu_relax_for(FIRST_PAUSE);
        return AGAIN;
    }
    omi_call_publish(writer, call, &plea);
    for (unsigned spins = 0; call->published != 0 && spins < REPLY_SPINS; spins++) {
        if (has_reply(writer) || phase_of(LOAD(&own_request(writer)->state)) == REQUEST_INVITED)
            return AGAIN;
        cpu_relax();
    }
    return BLOCKED;
}

enum phase omi_call_end(const struct writer *writer, struct call *call, bool may_leave)
{
    word64 *word = &own_request(writer)->state;
    uint64_t state = LOAD(word);
    for (;;) {
        call->reply = phase_of(state);
        if (call->reply == REQUEST_TAKEN && !may_leave)
            return call->reply;
        bool is_open = call->reply == REQUEST_PENDING || call->reply == REQUEST_INVITED;
        uint64_t ended = is_open ? state_in(state, REQUEST_IDLE, 0)
                                 : state_in(state, REQUEST_WITHDRAWN, lock_owner((uint32_t)state));
        if ((!is_open && call->reply != REQUEST_TAKEN) || COMPARE_AND_SWAP(word, &state, ended))
            break;
    }
    call->published = 0;
    return call->reply;
}
