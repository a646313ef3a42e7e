#include "records/claims.h"

#include "engine/turn.h"
#include "records/records.h"
#include "segment/liveness.h"

#define PROBE_EACH_NS UINT64_C(20000) /* a claimant: fifty times what its probe takes */
#define LONGEST_PROBE_GAP_NS (20 * NS_PER_MS)
#define CLOSE_PROBES 64U           /* at most in one round, since each takes some 20 microseconds */
#define LAST_TAGS (0U - CLAIMANTS) /* an entry that has reached these is never used again */

static uint32_t claimants_used(const struct view *view)
{
    return (uint32_t)min64(LOAD(&records_of(view)->claimants_used), CLAIMANTS);
}

/* The number of the attachment's entry, if it has one. */
static _Atomic uint32_t *own_entry(omshm *om)
{
    return (void *)om->locals[STRUCTURE_RECORDS];
}

uint32_t omi_own_tag(const struct view *view)
{
    const struct claimant *own = claimant_of(view, *own_entry(view->om));
    uint64_t token = view->om->token;
    return token != 0 && LOAD(&own->token) == token ? pair_high(LOAD(&own->state)) : 0;
}

/* A claimant's tag changes before its token does. */
uint64_t omi_live_claimant(const struct view *view, uint64_t index)
{
    for (;;) {
        uint64_t claim = claim_of(view, index);
        uint64_t token = LOAD(&claimant_of(view, pair_high(claim))->token);
        bool lives = token != 0 && tag_is_current(view, pair_high(claim)) &&
                     (token == view->om->token || omi_liveness(view->om, token) != DEAD);
        if (lives || claim == claim_of(view, index))
            return lives ? token : 0;
    }
}

void omi_claims_count(const struct view *view, uint32_t tag, int change)
{
    word64 *word = &claimant_of(view, tag)->state;
    uint64_t state = LOAD(word);
    while (pair_high(state) == tag &&
           !COMPARE_AND_SWAP(word, &state, pair_make(pair_low(state) + (uint32_t)change, tag)))
        continue;
}

static COLD void post_watchers(const struct view *view, struct list *list)
{
    uint32_t state = LOAD(&list->consumers.state);
    if (state & QUEUE_JOINED)
        omi_post_watchers(&list->consumers, CLAIM_WATCH_NS);
    if (state & QUEUE_POLLED)
        omi_post_watchers(&view->header->pollers.queue, CLAIM_WATCH_NS);
}

void omi_claim_store(const struct view *view, uint64_t index, uint64_t claim)
{
    word64 *aux = &aux_of(view)[index];
    struct timer *timer = LOAD(body_of(view, index)) & BODY_TIMER ? timer_of(view, index) : NULL;
    if (timer != NULL)
        note_change(view, POOL_TIMERS, pair_low(LOAD(aux)));
    STORE(timer != NULL ? &timer->claim : aux, claim);
}

/* It commits with the last store. */
uint32_t omi_claim(const struct view *view, struct list *list, uint64_t index, uint32_t tag)
{
    word64 *body = body_of(view, index);
    uint32_t times = pair_low(claim_of(view, index));
    times += times != UINT32_MAX;
    note_change(view, POOL_ITEMS, index);
    omi_claims_count(view, tag, 1);
    if (may_have_sleepers(&list->consumers))
        post_watchers(view, list);
    if (LOAD(body) & BODY_REPLACED)
        STORE(body, LOAD(body) & ~BODY_REPLACED);
    omi_claim_store(view, index, pair_make(times, tag));
    if ((LOAD(body) & BODY_CLAIMED) == 0)
        STORE(body, LOAD(body) | BODY_CLAIMED);
    return times;
}

void omi_set_times_claimed(const struct view *view, uint32_t index, uint32_t times)
{
    STORE(&aux_of(view)[index], times);
    STORE(body_of(view, index), LOAD(body_of(view, index)) | BODY_CLAIMED);
}

uint64_t omi_claims_of(const struct view *view, uint64_t token)
{
    uint64_t claims = 0;
    for (uint32_t i = 0, used = claimants_used(view); i < used; i++)
        if (token == ANY_CLAIMANT || LOAD(&claimant_of(view, i)->token) == token)
            claims += pair_low(LOAD(&claimant_of(view, i)->state));
    return claims;
}

/* ---- Waiting to claim one item ---- */

