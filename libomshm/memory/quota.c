#include "memory/quota.h"

#include "engine/audit.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "memory/pool.h"
#include "segment/liveness.h"

#include <inttypes.h>

#define ROOM_NAME "room that this call needs"
#define VISIBLE_SPINS 32U /* longer than another processor's store stays unseen */

static uint64_t allowance_of(const struct cache *cache)
{
    uint64_t word = LOAD(&cache->allowance);
    return is_frozen_allowance(word) ? word + FROZEN : word;
}

static int64_t thawed_credit(const struct cache *cache)
{
    return (int64_t)(allowance_of(cache) + LOAD(&cache->given) - LOAD(&cache->taken));
}

/* ---- Counting without a lock ---- */

/* What the slot has given, with what an update under way may have committed. */
static ALWAYS_INLINE uint64_t given_at_most(const struct view *view, const struct slot *slot,
                                            unsigned pool)
{
    const word64 *word = &slot->caches[pool].given;
    if (LIKELY(FENCED_LOAD(&slot->turn) % 2 == 0))
        return LOAD(word);
    uint64_t given = LOAD(word);
    uint64_t intent = FENCED_LOAD(&slot->intent);
    given += pool == 0 && intent_kind(intent) == INTENT_GIVE && intent_uncounted(intent, given);
    return max64(given, omi_journal_peek(view, slot, word, true));
}

/* Both counters only rise, so all that this counts was charged between the two loops. */
uint64_t omi_quota_used(const struct view *view, unsigned pool)
{
    const omshm *om = view->om;
    uint64_t used = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        used += LOAD(&om->slots[i].caches[pool].taken);
    for (uint32_t i = 0; i < slots_used(om); i++) {
        COUNT_STEP();
        used -= given_at_most(view, &om->slots[i], pool);
    }
    return (int64_t)used > 0 ? used : 0;
}

bool omi_quota_lacks(const struct view *view, unsigned pool, uint64_t amount)
{
    uint64_t used = omi_quota_used(view, pool);
    return used + amount > quota_limit(view->om, pool);
}

/* ---- Moving credit, under the pool's lock ---- */

/* It is below zero while the quota is overdrawn. */
static int64_t ungranted(const struct pool *pool)
{
    return (int64_t)(LOAD(&pool->limit) - LOAD(&pool->granted));
}

/* `change` may be below zero. It thaws the slot too, unless that has to give up an overdraft. */
static void grant(struct writer *writer, unsigned number, struct cache *cache, int64_t change,
                  bool overdraws)
{
    struct pool *pool = pool_of(writer, number);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add(&journal, &cache->allowance,
                allowance_of(cache) + (uint64_t)change -
                    (change > ungranted(pool) && !overdraws ? FROZEN : 0));
    journal_raise(&journal, &pool->granted, (uint64_t)change);
    omi_journal_commit(&journal);
    if (UNLIKELY(LOAD(&pool->alarm_at) - 1 < LOAD(&pool->granted))) {
        STORE(&pool->alarm_at, 0);
        omi_wake_all(&pool->alarm);
    }
}

static void freeze(struct cache *cache)
{
    EXCHANGE(&cache->allowance, allowance_of(cache) - FROZEN);
}

/* It leaves half of what is left to the others, so that few have to revoke near the limit. */
void omi_quota_top_up(struct writer *writer, unsigned pool, uint64_t credit)
{
    struct cache *cache = &writer->slot->caches[pool];
    int64_t wanted = (int64_t)credit - thawed_credit(cache);
    int64_t share = ungranted(pool_of(writer, pool)) / 2;
    if (wanted > 0 && share > 0)
        grant(writer, pool, cache, wanted < share ? wanted : share, false);
}

void omi_quota_cut_down(struct writer *writer, unsigned pool, uint64_t credit)
{
    struct cache *cache = &writer->slot->caches[pool];
    int64_t excess = credit_of(cache) - (int64_t)credit;
    if (excess > 0)
        grant(writer, pool, cache, -excess, false);
}

