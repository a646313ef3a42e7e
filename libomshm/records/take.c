#include "records/take.h"

#include "base/system.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "records/claims.h"
#include "records/expiry.h"
#include "records/marks.h"
#include "records/read.h"
#include "records/records.h"

#define TAKE_FLAGS (OMSHM_BACK | OMSHM_CLAIM | OMSHM_WHILE_LINKED)

#define STARVING_NS NS_PER_MS /* after such a wait for one item, newcomers queue up for it */
#define GIVING_WAY_NS (2 * NS_PER_MS) /* in case the one who was woken for it does not come */

struct take {
    struct pop pop;
    bool claims;

    omshm_record *record; /* or NULL */
    bool has_probed;      /* since it last slept */

    /* For omshm_claim(): */
    omshm_item item;
    uint64_t waits_since;
    bool gives_way; /* to those who have waited, though the item is free */
};

static omi_status become_claimant(struct writer *writer, const struct need *need)
{
    (void)need;
    return omi_claimant_enter(writer);
}

static omi_status probe_claimants(struct writer *writer, const struct need *need)
{
    (void)need;
    return as_status(omi_claimants_probe(writer, false, true));
}

/* A watcher spends much of its waking time here, and must not miss a signal meanwhile. */
static omi_status probe_before_sleep(struct writer *writer, struct pop *pop)
{
    struct shield shield = omi_shield_up();
    enum outcome outcome = omi_claimants_probe(writer, pop->has_slept, false);
    if (omi_shield_admit(&shield) && pop->limit.heeds_signals)
        outcome = as_outcome(omi_fail_interrupted());
    omi_shield_down(&shield);
    if (outcome == BLOCKED) /* it must not sleep with the signals held off */
        outcome = omi_claimants_probe(writer, pop->has_slept, true);
    return as_status(outcome);
}

/* Whether it is time to ask after the claimants. */
static bool watch_closely(const struct view *view, struct nap *nap)
{
    if (omi_claims_of(view, ANY_CLAIMANT) == 0)
        return false;
    nap->watchers = 2;
    nap->watch_ns = CLAIM_WATCH_NS;
    return omi_claimants_need_probing(view);
}

static omi_status watch_claimants(struct writer *writer, struct pop *pop, struct nap *nap)
{
    return watch_closely(writer->view, nap) ? probe_before_sleep(writer, pop) : OMSHM_OK;
}

static omi_status watch_list(struct writer *writer, struct pop *pop, struct nap *nap)
{
    omi_follow_the_clock(writer);
    omi_status status = watch_claimants(writer, pop, nap);
    const struct view *view = status == OMSHM_OK ? view_newest(attachment_of(writer)) : NULL;
    if (view != NULL && !has_caught_up(view, list_at(view, pop->list.number)))
        nap->until = 1; /* which has passed */
    return status;
}

void omi_watch_claims(struct writer *writer, struct nap *nap)
{
    if (omi_follow_the_clock(writer))
        nap->until = 1; /* which has passed */
    if (watch_closely(writer->view, nap) && omi_claimants_probe(writer, true, false) == BLOCKED)
        recover_obstacle(writer);
}

/* The buffer grows outside the locks, and before anything has changed. */
static enum outcome copy_out(struct writer *writer, omshm_item item, omshm_record *record)
{
    struct record_read read;
    enum outcome outcome = omi_record_open(writer->view, item, &read);
    if (outcome != DONE || read.blob.strayed)
        return outcome != DONE ? outcome : omi_fail_directory(writer->view);
    outcome = omi_record_prepare(writer, record, read.blob.sizes);
    return outcome == DONE ? omi_record_copy(writer->view, &read, record) : outcome;
}