uint32_t omi_claim_queue_join(const struct view *view, uint64_t index)
{
    struct claim_queue *shared = claim_queue_of(view, index);
    uint32_t ticket = wait_queue_join(&shared->queue);
    for (uint64_t seen = FENCED_LOAD(&shared->interest); seen != index && seen != SEVERAL_ITEMS;)
        if (COMPARE_AND_SWAP(&shared->interest, &seen, seen == 0 ? index : SEVERAL_ITEMS))
            break;
    return ticket;
}

/* One is enough only if all wait for this item. Once all are awake, they join again. */
void omi_wake_claimers(const struct view *view, uint64_t index, bool all)
{
    struct claim_queue *shared = claim_queue_of(view, index);
    uint64_t interest = FENCED_LOAD(&shared->interest);
    if (interest == index && !all) {
        omi_wake_one(&shared->queue);
    } else if (interest == index || interest == SEVERAL_ITEMS || interest == 0) {
        EXCHANGE(&shared->interest, 0);
        omi_wake_all(&shared->queue);
    }
}

/* ---- Coming and going ---- */

/* A look at the claimants, which takes a turn for each that it finds dead. */
struct probe {
    bool may_sleep;
    struct claimant *claimant;
    uint64_t token;
};

/*
 * The tag changes before the edition, so a mark that is made from the old one does not last. The
 * consumers of a named list learn of it from their watchers.
 */
static enum outcome try_lapse(struct writer *writer, void *argument)
{
    const struct probe *probe = argument;
    struct claimant *claimant = probe->claimant;
    enum outcome outcome = lock_root(writer, own_list(writer->view));
    if (outcome != DONE || LOAD(&claimant->token) != probe->token)
        return outcome;
    uint64_t state = LOAD(&claimant->state);
    struct journal journal;
    journal_begin(&journal, writer);
    if (pair_low(state) != 0) {
        journal_add(&journal, &claimant->state, pair_make(0, pair_high(state) + CLAIMANTS));
        journal_raise(&journal, &list_words(writer->view)->edition, 1);
        journal_count(&journal, COUNT_LAPSED, pair_low(state));
        wake_one_if_any(&own_list(writer->view)->consumers);
    }
    journal_add(&journal, &claimant->token, 0);
    omi_journal_commit(&journal);
    if (pair_low(state) == 0)
        return DONE;
    wake_all_if_any(&writer->header->pollers.queue);
    for (unsigned i = 0; i < CLAIM_QUEUES; i++)
        wake_all_if_any(&claim_queue_of(writer->view, i)->queue);
    return DONE;
}

static enum outcome lapse(struct writer *writer, struct probe probe, struct claimant *claimant,
                          uint64_t token)
{
    probe.claimant = claimant;
    probe.token = token;
    return omi_attempt(writer, try_lapse, &probe, probe.may_sleep);
}

/* `closely` is how many may yet be looked at in /proc. */
static enum outcome lapse_the_dead(struct writer *writer, struct probe probe, bool idle_too,
                                   unsigned closely)
{
    omshm *om = attachment_of(writer);
    uint32_t used = claimants_used(writer->view);
    uint64_t start = used > closely && closely != 0 ? scramble(omi_now_ns()) : 0;
    enum outcome outcome = DONE;
    for (uint32_t i = 0; i < used && outcome == DONE; i++) {
        struct claimant *claimant =
            claimant_of(writer->view, (uint32_t)((start % used + i) % used));
        uint64_t token = LOAD(&claimant->token);
        if (token == 0 || token == om->token ||
            (!idle_too && pair_low(LOAD(&claimant->state)) == 0))
            continue;
        omi_status ignored;
        enum liveness life = closely != 0
                                 ? omi_liveness_closely(om, &claimant->origin, token, &ignored)
                                 : omi_liveness(om, token);
        closely -= closely != 0;
        if (life == DEAD)
            outcome = lapse(writer, probe, claimant, token);
    }
    return outcome;
}

/* The attachment's own entry, or else the first that is free. CLAIMANTS if there is none. */
static uint32_t find_entry(const struct view *view)
{
    uint32_t found = claimants_used(view);
    for (uint32_t i = found; i-- > 0;) {
        uint64_t token = LOAD(&claimant_of(view, i)->token);
        if (token == view->om->token)
            return i;
        if (token == 0 && pair_high(LOAD(&claimant_of(view, i)->state)) < LAST_TAGS)
            found = i;
    }
    return found;
}