struct request {
    unsigned pool;
    int64_t amount;
    enum patience patience;
    struct limit *own_limit; /* of the call, for the lock */
    struct limit limit;      /* with a timeout of 0, for the turns of others */
};

/* What a look at the other slots has found. */
struct survey {
    uint64_t allowances;
    struct slot *running, *halted; /* slots that are in a turn, and may have credit */
    uint64_t turn;                 /* of the first of those */
};

/* The slot's later turns find it frozen, so what it has taken is final once this one has ended. */
static bool revoke_from(struct writer *writer, unsigned pool, struct slot *slot,
                        struct survey *survey)
{
    struct cache *cache = &slot->caches[pool];
    uint64_t taken = LOAD(&cache->taken);
    if ((int64_t)(allowance_of(cache) + given_at_most(writer->view, slot, pool) - taken) <= 0)
        return false;
    if (!stands_aside(slot) && is_in_hinted_turn(slot, &slot->halted_turn)) {
        survey->halted = slot;
        return false;
    }
    uint64_t allowance = LOAD(&cache->allowance);
    freeze(cache);
    uint64_t turn = FENCED_LOAD(&slot->turn);
    if (turn % 2 == 0 || stands_aside(slot) || omi_turn_ends_at_once(slot, turn)) {
        grant(writer, pool, cache, -thawed_credit(cache), false);
        return true;
    }
    STORE(&cache->allowance, allowance);
    survey->running = slot;
    survey->turn = turn;
    return false;
}

static int64_t within_reach(const struct writer *writer, unsigned pool)
{
    return thawed_credit(&writer->slot->caches[pool]) + ungranted(pool_of(writer, pool));
}

/* Those who free room are often few, so a search for credit begins where the last one ended. */
static struct slot *donor_of(const omshm *om, unsigned pool)
{
    return &om->slots[LOAD(&om->header->pools[pool].donor) % slots_used(om)];
}

uint64_t omi_quota_shortfall(const struct writer *writer, unsigned pool, uint64_t amount)
{
    int64_t shortfall = (int64_t)amount - within_reach(writer, pool);
    return shortfall > 0 ? (uint64_t)shortfall : 0;
}

/*
 * A frozen slot cannot spend what it frees. Otherwise each element that is borrowed and put back
 * would make room for one more, and a quota would never come down to a lowered limit.
 */
void omi_quota_freeze(const omshm *om, unsigned pool)
{
    for (struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++)
        freeze(&slot->caches[pool]);
}

static void overdraw(struct writer *writer, const struct request *request)
{
    struct cache *cache = &writer->slot->caches[request->pool];
    omi_quota_freeze(attachment_of(writer), request->pool);
    grant(writer, request->pool, cache, request->amount - thawed_credit(cache), true);
}

/* AGAIN if it has had to leave no credit, and the quota may still not be full. */
static enum outcome conclude(struct writer *writer, struct request *request, struct survey survey)
{
    const omshm *om = attachment_of(writer);
    if (survey.allowances != LOAD(&pool_of(writer, request->pool)->granted))
        return as_outcome(
            FAIL(OMSHM_ECORRUPT, name_of(om), "the allowances of its writers are damaged (I8)"));
    if (request->patience == OVERDRAWS) {
        overdraw(writer, request);
        return DONE;
    }
    if (survey.running == NULL && survey.halted == NULL)
        return omi_quota_lacks(writer->view, request->pool, (uint64_t)request->amount) ? NO_ROOM
                                                                                       : AGAIN;
    if (survey.running == NULL || request->patience != WAITS_FOR_THE_RUNNING)
        return NOT_FOUND;
    writer->wait.limit = &request->limit;
    writer->wait.has_other_ways = true;
    return note_turn(writer, survey.running, survey.turn, ROOM_NAME);
}

