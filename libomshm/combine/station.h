/*
 * A station, where the callers of one structure meet. The queues and the user's structure have
 * such.
 */
#ifndef OMSHM_COMBINE_STATION_H
#define OMSHM_COMBINE_STATION_H

#include "combine/layout.h"
#include "engine/lock.h"
#include "engine/structure.h"
#include "engine/wait.h"

/* ---- The caller's side ----
 *
 * The caller's side of combining. A call goes straight in if the station is free. Otherwise it
 * publishes its request, and waits as engine/wait.h does until it has the lock or a reply.
 */

/* A caller that has been served goes on publishing, and asks for the lock again after so many. */
#define MOST_SERVINGS THRESHOLD(32U, 2U)

/* What a call remembers between its attempts. Zeros at first. */
struct call {
    bool is_out;   /* it has published a request, and has neither withdrawn it nor had the reply */
    uint8_t reply; /* the enum phase in which that request has ended */
    bool has_waited;
};

/* What a call would publish. */
struct request_draft {
    struct station *station;
    uint64_t target;
    unsigned kind;
    const void *payload;
    size_t size;
};

/* What a writer remembers between its calls. */
struct caller {
    uint32_t times_served; /* in a row */
    bool has_request_out;
};

static ALWAYS_INLINE struct caller *caller_of(struct writer *writer)
{
    return (void *)writer->locals[STRUCTURE_REQUESTS];
}

static ALWAYS_INLINE struct request *own_request(const struct writer *writer)
{
    return request_of(writer->view, writer->owner);
}

/* Publishes the request, unless the thread has one out or a combiner still has the slot's last. */
void omi_call_publish(struct writer *writer, struct call *call, const struct request_draft *draft);

/* False if the call has waited before. */
bool omi_call_begin_waiting(struct writer *writer, struct call *call);

/* For a station that is held: spins for a reply. AGAIN or BLOCKED. */
enum outcome omi_call_wait(struct writer *writer, struct call *call, struct request_draft draft);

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
                                                unsigned role, const char *name,
                                                struct request_draft draft)
{
    if (UNLIKELY(caller_of(writer)->times_served != 0) && !call->has_waited)
        return omi_call_wait(writer, call, draft);
    enum outcome outcome = UNLIKELY(call->is_out) && has_reply(writer)
                               ? DONE
                               : lock_take(writer, role, &draft.station->lock, name);
    call->reply = REQUEST_IDLE;
    if (UNLIKELY(outcome == BLOCKED) && !is_at_the_gate(writer))
        return omi_call_wait(writer, call, draft);
    if (UNLIKELY(call->is_out) && outcome == DONE)
        omi_call_end(writer, call, true);
    caller_of(writer)->times_served = UNLIKELY(call->reply == REQUEST_ANSWERED)
                                          ? (caller_of(writer)->times_served + 1) % MOST_SERVINGS
                                          : 0;
    return outcome;
}

/* For a combiner that has served others. They may all have their replies, so it wakes them all. */
static inline void station_leave(struct writer *writer, unsigned role)
{
    omi_lock_release(writer, 1U << role);
    wake_all_if_any(&writer->slot->bell);
}

/* ---- The combiner's side ----
 *
 * The combiner's side of combining. In one hold of the lock it makes one *round* of the slots that
 * are waiting, and so serves every request that was published before, and at most one of each slot.
 */

/* The requests as the engine knows them: a structure on which the combiner and the queues stand. */
extern const struct structure omi_requests;

/* Goes through the slots of a set. */
struct slot_walk {
    uint32_t bits, used;
    uint32_t owner; /* the latest slot plus 1; 0 at first */
};

/* The next slot plus 1, or 0 after the last. */
static inline uint32_t slot_walk_next(struct slot_walk *walk)
{
    for (; walk->bits != 0; walk->bits &= walk->bits - 1, walk->owner = 0) {
        COUNT_STEP();
        walk->owner += walk->owner != 0 ? SLOT_BITS : (uint32_t)__builtin_ctz(walk->bits) + 1;
        if (walk->owner <= walk->used)
            return walk->owner;
    }
    return 0;
}

static inline struct slot_walk slot_walk_of(const struct writer *writer, uint32_t slots)
{
    return (struct slot_walk){slots & EVERY_SLOT, slots_used(attachment_of(writer)), 0};
}

struct round {
    struct writer *writer;
    uint64_t target;
    uint64_t began; /* in ns */
    struct slot_walk walk;
    uint64_t state; /* of the latest request, when it was found */
};

/* The writer holds the station's lock. A round that it cannot finish needs recall_all(). */
struct round omi_round_begin(struct writer *writer, struct station *station, uint64_t target);

/* The next slot with a pending request for the station, plus 1; or 0. */
uint32_t omi_round_next(struct round *round);

/* Moves that request on to this phase. False if it has been withdrawn. */
bool omi_round_take(struct round *round, enum phase phase);

/* Makes the next combiner look at every slot. */
static inline void recall_all(struct station *station)
{
    STORE(&station->waiting, EVERY_SLOT);
}

/* Whether the combiner has taken that request and has not replied. */
static inline bool is_in_hands_of(const struct request *request, uint32_t combiner)
{
    return combiner != 0 && lock_owner((uint32_t)FENCED_LOAD(&request->state)) == combiner;
}

/*
 * Moves a request that the writer has taken on to this phase. If its owner has withdrawn it, it
 * returns false and changes nothing.
 */
bool omi_reply(const struct writer *writer, uint32_t client, enum phase phase);

/* omi_reply(), or else lets go of the withdrawn request. */
void omi_hand_back(const struct writer *writer, uint32_t client, enum phase phase);

#endif
