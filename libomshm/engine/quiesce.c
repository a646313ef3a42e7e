#include "engine/quiesce.h"

#include "base/error.h"
#include "engine/recover.h"
#include "list/supply.h"
#include "segment/liveness.h"

#include <inttypes.h>

#define DEFAULT_PATIENCE_MS 1000U
#define RETRY_PAUSE_NS 100000U

struct request {
    quiescent_function *function;
    void *argument;
};

static int try_behind_gate(struct writer *writer, void *argument)
{
    const struct request *request = argument;
    int status = omi_gate_close(writer);
    return status == OMSHM_OK
               ? request->function(attachment_of(writer), writer->view, request->argument)
               : status;
}

/* Turns only rise, so an equal sum means that none began. Returns a slot inside one, or NULL. */
static const struct slot *sum_turns(const omshm *om, uint64_t *sum)
{
    *sum = 0;
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        uint64_t turn = LOAD(&om->slots[i].turn);
        if (turn % 2 == 1)
            return &om->slots[i];
        *sum += turn;
    }
    return NULL;
}

static int try_between_turns(omshm *om, const struct request *request)
{
    uint64_t before;
    uint64_t after;
    const struct slot *busy = sum_turns(om, &before);
    if (busy != NULL) {
        uint64_t token = LOAD(&busy->owner);
        if (token == 0 || omi_liveness(om, token) != DEAD || LOAD(&busy->owner) != token)
            return AGAIN;
        return FAIL(OMSHM_EBUSY, name_of(om),
                    "process %" PRIu32 " died inside an update; attach for writing to repair that",
                    token_pid(token));
    }
    int status = omi_view_refresh(om);
    if (status != OMSHM_OK)
        return status;
    status = request->function(om, view_enter(om), request->argument);
    view_leave();
    return sum_turns(om, &after) == NULL && after == before ? status : AGAIN;
}

int omi_quiesce(omshm *om, quiescent_function *function, void *argument)
{
    struct request request = {function, argument};
    if (om->object.writable) {
        int status = om->token != 0 ? omi_reap(om, REAP_ALL) : OMSHM_OK;
        return status == OMSHM_OK ? omi_update(om, try_behind_gate, &request) : status;
    }
    uint32_t patience_ms = om->lock_timeout_ms != 0 ? om->lock_timeout_ms : DEFAULT_PATIENCE_MS;
    uint64_t deadline = omi_now_ns() + patience_ms * NS_PER_MS;
    int status;
    while ((status = try_between_turns(om, &request)) == AGAIN) {
        if (omi_now_ns() > deadline)
            return FAIL(OMSHM_EBUSY, name_of(om),
                        "writers left no quiet moment in %" PRIu32
                        " ms; attach for writing, which can hold them back",
                        patience_ms);
        omi_sleep_ns(RETRY_PAUSE_NS);
    }
    return status;
}
