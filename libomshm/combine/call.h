/*
 * The caller's side of combining. A call goes straight in if the station is free. Otherwise it
 * publishes its request, and waits as engine/wait.h does until it has the lock or a reply.
 */
#ifndef OMSHM_COMBINE_CALL_H
#define OMSHM_COMBINE_CALL_H

#include "combine/layout.h"
#include "engine/bell.h"
#include "engine/gate.h"

/* A caller that has been served goes on publishing, and asks for the lock again after so many. */
#define MOST_SERVINGS THRESHOLD(32U, 2U)

/* What a call remembers between its attempts. Zeros at first. */
struct call {
    bool is_out;   /* it has published a request, and has neither withdrawn it nor had the reply */
    uint8_t reply; /* the enum phase in which that request has ended */
    bool has_waited;
};

/* What a call would publish. */
struct plea {
    struct station *station;
    uint64_t target;
    unsigned kind;
    const void *payload;
    size_t size;
};

static ALWAYS_INLINE struct request *own_request(const struct writer *writer)
{
    return request_of(writer->view, writer->owner);
}

/* Publishes the request, unless the thread has one out or a combiner still has the slot's last. */
void omi_call_publish(struct writer *writer, struct call *call, const struct plea *plea);

/* False if the call has waited before. */
bool omi_call_begin_waiting(struct writer *writer, struct call *call);

/* For a station that is held: spins for a reply. AGAIN or BLOCKED. */
enum outcome omi_call_wait(struct writer *writer, struct call *call, struct plea plea);

/*
 * Withdraws the call's request or collects its reply, and returns the phase that it was in. It
 * needs no turn. One that a combiner has taken stays out unless `may_leave`.
 */
enum phase omi_call_end(struct writer *writer, struct call *call, bool may_leave);

static inline bool has_reply(const struct writer *writer)
{
    enum phase phase = phase_of(LOAD(&own_request(writer)->state));
    return phase == REQUEST_IDLE || phase == REQUEST_ANSWERED || phase == REQUEST_BROKEN;
}

/*
 * On DONE the call has no request out, and either holds the lock or has a reply, or both. A reply
 * of REQUEST_IDLE without the lock means that the request has been handed back.
 */
static ALWAYS_INLINE enum outcome station_enter(struct writer *writer, struct call *call,
                                                enum lock_role role, const char *name,
                                                struct plea plea)
{
    if (UNLIKELY(writer->times_served != 0) && !call->has_waited)
        return omi_call_wait(writer, call, plea);
    enum outcome outcome = UNLIKELY(call->is_out) && has_reply(writer)
                               ? DONE
                               : lock_take(writer, role, &plea.station->lock, name);
    call->reply = REQUEST_IDLE;
    if (UNLIKELY(outcome == BLOCKED) && !is_at_the_gate(writer))
        return omi_call_wait(writer, call, plea);
    if (UNLIKELY(call->is_out) && outcome == DONE)
        omi_call_end(writer, call, true);
    writer->times_served =
        UNLIKELY(call->reply == REQUEST_ANSWERED) ? (writer->times_served + 1) % MOST_SERVINGS : 0;
    return outcome;
}

/* For a combiner that has served others. They may all have their replies, so it wakes them all. */
static inline void station_leave(struct writer *writer, enum lock_role role)
{
    omi_lock_release(writer, 1U << role);
    if (bell_is_set(writer->slot))
        omi_bell_ring_for_all(writer->slot);
}

#endif
