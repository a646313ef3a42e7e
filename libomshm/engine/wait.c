#include "engine/wait.h"

#include "base/error.h"
#include "engine/audit.h"
#include "engine/recover.h"
#include "segment/attachment.h"
#include "segment/liveness.h"

#include <inttypes.h>
#include <sched.h>

#define SPIN_ROUNDS 6U         /* each twice as long as the last */
#define ROUNDS_FOR_ONE_HOLD 3U /* of spinning; a holder that outlasts them is hardly running */
#define FIRST_SPIN 8U
#define TURN_SPINS 96U /* longer than a usual turn, and than a store stays unseen */

#define SHORTEST_WATCH_NS UINT64_C(100000) /* waking sooner takes the holder's processor */
#define LONGEST_WATCH_NS (10 * NS_PER_MS)
#define SHORTEST_STAY_NS (8 * NS_PER_MS) /* from one attempt to the next, while a hold lasts */
#define STAY_EACH_NS (2 * NS_PER_MS)     /* for each writer, so that a crowd wakes no more often */
#define LONGEST_STAY_NS (1000 * NS_PER_MS)
#define STRAGGLING_NS (16 * NS_PER_MS) /* a turn that lasts so long is hardly just preempted */
#define BLIND_PATIENCE_NS (1000 * NS_PER_MS) /* when there is no way to probe the holder */
#define GIVE_WAY_NS 2000U

/* For the gate's closer. Each is four times as long after each closing in vain. */
#define DRAIN_PATIENCE_NS (4 * NS_PER_MS)
#define RUNNING_PATIENCE_NS (1000 * NS_PER_MS)
#define MOST_CLOSINGS 8U

/* For a call with a timeout of 0. */
#define FIRST_LOOK_NS (NS_PER_MS / 2) /* at what the holder is doing */
#define LONGEST_LOOK_NS (50 * NS_PER_MS)
#define ASLEEP_PATIENCE_NS (100 * NS_PER_MS)
#define UNSEEN_PATIENCE_NS (500 * NS_PER_MS) /* several periods of a cgroup's processor quota */

static bool lasts(const struct stall *stall)
{
    return stall->slot != NULL && LOAD(&stall->slot->turn) == stall->turn;
}

static bool is_in_the_way(const struct writer *writer)
{
    const struct obstacle *obstacle = &writer->wait.obstacle;
    return obstacle->lock != NULL
               ? omi_lock_is_unchanged(writer, obstacle->lock, obstacle->mark)
               : LOAD(&attachment_of(writer)->slots[obstacle->owner - 1].turn) == obstacle->mark;
}

/*
 * AGAIN if the obstacle is gone. A lock is held only inside a turn, and a slot that stands aside
 * holds none that an ordinary slot wants. So any other lock is damaged.
 */
static enum outcome find_turn(const struct writer *writer, struct stall *stall)
{
    const omshm *om = attachment_of(writer);
    const struct slot *own = writer->slot;
    const struct obstacle *obstacle = &writer->wait.obstacle;
    struct slot *slot = slot_of_owner(om, obstacle->owner);
    *stall = (struct stall){slot, slot != NULL ? LOAD(&slot->turn) : 0, obstacle->name, 0};
    bool may_hold = stall->turn % 2 == 1 && slot != own &&
                    (obstacle->lock == NULL || !stands_aside(slot) || stands_aside(own));
    if (!is_in_the_way(writer))
        return AGAIN;
    if (may_hold)
        return DONE;
    if (obstacle->lock != NULL && LOAD(&om->header->era) != obstacle->era)
        return AGAIN;
    return as_outcome(FAIL(OMSHM_ECORRUPT, name_of(om),
                           "slot %u holds %s, but no process is using it (I10)",
                           obstacle->owner - 1, obstacle->name));
}

static uint64_t timeout_of(const omshm *om, const struct stall *stall)
{
    return om->lock_timeout_ms != 0 ? stall->since + om->lock_timeout_ms * NS_PER_MS : NEVER;
}

static enum outcome fail_held(const omshm *om, const struct stall *stall, uint64_t ms)
{
    return as_outcome(FAIL(OMSHM_ETIMEDOUT, name_of(om),
                           "process %" PRIu32 " has held %s for over %" PRIu64
                           " ms and is alive; if it is stopped, continue it or kill it",
                           token_pid(LOAD(&stall->slot->owner)), stall->name, ms));
}

