#include "combine/station.h"

#include "engine/audit.h"
#include "segment/liveness.h"

#include <string.h>

/* ---- The caller's side ---- */

#define SHORT_PAUSE THRESHOLD(24U, 0U) /* longer than a usual call */
#define LONG_PAUSE_NS THRESHOLD(UINT64_C(8000), 0)
#define YIELDS 3U /* waking a whole round of sleepers would preempt the next combiner */
#define REPLY_SPINS THRESHOLD(96U, 2U)

/* A request that is still out here is that of a dead owner of the slot. */
void omi_call_publish(struct writer *writer, struct call *call, const struct request_draft *draft)
{
    struct request *request = own_request(writer);
    if (caller_of(writer)->has_request_out)
        return;
    enum phase left = omi_call_end(writer, call, false);
    call->reply = REQUEST_IDLE;
    if (left == REQUEST_TAKEN || left == REQUEST_WITHDRAWN)
        return;
    caller_of(writer)->has_request_out = call->is_out = true;
    STORE(&request->target, draft->target);
    STORE(&request->token, attachment_of(writer)->token);
    STORE(&request->since, omi_now_ns());
    if (draft->size != 0)
        memcpy(request->payload, draft->payload, draft->size);
    STORE(&request->state, (LOAD(&request->state) / SERIAL_STEP + 1) * SERIAL_STEP |
                               draft->kind << KIND_SHIFT | REQUEST_PENDING << PHASE_SHIFT);
    SET_BITS(&draft->station->waiting, slot_bit(writer->owner));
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

enum outcome omi_call_wait(struct writer *writer, struct call *call, struct request_draft draft)
{
    bool is_first = omi_call_begin_waiting(writer, call);
    if (is_first && !give_way(draft.station))
        return AGAIN;
    omi_call_publish(writer, call, &draft);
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
        caller_of(writer)->has_request_out = call->is_out;
        call->reply = (uint8_t)phase;
        return phase;
    }
}

/* ---- The combiner's side ---- */

#define FRESH_NS UINT64_C(50000) /* less than it takes a process to die and be found dead */

struct round omi_round_begin(struct writer *writer, struct station *station, uint64_t target)
{
    uint32_t waiting = EXCHANGE(&station->waiting, 0);
    return (struct round){writer, target, omi_now_ns(), slot_walk_of(writer, waiting), 0};
}

/* A request should not take effect long after its process has died. */
static bool is_orphaned(const struct round *round, uint32_t client)
{
    omshm *om = attachment_of(round->writer);
    const struct request *request = request_of(round->writer->view, client);
    uint64_t token = LOAD(&request->token);
    bool is_fresh = round->began + FRESH_NS - LOAD(&request->since) < 2 * FRESH_NS;
    return !is_fresh &&
           (LOAD(&om->slots[client - 1].owner) != token || omi_liveness(om, token) == DEAD);
}

uint32_t omi_round_next(struct round *round)
{
    for (uint32_t client; (client = slot_walk_next(&round->walk)) != 0;) {
        struct request *request = request_of(round->writer->view, client);
        round->state = FENCED_LOAD(&request->state);
        if (phase_of(round->state) != REQUEST_PENDING || LOAD(&request->target) != round->target)
            continue;
        if (!is_orphaned(round, client))
            return client;
        omi_round_take(round, REQUEST_IDLE);
    }
    return 0;
}

bool omi_round_take(struct round *round, enum phase phase)
{
    uint32_t holder = phase == REQUEST_TAKEN ? round->writer->owner : 0;
    return COMPARE_AND_SWAP(&request_of(round->writer->view, round->walk.owner)->state,
                            &round->state, state_in(round->state, phase, holder));
}

bool omi_reply(const struct writer *writer, uint32_t client, enum phase phase)
{
    word64 *word = &request_of(writer->view, client)->state;
    uint64_t taken = state_in(LOAD(word), REQUEST_TAKEN, writer->owner);
    if (!COMPARE_AND_SWAP(word, &taken, state_in(taken, phase, 0)))
        return false;
    count_up(writer, COUNT_SERVED, phase == REQUEST_ANSWERED);
    return true;
}

void omi_hand_back(const struct writer *writer, uint32_t client, enum phase phase)
{
    word64 *word = &request_of(writer->view, client)->state;
    if (!omi_reply(writer, client, phase))
        STORE(word, state_in(LOAD(word), REQUEST_IDLE, 0));
}

/* The stations' own repairs come first, and have dealt with any request that was under way. */
static omi_status repair(struct writer *heir)
{
    for (uint32_t client = 1; client <= slots_used(heir->view->om); client++)
        if (is_in_hands_of(request_of(heir->view, client), heir->owner))
            omi_hand_back(heir, client, REQUEST_PENDING);
    STORE(&own_request(heir)->reading, 0);
    return OMSHM_OK;
}

/* Callers publish, and the user's structure is served, while the gate is closed. */
static bool is_sound(const omshm *om, const struct request *request)
{
    uint64_t state = LOAD(&request->state);
    uint32_t combiner = lock_owner((uint32_t)state);
    bool is_held = phase_of(state) == REQUEST_TAKEN || phase_of(state) == REQUEST_WITHDRAWN;
    if (!is_held)
        return combiner == 0 && phase_of(state) <= REQUEST_INVITED;
    return combiner - 1 < slots_used(om) &&
           (is_in_turn(&om->slots[combiner - 1]) || LOAD(&request->state) != state);
}

static omi_status check(const struct view *view, struct tally used[POOL_LIMIT])
{
    (void)used;
    for (uint32_t i = 0; i < slots_backed(view->om); i++) {
        const struct request *request = request_of(view, i + 1);
        uint64_t turn = LOAD(&view->om->slots[i].turn);
        if (!is_sound(view->om, request) || (LOAD(&request->reading) != 0 && turn % 2 == 0 &&
                                             LOAD(&view->om->slots[i].turn) == turn))
            return FAULT(view->om, "I19", "the request of slot %u is damaged", i);
    }
    return OMSHM_OK;
}

/* clang-format off */
const struct structure omi_requests = {
    .serves = OMSHM_QUEUES | OMSHM_COMBINER,
    .regions = {[REGION_REQUESTS] = {sizeof(struct request), .scale = SCALE_SLOTS}},
    .counters = {[COUNT_SERVED] = offsetof(omshm_stats, combined)},
    .repair = repair,
    .check = check,
};
/* clang-format on */
