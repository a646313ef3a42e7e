#include "engine/turn.h"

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

struct wait {
    unsigned rounds;
    struct obstacle obstacle; /* the latest */
    uint64_t since;           /* when it was first met twice, or 0 */
    uint64_t sleep_ns;
    bool holder_seemed_idle;
};

static const char *role_name(enum lock_role role)
{
    static const char *const names[] = {
        [HOLD_LIST] = "the list lock",   [HOLD_POOL] = "the pool lock",
        [HOLD_GROW] = "the grow lock",   [HOLD_GATE] = "the gate",
        [HOLD_ROLES] = "an update open",
    };
    return role < HOLD_GROUPS ? "a group's lock" : names[role];
}

static omi_status fail_ownerless(const omshm *om, const struct obstacle *obstacle)
{
    return FAIL(OMSHM_ECORRUPT, name_of(om), "slot %u holds %s, but no process is using it (I10)",
                obstacle->owner - 1, role_name(obstacle->role));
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
                               token_pid(token), role_name(obstacle->role), om->lock_timeout_ms));
    return DONE;
}

static bool same_hold(const struct obstacle *a, const struct obstacle *b)
{
    return a->role == b->role && a->owner == b->owner && a->mark == b->mark;
}

/* Returns DONE when it is time for the next attempt. */
static enum outcome back_off(struct writer *writer, struct wait *wait, uint64_t patience_ns)
{
    bool persists = same_hold(&wait->obstacle, &writer->obstacle);
    unsigned round = wait->rounds;
    if (!persists)
        *wait = (struct wait){round, writer->obstacle, 0, FIRST_SLEEP_NS, false};
    wait->holder_seemed_idle &= wait->obstacle.era == writer->obstacle.era;
    wait->obstacle.era = writer->obstacle.era;
    wait->rounds += round < SPIN_ROUNDS + YIELD_ROUNDS;
    if (round < SPIN_ROUNDS) {
        for (unsigned spins = FIRST_SPIN << round; spins > 0; spins--)
            cpu_relax();
        return DONE;
    }
    enum outcome outcome = persists ? examine_holder(attachment_of(writer), wait) : DONE;
    if (outcome != DONE)
        return outcome == AGAIN ? DONE : outcome;
    if (patience_ns == 0 || (wait->since != 0 && omi_now_ns() - wait->since > patience_ns))
        return BLOCKED;
    if (round < SPIN_ROUNDS + YIELD_ROUNDS) {
        sched_yield();
    } else {
        omi_sleep_ns(wait->sleep_ns);
        wait->sleep_ns = min64(2 * wait->sleep_ns, LONGEST_SLEEP_NS);
    }
    return DONE;
}

static void follow_growth(struct writer *writer, const omshm *om)
{
    if (LIKELY(writer->view == view_newest(om)))
        return;
    omi_process_lock();
    writer_pin(writer);
    omi_process_unlock();
}

enum outcome omi_attempt_within(struct writer *writer, attempt_function *attempt, void *argument,
                                uint64_t patience_ns)
{
    omshm *om = attachment_of(writer);
    struct wait wait = {0};
    for (;;) {
        follow_growth(writer, om);
        RAISE(&writer->slot->turn, 1);
        enum outcome outcome = attempt(writer, argument);
        turn_end(writer);
        follow_growth(writer, om); /* or its own growth would leave the old view pinned */
        if (outcome == BLOCKED)
            outcome = back_off(writer, &wait, patience_ns);
        else if (outcome == STALE_VIEW)
            outcome = as_outcome(omi_view_refresh(om));
        else if (outcome == AGAIN)
            outcome = DONE;
        else
            return outcome;
        if (outcome != DONE)
            return outcome;
    }
}
