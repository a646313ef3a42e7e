#include "engine/wait.h"

#include "base/error.h"
#include "engine/recover.h"
#include "segment/liveness.h"

#include <inttypes.h>
#include <sched.h>

#define SPIN_ROUNDS 6U /* each twice as long as the last */
#define FIRST_SPIN 8U
#define YIELD_ROUNDS 1U
#define FIRST_SLEEP_NS UINT64_C(100000) /* waking sooner takes the holder's processor too often */
#define LONGEST_SLEEP_NS NS_PER_MS
#define BLIND_PATIENCE_NS (1000 * NS_PER_MS) /* when there is no way to probe the holder */

#define DRAIN_SPINS 256
#define DRAIN_SLEEP_NS 20000
#define DRAIN_PATIENCE_NS (4 * NS_PER_MS)

static omi_status fail_ownerless(const omshm *om, const struct obstacle *obstacle)
{
    return FAIL(OMSHM_ECORRUPT, name_of(om), "slot %u holds %s, but no process is using it (I10)",
                obstacle->owner - 1, obstacle->name);
}

/* The same hold has stopped two attempts in a row. AGAIN if that may be over now. */
static enum outcome examine_holder(omshm *om, struct wait *wait)
{
    const struct obstacle *obstacle = &wait->obstacle;
    /* A lock is held only inside a turn, so one that outlasts an idle moment is damaged. */
    if (obstacle->owner > SLOT_COUNT || wait->holder_seemed_idle)
        return as_outcome(fail_ownerless(om, obstacle));
    struct slot *slot = &om->slots[obstacle->owner - 1];
    uint64_t token = LOAD(&slot->owner);
    if (token == 0 || LOAD(&slot->turn) % 2 == 0) {
        wait->holder_seemed_idle = true;
        return AGAIN;
    }
    omi_status failure = OMSHM_OK;
    enum liveness life = omi_liveness_of_owner(om, slot, token, &failure);
    if (life == DEAD) {
        enum outcome outcome = as_outcome(omi_recover(om, slot, token));
        return outcome == DONE ? AGAIN : outcome;
    }
    uint64_t now = omi_now_ns();
    if (wait->since == 0)
        wait->since = now;
    if (life == LIVENESS_UNKNOWN && now - wait->since > BLIND_PATIENCE_NS)
        return as_outcome(failure);
    if (om->lock_timeout_ms != 0 && now - wait->since >= om->lock_timeout_ms * NS_PER_MS)
        return as_outcome(FAIL(OMSHM_ETIMEDOUT, name_of(om),
                               "process %" PRIu32 " has held %s for over %" PRIu32
                               " ms and is alive; if it is stopped, continue it or kill it",
                               token_pid(token), obstacle->name, om->lock_timeout_ms));
    return DONE;
}

enum outcome omi_back_off(omshm *om, struct wait *wait, uint64_t patience_ns)
{
    unsigned round = wait->rounds;
    wait->rounds += round < SPIN_ROUNDS + YIELD_ROUNDS;
    if (round < SPIN_ROUNDS) {
        for (unsigned spins = FIRST_SPIN << round; spins > 0; spins--)
            cpu_relax();
        return DONE;
    }
    enum outcome outcome = wait->persists ? examine_holder(om, wait) : DONE;
    if (outcome != DONE)
        return outcome == AGAIN ? DONE : outcome;
    if (patience_ns == 0 || (wait->since != 0 && omi_now_ns() - wait->since > patience_ns))
        return BLOCKED;
    if (round < SPIN_ROUNDS + YIELD_ROUNDS) {
        sched_yield();
    } else {
        wait->sleep_ns = min64(max64(2 * wait->sleep_ns, FIRST_SLEEP_NS), LONGEST_SLEEP_NS);
        omi_sleep_ns(wait->sleep_ns);
    }
    return DONE;
}

bool omi_turn_ends_soon(omshm *om, const struct slot *slot, uint64_t turn)
{
    for (unsigned spins = 0; spins < DRAIN_SPINS; spins++) {
        if (LOAD(&slot->turn) != turn)
            return true;
        cpu_relax();
    }
    if (omi_liveness(om, LOAD(&slot->owner)) == DEAD)
        return false;
    uint64_t deadline = omi_now_ns() + DRAIN_PATIENCE_NS;
    while (LOAD(&slot->turn) == turn) {
        if (omi_now_ns() > deadline)
            return false;
        omi_sleep_ns(DRAIN_SLEEP_NS);
    }
    return true;
}