static enum outcome hand_over(struct writer *writer, struct take *take, const struct place *place,
                              uint32_t tag)
{
    const struct view *view = writer->view;
    uint64_t index = handle_index(place->item);
    enum outcome outcome =
        take->record != NULL ? copy_out(writer, place->item, take->record) : DONE;
    if (outcome != DONE)
        return outcome;
    take->pop.entry = (omshm_entry){place->item, LOAD(&values_of(view)[index])};
    if (take->pop.queue == NULL)
        pop_wake_next(writer, &take->pop, *place);
    if (!take->claims)
        return omi_remove(writer, place);

    list_will_change(writer, place->list);
    record_writer(writer)->claimed = place->item;
    uint32_t claims = omi_claim(view, place->list, index, tag);
    if (take->record != NULL) {
        take->record->claims = claims;
        take->record->state = OMSHM_RECORD_CLAIMED;
    }
    return DONE;
}

/* Whether a call that has met a claim is to ask after the claimants first. */
static bool is_to_probe(const struct writer *writer, struct take *take)
{
    if (take->has_probed || take->pop.is_optional || !omi_claimants_need_probing(writer->view))
        return false;
    take->has_probed = true;
    return true;
}

static enum outcome try_take(struct writer *writer, void *argument)
{
    struct take *take = argument;
    take->pop.empty = false;
    uint32_t tag = take->claims ? omi_own_tag(writer->view) : 0;
    if (take->claims && tag == 0)
        return note_need(writer, (struct need){become_claimant, .pool = NO_POOL});
    struct place place;
    struct outlook passed;
    enum outcome outcome =
        omi_lock_available(writer, take->pop.list, take->pop.back, &place, &passed);
    if (outcome != DONE)
        return outcome;
    if (passed.has_held && is_to_probe(writer, take))
        return note_need(writer, (struct need){probe_claimants, .pool = NO_POOL});
    if (place.item == 0) {
        take->has_probed = false;
        return omi_pop_found_none(writer, place.list, &take->pop, passed.due);
    }
    if (take->pop.has_slept && passed.due != NEVER) /* another must now wake for that */
        wake_one_if_any(&place.list->consumers);
    return take->pop.only_looks ? DONE : hand_over(writer, take, &place, tag);
}

static omi_status run_take(omshm *om, struct take *take)
{
    take->pop.watch = watch_list;
    return omi_pop(om, try_take, &take->pop);
}

omi_status omi_records_pop(omshm *om, struct pop *pop)
{
    struct take take = {.pop = *pop};
    omi_status status = run_take(om, &take);
    *pop = take.pop;
    return status;
}

static omi_status take_plain(omshm *om, struct pop *pop, omshm_record *record)
{
    struct sizes none = {0, 0};
    omi_status status = record == NULL || record_has_room(record, none)
                            ? OMSHM_OK
                            : omi_record_grow(om, record, none);
    if (status == OMSHM_OK)
        status = omi_pop(om, omi_try_pop, pop);
    if (status == OMSHM_OK && record != NULL) {
        *record = (omshm_record){pop->entry.item, pop->entry.value, .buffer = record->buffer,
                                 .room = record->room};
        record_show(record, none);
    }
    return status;
}

int omshm_take(omshm *om, unsigned flags, int timeout_ms, omshm_record *record)
{
    if (om == NULL || (record == NULL && (flags & OMSHM_CLAIM)))
        return fail_null(om == NULL ? "om" : "record");
    struct list_id list = list_meant_by(om);
    omi_status status = resolve_alias(&om);
    if (status == OMSHM_OK)
        status = verify_known_flags(flags, TAKE_FLAGS);
    if (status == OMSHM_OK && timeout_ms < -1)
        status = omi_verify_timeout(om, timeout_ms);
    if (status == OMSHM_OK && (flags & OMSHM_CLAIM))
        status = expect_records(&om);
    if (status != OMSHM_OK)
        return status;
    struct take take = {.pop = {.list = list,
                                .back = flags & OMSHM_BACK,
                                .bounds_locks = true,
                                .limit = {.timeout_ms = timeout_ms,
                                          .heeds_signals = true,
                                          .while_linked = flags & OMSHM_WHILE_LINKED}},
                        .claims = flags & OMSHM_CLAIM,
                        .record = record};
    return (om->features & OMSHM_RECORDS) ? run_take(om, &take) : take_plain(om, &take.pop, record);
}

/* ---- One item ---- */