/* DONE if it is right to wait on, and AGAIN if the turn has been repaired. `closely` costs more. */
static enum outcome probe(omshm *om, const struct stall *stall, bool closely)
{
    uint64_t token = LOAD(&stall->slot->owner);
    uint64_t now = omi_now_ns();
    if (!lasts(stall))
        return AGAIN;
    if (token == 0)
        return as_outcome(omi_fail_unattended(om, (uint32_t)(stall->slot - om->slots)));
    omi_status failure = OMSHM_OK;
    enum liveness life = closely ? omi_liveness_closely(om, &stall->slot->origin, token, &failure)
                                 : omi_liveness(om, token);
    if (life == DEAD) {
        enum outcome outcome = as_outcome(omi_recover(om, stall->slot, token));
        return outcome == DONE ? AGAIN : outcome;
    }
    if (closely && life == LIVENESS_UNKNOWN && now - stall->since > BLIND_PATIENCE_NS)
        return as_outcome(failure);
    return closely && now >= timeout_of(om, stall) ? fail_held(om, stall, om->lock_timeout_ms)
                                                   : DONE;
}

static uint64_t next_look_at_holder(const struct limit *limit, const struct stall *stall)
{
    uint64_t last = max64(limit->holder_seen, stall->since);
    return last + within(last - stall->since, FIRST_LOOK_NS, LONGEST_LOOK_NS);
}

/* A call with a timeout of 0 waits for a holder that can run, however long that takes. */
static bool has_halted(const omshm *om, struct limit *limit, const struct stall *stall,
                       uint64_t now)
{
    if (now < next_look_at_holder(limit, stall))
        return false;
    enum activity activity = omi_activity(om, &stall->slot->origin, LOAD(&stall->slot->owner));
    limit->holder_seen = now;
    if (activity == ACTIVITY_RUNNABLE)
        limit->holder_runnable = now;
    return activity == ACTIVITY_STOPPED ||
           now - max64(limit->holder_runnable, stall->since) >=
               (activity == ACTIVITY_UNKNOWN ? UNSEEN_PATIENCE_NS : ASLEEP_PATIENCE_NS);
}

/* One sleep at the bell, within the call's own limit. */
static enum outcome doze(const struct writer *writer, const struct stall *stall, struct nap *nap)
{
    omshm *om = attachment_of(writer);
    struct limit *limit = nap->limit;
    uint64_t now = omi_now_ns();
    if (limit != NULL && (limit->timeout_ms == 0 ? has_halted(om, limit, stall, now)
                                                 : now >= omi_limit_deadline(limit))) {
        enum outcome outcome = probe(om, stall, true);
        return outcome == DONE ? fail_held(om, stall, (now - stall->since) / NS_PER_MS) : outcome;
    }
    if (limit != NULL && limit->timeout_ms == 0)
        nap->until = min64(nap->until, next_look_at_holder(limit, stall));
    nap->watch_ns = within((now - stall->since) / 8, SHORTEST_WATCH_NS, LONGEST_WATCH_NS);
    omi_status status = limit != NULL ? omi_limit_look(om, limit) : OMSHM_OK;
    return as_outcome(status == OMSHM_OK ? omi_nap(writer, &stall->slot->bell, nap) : status);
}

/*
 * It sleeps briefly if threads at an earlier bell wait for it to wake them: they must still time
 * out.
 */
static uint64_t end_of_stay(const omshm *om, const struct wait *wait, const struct stall *stall,
                            uint64_t now)
{
    uint64_t so_far = wait->has_other_ways ? 0 : now - stall->since;
    uint64_t stay = within(max64(so_far, active_slots_count(om) * STAY_EACH_NS), SHORTEST_STAY_NS,
                           LONGEST_STAY_NS);
    if (wait->owed[1] != NULL)
        stay = min64(STRAGGLING_NS, (timeout_of(om, stall) - stall->since) / 16);
    return min64(now + stay, timeout_of(om, &wait->oldest));
}

/* Until the obstacle is gone, or it is worth seeing whether the update still needs that lock. */
static enum outcome sleep_on(struct writer *writer, const struct stall *stall, uint32_t ticket,
                             bool is_first)
{
    omshm *om = attachment_of(writer);
    struct wait *wait = &writer->wait;
    uint64_t until = end_of_stay(om, wait, stall, omi_now_ns());
    struct stall oldest = wait->oldest; /* which a call from a signal handler would change */
    struct limit *limit = wait->limit;
    enum outcome outcome = is_first ? probe(om, stall, false) : DONE;
    for (uint64_t now = 0; outcome == DONE && now < until;) {
        struct nap nap = {ticket, 1, .until = until, .limit = limit};
        if ((outcome = doze(writer, stall, &nap)) != DONE)
            return outcome;
        if (!lasts(stall) || !is_in_the_way(writer))
            return AGAIN;
        now = omi_now_ns();
        ticket = wait_queue_join(&stall->slot->bell);
        if (now >= timeout_of(om, &oldest))
            outcome = probe(om, &oldest, true);
        else if (nap.has_watched || now >= until)
            outcome = probe(om, stall, true);
        if (outcome == DONE && !lasts(stall))
            return AGAIN;
    }
    if (outcome == DONE && wait->owed[1] != NULL)
        STORE(&stall->slot->long_turn, (uint32_t)stall->turn);
    return outcome;
}