/* NOT_FOUND if the credit may be with slots that it does not wait for. */
static enum outcome try_acquire(struct writer *writer, void *argument)
{
    struct request *request = argument;
    const omshm *om = attachment_of(writer);
    unsigned pool = request->pool;
    writer->wait.limit = request->own_limit;
    /* Of a crowd that has seen one free place, those who have lost need not queue for the lock. */
    if (writer->wait.rounds != 0 && request->patience != OVERDRAWS &&
        omi_quota_lacks(writer->view, pool, (uint64_t)request->amount))
        return NO_ROOM;
    enum outcome outcome = lock_pool(writer, pool);
    if (outcome != DONE)
        return outcome;
    if (request->patience == TAKES_WHAT_IS_AT_HAND && within_reach(writer, pool) < request->amount)
        return NOT_FOUND;
    struct survey survey = {0, NULL, NULL, 0};
    uint32_t slots = slots_used(om);
    uint32_t first = (uint32_t)(donor_of(om, pool) - om->slots) % slots;
    for (uint32_t i = 0; i < slots && within_reach(writer, pool) < request->amount; i++) {
        struct slot *slot = &om->slots[first + i < slots ? first + i : first + i - slots];
        if (slot != writer->slot && revoke_from(writer, pool, slot, &survey))
            STORE(&pool_of(writer, pool)->donor, (uint64_t)(slot - om->slots));
        survey.allowances += allowance_of(&slot->caches[pool]);
    }
    if (within_reach(writer, pool) < request->amount)
        return conclude(writer, request, survey);
    struct cache *cache = &writer->slot->caches[pool];
    int64_t extra = (int64_t)min64(writer->batches[pool],
                                   (uint64_t)(within_reach(writer, pool) - request->amount) / 2);
    grant(writer, pool, cache, request->amount + extra - thawed_credit(cache), false);
    return DONE;
}

/* Whether a slot that was found halted in a turn has died since, and has been repaired. */
static bool reap_halted(omshm *om)
{
    bool has_reaped = false;
    for (struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++)
        has_reaped |= is_in_hinted_turn(slot, &slot->halted_turn) && omi_recover_if_dead(om, slot);
    return has_reaped;
}

enum outcome omi_quota_acquire(struct writer *writer, unsigned pool, uint64_t amount,
                               enum patience patience)
{
    omshm *om = attachment_of(writer);
    const struct obstacle *obstacle = &writer->wait.obstacle;
    for (;;) {
        if (credit_of(&writer->slot->caches[pool]) >= (int64_t)amount)
            return DONE;
        if (within_reach(writer, pool) < (int64_t)amount) {
            if (patience == TAKES_WHAT_IS_AT_HAND)
                return BLOCKED;
            if (patience != OVERDRAWS &&
                thawed_credit(&donor_of(om, pool)->caches[pool]) < (int64_t)amount &&
                omi_quota_lacks(writer->view, pool, amount))
                return NO_ROOM;
        }
        struct request request = {
            pool, (int64_t)amount, patience, writer->wait.limit, {.timeout_ms = 0}};
        enum outcome outcome = attempt_until_done(writer, try_acquire, &request);
        if (outcome == as_outcome(OMSHM_ETIMEDOUT) && obstacle->lock == NULL)
            note_halted(&om->slots[obstacle->owner - 1], obstacle->mark);
        else if (outcome != NOT_FOUND)
            return outcome;
        else if (patience != WAITS_FOR_THE_RUNNING || !reap_halted(om))
            return BLOCKED;
    }
}

static enum outcome try_freeze_own(struct writer *writer, void *argument)
{
    unsigned pool = *(const unsigned *)argument;
    enum outcome outcome = lock_pool(writer, pool);
    if (outcome == DONE)
        freeze(&writer->slot->caches[pool]);
    return outcome;
}

void omi_quota_end_overdraft(struct writer *writer, unsigned pool)
{
    if (is_overdrawn(attachment_of(writer), pool))
        attempt_briefly(writer, try_freeze_own, &pool);
}

struct raising {
    unsigned pool, counter;
    uint64_t limit;
    const word64 *most;
};