/*
 * Whoever releases an item could claim it again long before a sleeper has woken. That is fastest,
 * and so is allowed until a waiter starves.
 */
static bool must_give_way(const struct view *view, struct take *take)
{
    uint64_t index = handle_index(take->item);
    struct claim_queue *shared = claim_queue_of(view, index);
    if (take->pop.has_slept)
        STORE(&shared->starved, omi_now_ns() - take->waits_since >= STARVING_NS ? index : 0);
    return take->pop.will_sleep && !take->pop.has_slept && LOAD(&shared->starved) == index &&
           may_have_sleepers(&shared->queue);
}

/* The end of a claimant wakes the queue without the item's lock, so it joins before it looks. */
static enum outcome try_claim(struct writer *writer, void *argument)
{
    struct take *take = argument;
    const struct view *view = writer->view;
    uint64_t index = handle_index(take->item);
    take->pop.empty = false;
    uint32_t tag = omi_own_tag(view);
    if (tag == 0)
        return note_need(writer, (struct need){become_claimant, .pool = NO_POOL});
    struct place place;
    enum outcome outcome = omi_lock_unexpired(writer, take->item, &place);
    if (outcome != DONE)
        return outcome;
    take->gives_way = must_give_way(view, take) && !is_claimed(view, index);
    if (!take->gives_way && !is_claimed(view, index))
        return hand_over(writer, take, &place, tag);
    if (!take->gives_way && is_to_probe(writer, take))
        return note_need(writer, (struct need){probe_claimants, .pool = NO_POOL});
    if (take->pop.will_sleep)
        take->pop.ticket = omi_claim_queue_join(view, index);
    if (take->pop.will_sleep && !take->pop.has_slept)
        take->waits_since = omi_now_ns();
    take->has_probed = false;
    take->pop.empty = true;
    return take->gives_way || is_claimed(view, index) ? DONE : AGAIN;
}

static omi_status watch_item(struct writer *writer, struct pop *pop, struct nap *nap)
{
    if (((const struct take *)(void *)pop)->gives_way)
        nap->until = omi_now_ns() + GIVING_WAY_NS;
    return watch_claimants(writer, pop, nap);
}

int omshm_claim(omshm *om, omshm_item item, int timeout_ms, omshm_record *record)
{
    omi_status status = expect_records(&om);
    if (status != OMSHM_OK || (status = omi_verify_timeout(om, timeout_ms)) != OMSHM_OK)
        return status;
    struct take take = {
        .pop = {.bounds_locks = true,
                .limit = {.timeout_ms = timeout_ms, .heeds_signals = true},
                .queue = &claim_queue_of(view_newest(om), handle_index(item))->queue,
                .watch = watch_item},
        .claims = true,
        .item = item,
        .record = record};
    return omi_pop(om, try_claim, &take.pop);
}

struct extraction {
    omshm_item item;
    const uint64_t *expected; /* or NULL */
    omshm_record *record;     /* or NULL */
};

static enum outcome try_extract(struct writer *writer, void *argument)
{
    const struct extraction *extraction = argument;
    struct place place;
    enum outcome outcome = lock_item(writer, extraction->item, &place);
    if (outcome != DONE)
        return outcome;
    if (extraction->expected != NULL &&
        *extraction->expected != LOAD(&values_of(writer->view)[handle_index(place.item)]))
        return as_outcome(FAIL_BRIEFLY(OMSHM_ECHANGED, segment_of(writer),
                                       "the item's value is not the one expected"));
    if (extraction->record != NULL)
        outcome = copy_out(writer, place.item, extraction->record);
    return outcome == DONE ? omi_remove(writer, &place) : outcome;
}

/* `expected` may point into the record, which an attempt overwrites. */
int omshm_extract(omshm *om, omshm_item item, const uint64_t *expected, omshm_record *record)
{
    uint64_t value = expected != NULL ? *expected : 0;
    struct extraction extraction = {item, expected != NULL ? &value : NULL, record};
    omi_status status = expect_records(&om);
    return status == OMSHM_OK ? update(om, try_extract, &extraction) : status;
}