/* It owes two rings at most, and keeps no one asleep while it waits for a long turn. */
static void owe_ring(struct wait *wait, struct slot *slot)
{
    if (wait->owed[0] != slot) {
        if (wait->owed[1] != NULL && wait->owed[1] != slot)
            omi_wake_next(&wait->owed[1]->bell);
        wait->owed[1] = wait->owed[0];
        wait->owed[0] = slot;
    }
    if (wait->owed[1] != NULL && is_in_hinted_turn(slot, &slot->long_turn)) {
        omi_wake_next(&wait->owed[1]->bell);
        wait->owed[1] = NULL;
    }
}

static enum outcome await_turn(struct writer *writer)
{
    struct wait *wait = &writer->wait;
    struct stall stall;
    enum outcome outcome = find_turn(writer, &stall);
    if (outcome != DONE)
        return outcome;
    owe_ring(wait, stall.slot);
    bool is_first = !bell_is_set(stall.slot);
    uint32_t ticket = wait_queue_join(&stall.slot->bell);
    if (is_first && omi_turn_ends_at_once(stall.slot, stall.turn))
        return AGAIN;
    stall.since = omi_now_ns();
    if (!lasts(&wait->oldest))
        wait->oldest = stall;
    else if (wait->oldest.slot == stall.slot)
        stall.since = wait->oldest.since;
    return lasts(&stall) ? sleep_on(writer, &stall, ticket, is_first) : AGAIN;
}

enum outcome omi_back_off(struct writer *writer, bool may_sleep)
{
    struct wait *wait = &writer->wait;
    if (wait->rounds < (wait->persists ? ROUNDS_FOR_ONE_HOLD : SPIN_ROUNDS)) {
        cpu_relax_for(FIRST_SPIN << wait->rounds++);
        return DONE;
    }
    if (!may_sleep)
        return BLOCKED;
    if (wait->yields != 0) {
        wait->yields--;
        sched_yield();
        return DONE;
    }
    enum outcome outcome = await_turn(writer);
    return outcome == AGAIN ? DONE : outcome;
}

void omi_ring_owed_bells(struct wait *wait)
{
    for (unsigned i = 2; i-- > 0; wait->owed[i] = NULL)
        if (wait->owed[i] != NULL)
            omi_wake_next(&wait->owed[i]->bell);
}

bool omi_turn_ends_at_once(const struct slot *slot, uint64_t turn)
{
    for (unsigned spins = 0; spins < TURN_SPINS && LOAD(&slot->turn) == turn; spins++)
        cpu_relax();
    return LOAD(&slot->turn) != turn;
}

/*
 * A stopped process must not keep everyone behind the gate, and long updates must not keep the gate
 * from closing. Where /proc does not tell one from the other, each try is more patient.
 */
static bool is_worth_waiting_for(const struct writer *writer, const struct slot *slot,
                                 uint64_t waited)
{
    omshm *om = attachment_of(writer);
    uint64_t token = LOAD(&slot->owner);
    if (omi_liveness(om, token) == DEAD ||
        (om->lock_timeout_ms != 0 && waited >= om->lock_timeout_ms * NS_PER_MS))
        return false;
    enum activity activity =
        waited >= DRAIN_PATIENCE_NS ? omi_activity(om, &slot->origin, token) : ACTIVITY_UNKNOWN;
    uint64_t patience = activity == ACTIVITY_RUNNABLE ? RUNNING_PATIENCE_NS : DRAIN_PATIENCE_NS;
    return activity != ACTIVITY_STOPPED &&
           waited < patience << 2 * min64(writer->wait.closings, MOST_CLOSINGS);
}

bool omi_turn_ends_soon(struct writer *writer, struct slot *slot, uint64_t turn)
{
    if (omi_turn_ends_at_once(slot, turn))
        return true;
    uint64_t since = omi_now_ns();
    for (uint64_t waited = 0; is_worth_waiting_for(writer, slot, waited);
         waited = omi_now_ns() - since) {
        struct nap nap = {wait_queue_join(&slot->bell), 1,
                          .watch_ns = within(waited / 2, SHORTEST_WATCH_NS, DRAIN_PATIENCE_NS)};
        nap.until = since + waited + nap.watch_ns;
        if (LOAD(&slot->turn) != turn || omi_nap(writer, &slot->bell, &nap) != OMSHM_OK ||
            LOAD(&slot->turn) != turn)
            break;
    }
    omi_wake_next(&slot->bell);
    if (LOAD(&slot->turn) != turn)
        return true;
    STORE(&slot->long_turn, (uint32_t)turn);
    writer->wait.closings++;
    return false;
}

/* A waiter that is not asleep is spinning, and would lose the lock to the caller's next turn. */
void omi_bell_give_way(struct slot *slot)
{
    if (omi_wake_next(&slot->bell))
        return;
    for (uint64_t until = omi_now_ns() + GIVE_WAY_NS; omi_now_ns() < until;)
        cpu_relax();
}