static enum outcome try_raise(struct writer *writer, void *argument)
{
    const struct raising *raising = argument;
    word64 *limit = &pool_of(writer, raising->pool)->limit;
    enum outcome outcome = lock_pool(writer, raising->pool);
    uint64_t raised = min64(raising->limit, LOAD(raising->most));
    if (outcome != DONE || LOAD(limit) >= raised)
        return outcome;
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add(&journal, limit, raised);
    journal_count(&journal, raising->counter, 1);
    omi_journal_commit(&journal);
    return DONE;
}

omi_status omi_quota_raise(struct writer *writer, unsigned pool, uint64_t limit, const word64 *most,
                           unsigned counter)
{
    return as_status(
        attempt_until_done(writer, try_raise, &(struct raising){pool, counter, limit, most}));
}

void omi_quota_allow(const struct view *view, unsigned pool, uint64_t amount)
{
    RAISE(&view->om->slots[0].caches[pool].allowance, amount);
    RAISE(&view->om->header->pools[pool].granted, amount);
}

void omi_quota_charge(const struct view *view, unsigned pool, uint64_t amount)
{
    omi_quota_allow(view, pool, amount);
    RAISE(&view->om->slots[0].caches[pool].taken, amount);
}

/* ---- Waiting for room ---- */

/* What it leaves of the room may do for another of its kind, or else for one who needs less. */
static void pass_room_on(const struct writer *writer, unsigned pool, uint64_t amount, bool has_got)
{
    struct wait_queue *room = &pool_of(writer, pool)->room;
    uint64_t limit = quota_limit(attachment_of(writer), pool);
    uint64_t left = limit - min64(omi_quota_used(writer->view, pool) + has_got * amount, limit);
    if (left >= amount && has_got)
        wake_one_if_any(room);
    else if (left != 0 && left < amount)
        omi_wake_modest(room, left);
}

/* A writer that gives makes no fence before it looks for sleepers, so the look comes late. */
omi_status omi_quota_await(struct writer *writer, unsigned pool, uint64_t amount, acquirer *acquire,
                           struct limit *limit)
{
    struct wait_queue *room = &pool_of(writer, pool)->room;
    writer->wait.limit = limit;
    for (bool has_slept = false;; has_slept = true) {
        bool may_sleep = limit->timeout_ms != 0 && omi_now_ns() < omi_limit_deadline(limit);
        struct nap nap = {may_sleep ? wait_queue_join(room) : 0, 1, USUAL_WATCH_NS, .limit = limit,
                          .need = amount};
        cpu_relax_for(VISIBLE_SPINS);
        enum outcome outcome = acquire(writer, amount, WAITS_FOR_THE_RUNNING);
        if (has_slept && attachment_of(writer) != NULL)
            pass_room_on(writer, pool, amount, outcome == DONE);
        if (is_final(outcome))
            return as_status(outcome);
        if (!may_sleep)
            return FAIL(OMSHM_EFULL, segment_of(writer), "no room came within %d ms",
                        limit->timeout_ms);
        omi_idle(writer);
        omi_status status = omi_sleep(writer, room, &nap);
        if (status != OMSHM_OK)
            return status;
    }
}

/* ---- The check ---- */

omi_status omi_quota_check(const struct view *view, unsigned pool, uint64_t charged,
                           const char *name)
{
    const omshm *om = view->om;
    uint64_t counted = 0;
    uint64_t granted = 0;
    for (uint32_t i = 0; i < slots_backed(om); i++) {
        const struct cache *cache = &om->slots[i].caches[pool];
        if (thawed_credit(cache) < 0 ||
            (i >= slots_used(om) &&
             (LOAD(&cache->taken) | LOAD(&cache->given) | LOAD(&cache->allowance)) != 0))
            return FAULT(om, "I8", "slot %" PRIu32 " has taken more %s than it may", i, name);
        counted += LOAD(&cache->taken) - LOAD(&cache->given);
        granted += allowance_of(cache);
    }
    if (counted != charged)
        return FAULT(om, "I8", "it has %" PRIu64 " %s, but counts %" PRIu64, charged, name,
                     counted);
    return granted == LOAD(&om->header->pools[pool].granted)
               ? OMSHM_OK
               : FAULT(om, "I8", "the allowances of %s do not add up", name);
}
