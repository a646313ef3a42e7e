#include "combine/round.h"

#include "engine/audit.h"
#include "segment/liveness.h"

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
    RAISE(&own_request(writer)->served, phase == REQUEST_ANSWERED);
    return true;
}

void omi_hand_back(const struct writer *writer, uint32_t client, enum phase phase)
{
    word64 *word = &request_of(writer->view, client)->state;
    if (!omi_reply(writer, client, phase))
        STORE(word, state_in(LOAD(word), REQUEST_IDLE, 0));
}

uint64_t omi_requests_served(const struct view *view)
{
    uint64_t served = 0;
    for (uint32_t owner = 1; owner <= slots_used(view->om); owner++)
        served += LOAD(&request_of(view, owner)->served);
    return served;
}

/* The stations' own repairs come first, and have dealt with any request that was under way. */
static omi_status repair(struct writer *heir)
{
    bool may_have_combined = lock_is_held(heir, HOLD_LANE) || lock_is_held(heir, HOLD_COMBINER);
    for (uint32_t client = 1; may_have_combined && client <= slots_used(heir->view->om); client++)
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

static omi_status check(const struct view *view, struct tally *cells)
{
    (void)cells;
    for (uint32_t i = 0; i < SLOT_COUNT; i++) {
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
    .regions = {
        [REGION_REQUESTS] = {.shape = {sizeof(struct request), 0, SLOT_COUNT, SCALE_INDICES}},
    },
    .repair = repair,
    .check = check,
};
/* clang-format on */
