#include "records/claims.h"

#include "base/error.h"
#include "engine/journal.h"
#include "engine/turn.h"
#include "list/locks.h"
#include "list/sleepers.h"
#include "segment/liveness.h"

#define PROBE_EACH_NS UINT64_C(20000) /* a claimant: fifty times what its probe takes */
#define LONGEST_PROBE_GAP_NS (20 * NS_PER_MS)
#define CLOSE_PROBES 64U           /* at most in one round, since each takes some 20 microseconds */
#define LAST_TAGS (0U - CLAIMANTS) /* an entry that has reached these is never used again */

static uint32_t claimants_used(const struct view *view)
{
    return (uint32_t)min64(LOAD(&records_of(view)->claimants_used), CLAIMANTS);
}

uint32_t omi_own_tag(const struct view *view)
{
    const struct claimant *own = claimant_of(view, view->om->claimant);
    uint64_t token = view->om->token;
    return token != 0 && LOAD(&own->token) == token ? pair_high(LOAD(&own->state)) : 0;
}

void omi_claims_count(const struct view *view, uint32_t tag, int change)
{
    word64 *word = &claimant_of(view, tag)->state;
    uint64_t state = LOAD(word);
    while (pair_high(state) == tag &&
           !COMPARE_AND_SWAP(word, &state, pair_make(pair_low(state) + (uint32_t)change, tag)))
        continue;
}

/* It commits with the last store. */
uint32_t omi_claim(const struct view *view, uint64_t index, uint32_t tag)
{
    word64 *body = &nodes_of(view)[index].body;
    uint32_t times = pair_low(claim_of(view, index));
    times += times != UINT32_MAX;
    omi_claims_count(view, tag, 1);
    STORE(&aux_of(view)[index], pair_make(times, tag));
    if ((LOAD(body) & BODY_CLAIMED) == 0)
        STORE(body, LOAD(body) | BODY_CLAIMED);
    return times;
}

uint64_t omi_claims_of(const struct view *view, uint64_t token)
{
    uint64_t claims = 0;
    for (uint32_t i = 0, used = claimants_used(view); i < used; i++)
        if (token == ANY_CLAIMANT || LOAD(&claimant_of(view, i)->token) == token)
            claims += pair_low(LOAD(&claimant_of(view, i)->state));
    return claims;
}

/* ---- Coming and going ---- */

/* The tag changes before the edition, so a mark that is made from the old one does not last. */
static enum outcome lapse(struct writer *writer, struct claimant *claimant, uint64_t token)
{
    struct records *records = records_of(writer->view);
    enum outcome outcome = lock_list(writer);
    if (outcome != DONE || LOAD(&claimant->token) != token)
        return outcome;
    uint64_t state = LOAD(&claimant->state);
    struct journal journal = {0};
    if (pair_low(state) != 0) {
        journal_add_in(&journal, REGION_RECORDS, &claimant->state,
                       pair_make(0, pair_high(state) + CLAIMANTS));
        journal_add_in(&journal, REGION_RECORDS, &records->edition, LOAD(&records->edition) + 1);
        journal_add_in(&journal, REGION_RECORDS, &records->lapsed,
                       LOAD(&records->lapsed) + pair_low(state));
        if (may_have_sleepers(writer->header))
            sleepers_wake(writer);
    }
    journal_add_in(&journal, REGION_RECORDS, &claimant->token, 0);
    omi_journal_commit(writer, &journal);
    return DONE;
}

/* `closely` is how many may yet be looked at in /proc. */
static enum outcome sweep(struct writer *writer, bool idle_too, unsigned closely)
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
            outcome = lapse(writer, claimant, token);
        omi_lock_release(writer, writer->holding);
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

/* Looking for the dead only at each power of two keeps a crowd's start-up linear. */
enum outcome omi_claimant_enter(struct writer *writer)
{
    const struct view *view = writer->view;
    uint32_t used = claimants_used(view);
    bool sweeps = find_entry(view) == used && (used & (used - 1)) == 0;
    enum outcome outcome = sweeps ? sweep(writer, true, 0) : DONE;
    if (outcome == DONE)
        outcome = lock_list(writer);
    if (outcome != DONE)
        return outcome;
    uint32_t number = find_entry(view);
    if (number == CLAIMANTS)
        return !sweeps ? AGAIN
                       : as_outcome(FAIL(
                             OMSHM_EBUSY, segment_of(writer),
                             "%u attachments are claimants already; each stays one until it closes",
                             CLAIMANTS));
    struct claimant *claimant = claimant_of(view, number);
    if (LOAD(&claimant->state) == 0)
        STORE(&claimant->state, pair_make(0, CLAIMANTS + number));
    if (number == claimants_used(view))
        STORE(&records_of(view)->claimants_used, number + 1);
    omi_note_pid_namespace(view->om, &claimant->origin);
    STORE(&claimant->token, view->om->token);
    view->om->claimant = number;
    return AGAIN;
}

static bool sweep_is_due(const struct view *view)
{
    uint64_t gap = min64(claimants_used(view) * PROBE_EACH_NS, LONGEST_PROBE_GAP_NS);
    uint64_t probed_at = LOAD(&records_of(view)->probed_at);
    return omi_now_ns() - probed_at >= gap;
}

bool omi_claimants_need_probing(const struct view *view)
{
    return LOAD(&records_of(view)->closing) != 0 || sweep_is_due(view);
}

static enum outcome see_closers_out(struct writer *writer)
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
        enum outcome outcome = life == DEAD ? lapse(writer, claimant, token) : DONE;
        if (outcome != DONE)
            return outcome;
        omi_lock_release(writer, writer->holding);
        are_gone &= life != ALIVE;
    }
    if (are_gone)
        COMPARE_AND_SWAP(hint, &closing, 0);
    return DONE;
}

/* The time is stored first, so that those who come during a sweep do not start their own. */
enum outcome omi_claimants_probe(struct writer *writer, bool closely)
{
    struct records *records = records_of(writer->view);
    enum outcome outcome = see_closers_out(writer);
    if (outcome != DONE || !sweep_is_due(writer->view))
        return outcome;
    uint64_t now = omi_now_ns();
    STORE(&records->probed_at, now);
    closely &= now - LOAD(&records->probed_closely_at) >= LONGEST_PROBE_GAP_NS;
    if (closely)
        STORE(&records->probed_closely_at, now);
    outcome = sweep(writer, false, closely ? CLOSE_PROBES : 0);
    STORE(&records->probed_at, outcome == DONE ? omi_now_ns() : 0);
    return outcome;
}

static enum outcome try_probe(struct writer *writer, void *unused)
{
    (void)unused;
    return omi_claimants_probe(writer, false);
}

void omi_end_dead_claims(struct writer *writer)
{
    if (claimants_used(writer->view) != 0 && omi_claimants_need_probing(writer->view))
        attempt_briefly(writer, try_probe, NULL);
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