/* NO_ROOM if every entry is taken. */
static enum outcome try_enter(struct writer *writer, void *unused)
{
    (void)unused;
    const struct view *view = writer->view;
    enum outcome outcome = lock_root(writer, own_list(writer->view));
    uint32_t number = find_entry(view);
    if (outcome != DONE || number == CLAIMANTS)
        return outcome != DONE ? outcome : NO_ROOM;
    struct claimant *claimant = claimant_of(view, number);
    if (LOAD(&claimant->state) == 0)
        STORE(&claimant->state, pair_make(0, CLAIMANTS + number));
    if (number == claimants_used(view))
        STORE(&records_of(view)->claimants_used, number + 1);
    omi_note_pid_namespace(view->om, &claimant->origin);
    STORE(&claimant->token, view->om->token);
    *own_entry(view->om) = number;
    return DONE;
}

/* Looking for the dead only at each power of two keeps a crowd's start-up linear. */
omi_status omi_claimant_enter(struct writer *writer)
{
    enum outcome outcome = NO_ROOM;
    for (bool has_looked = false; outcome == NO_ROOM && !has_looked;) {
        uint32_t used = claimants_used(writer->view);
        has_looked = find_entry(writer->view) == used && (used & (used - 1)) == 0;
        outcome =
            has_looked ? lapse_the_dead(writer, (struct probe){.may_sleep = true}, true, 0) : DONE;
        if (outcome == DONE)
            outcome = attempt_until_done(writer, try_enter, NULL);
    }
    return outcome != NO_ROOM
               ? as_status(outcome)
               : FAIL(OMSHM_EBUSY, segment_of(writer),
                      "%u attachments are claimants already; each stays one until it closes",
                      CLAIMANTS);
}

static bool probe_is_due(const struct view *view)
{
    uint64_t gap = min64(claimants_used(view) * PROBE_EACH_NS, LONGEST_PROBE_GAP_NS);
    uint64_t probed_at = LOAD(&records_of(view)->probed_at);
    return omi_now_ns() - probed_at >= gap;
}

bool omi_claimants_need_probing(const struct view *view)
{
    return LOAD(&records_of(view)->closing) != 0 || probe_is_due(view);
}

static enum outcome see_closers_out(struct writer *writer, struct probe probe)
{
    word64 *hint = &records_of(writer->view)->closing;
    uint64_t closing = LOAD(hint);
    bool are_gone = closing != 0;
    for (uint32_t i = 0; closing != 0 && i < claimants_used(writer->view); i++) {
        struct claimant *claimant = claimant_of(writer->view, i);
        uint64_t token = LOAD(&claimant->token);
        if (token == 0 || LOAD(&claimant->origin) != CLOSING)
            continue;
        enum liveness life = omi_liveness(attachment_of(writer), token);
        enum outcome outcome = life == DEAD ? lapse(writer, probe, claimant, token) : DONE;
        if (outcome != DONE)
            return outcome;
        are_gone &= life != ALIVE;
    }
    if (are_gone)
        COMPARE_AND_SWAP(hint, &closing, 0);
    return DONE;
}

/* The time is stored first, so that those who come during a probe do not start their own. */
static enum outcome probe_all(struct writer *writer, struct probe probe, bool closely)
{
    struct records *records = records_of(writer->view);
    enum outcome outcome = see_closers_out(writer, probe);
    if (outcome != DONE || !probe_is_due(writer->view))
        return outcome;
    uint64_t now = omi_now_ns();
    STORE(&records->probed_at, now);
    closely &= now - LOAD(&records->probed_closely_at) >= LONGEST_PROBE_GAP_NS;
    if (closely)
        STORE(&records->probed_closely_at, now);
    outcome = lapse_the_dead(writer, probe, false, closely ? CLOSE_PROBES : 0);
    STORE(&records->probed_at, outcome == DONE ? omi_now_ns() : 0);
    return outcome;
}

enum outcome omi_claimants_probe(struct writer *writer, bool closely, bool may_sleep)
{
    return probe_all(writer, (struct probe){.may_sleep = may_sleep}, closely);
}

void omi_end_dead_claims(struct writer *writer)
{
    if (claimants_used(writer->view) != 0 && omi_claimants_need_probing(writer->view))
        probe_all(writer, (struct probe){.may_sleep = false}, false);
}

/* Its claims end as those of the dead do, once none of its threads can make another. */
void omi_claimant_leave(const omshm *om)
{
    const struct view *view = view_enter(om);
    uint32_t tag = omi_own_tag(view);
    if (tag != 0 && pair_low(LOAD(&claimant_of(view, tag)->state)) != 0) {
        STORE(&claimant_of(view, tag)->origin, CLOSING);
        STORE(&records_of(view)->closing, om->token);
    }
    view_leave();
}
