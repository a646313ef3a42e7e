/* Take and release. */
#include "engine/duty.h"
#include "list/pop.h"
#include "list/sleepers.h"
#include "list/update.h"
#include "records/change.h"
#include "records/claims.h"
#include "records/marks.h"
#include "records/records.h"
#include "segment/roster.h"

#define TAKE_FLAGS (OMSHM_BACK | OMSHM_CLAIM | OMSHM_WHILE_LINKED)

/*
 * No one is told of a claimant's death, so while there are claims one sleeper, the *watcher*, looks
 * often. So do the others if they are few, in case it has died too.
 */
#define WATCH_MS 40U
#define WATCH_LAPSE_MS 60U
#define FEW_SLEEPERS 8U
#define ALERT_LASTS_NS (1000 * NS_PER_MS)
#define SLEEPERS_ALERTED 3U

struct take {
    struct pop pop;
    bool claims;
    omshm_record *record; /* or NULL */
    bool has_probed;      /* since it last slept */
    bool has_watched;
};

static void choose_nap(struct writer *writer, struct take *take)
{
    const struct view *view = writer->view;
    struct records *records = records_of(view);
    bool is_anothers = duty_is_anothers(writer, &records->watcher, WATCH_LAPSE_MS);
    take->pop.longest_nap_ms = 0;
    if (omi_claims_of(view, ANY_CLAIMANT) == omi_claims_of(view, view->om->token) &&
        omi_now_ns() - LOAD(&records->alerted_at) >= ALERT_LASTS_NS) {
        if (take->has_watched && !is_anothers)
            STORE(&records->watcher, 0);
        take->has_watched = false;
    } else if (is_anothers) {
        take->pop.longest_nap_ms = WATCH_MS * (roll_call_length(view->om) / FEW_SLEEPERS + 1);
    } else {
        duty_take(writer, &records->watcher);
        take->pop.longest_nap_ms = WATCH_MS;
        take->has_watched = true;
    }
}

/* Has a sleeper watch, if there is one. Those that it wakes choose their naps anew. */
static void alert_sleepers(const struct writer *writer)
{
    struct records *records = records_of(writer->view);
    if (!may_have_sleepers(writer->header) ||
        duty_is_anothers(writer, &records->watcher, WATCH_LAPSE_MS))
        return;
    STORE(&records->watcher, 0);
    STORE(&records->alerted_at, omi_now_ns());
    for (unsigned i = 0; i < SLEEPERS_ALERTED; i++)
        if (!omi_futex_wake_one(&list_header(writer->header)->sleepers))
            break;
}

/* The buffer grows outside the locks, and before anything has changed. */
static enum outcome copy_out(struct writer *writer, omshm_item item, omshm_record *record)
{
    const struct view *view = writer->view;
    struct sight sight;
    enum outcome outcome = omi_sight_item(view, item, &sight);
    if (outcome != DONE || sight.strayed)
        return outcome != DONE ? outcome : omi_fail_strayed(view);
    if (LIKELY(record_has_room(record, sight.sizes)))
        return record_fill(view, &sight, record);
    omi_lock_release(writer, writer->holding);
    outcome = as_outcome(omi_record_grow(view->om, record, sight.sizes));
    return outcome == DONE ? AGAIN : outcome;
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
    pop_wake_next(writer, &take->pop, *place);
    if (!take->claims || take->record == NULL)
        return omi_remove_record(writer, place);
    alert_sleepers(writer);
    take->record->claims = omi_claim(view, index, tag);
    take->record->state = OMSHM_RECORD_CLAIMED;
    return DONE;
}

static enum outcome try_take(struct writer *writer, void *argument)
{
    struct take *take = argument;
    pop_begin(writer, &take->pop);
    uint32_t tag = take->claims ? omi_own_tag(writer->view) : 0;
    if (take->claims && tag == 0)
        return omi_claimant_enter(writer);
    struct place place;
    bool passed;
    enum outcome outcome = omi_lock_unclaimed(writer, take->pop.back, &place, &passed);
    if (outcome != DONE)
        return outcome;
    if (passed && !take->has_probed && omi_claimants_need_probing(writer->view)) {
        omi_lock_release(writer, writer->holding);
        outcome = omi_claimants_probe(writer, take->pop.sleeper != NULL);
        take->has_probed = outcome == DONE;
        return outcome == DONE ? AGAIN : outcome;
    }
    if (place.item != 0)
        return hand_over(writer, take, &place, tag);
    take->has_probed = false;
    if (take->pop.will_sleep)
        choose_nap(writer, take);
    return omi_pop_found_none(writer, &take->pop);
}

static omi_status run_take(omshm *om, struct take *take)
{
    omi_status status = omi_pop(om, try_take, &take->pop);
    if (take->has_watched && attachment_of(take->pop.sleeper) != NULL)
        alert_sleepers(take->pop.sleeper);
    return status;
}

omi_status omi_records_pop_front(omshm *om, int timeout_ms, omshm_entry *entry)
{
    struct take take = {.pop.limit.timeout_ms = timeout_ms};
    omi_status status = run_take(om, &take);
    if (status == OMSHM_OK && entry != NULL)
        *entry = take.pop.entry;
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
    omi_status status = verify_known_flags(flags, TAKE_FLAGS);
    if (status == OMSHM_OK && timeout_ms < -1)
        status = omi_verify_timeout(om, timeout_ms);
    if (status == OMSHM_OK && (flags & OMSHM_CLAIM))
        status = expect_records(om);
    if (status != OMSHM_OK)
        return status;
    struct take take = {.pop = {.back = flags & OMSHM_BACK,
                                .bounds_locks = true,
                                .limit = {timeout_ms, true, flags & OMSHM_WHILE_LINKED, 0, 0}},
                        .claims = flags & OMSHM_CLAIM,
                        .record = record};
    return has_records(om) ? run_take(om, &take) : take_plain(om, &take.pop, record);
}

/* It commits with the store that takes the tag away. */
static enum outcome try_release(struct writer *writer, void *item)
{
    const struct view *view = writer->view;
    struct place place;
    enum outcome outcome = lock_item(writer, *(const omshm_item *)item, &place);
    if (outcome != DONE)
        return outcome;
    uint64_t claim = claim_of(view, handle_index(place.item));
    if (pair_high(claim) == 0 || pair_high(claim) != omi_own_tag(view))
        return as_outcome(FAIL(OMSHM_EINVAL, segment_of(writer), "the item is %s",
                               tag_is_current(view, pair_high(claim))
                                   ? "claimed by another attachment, and only that can release it"
                                   : "not claimed"));
    outcome = omi_mark_clear(writer, place.group);
    if (outcome != DONE)
        return outcome;
    if (may_have_sleepers(writer->header))
        omi_sleepers_wake(writer);
    STORE(&aux_of(view)[handle_index(place.item)], pair_low(claim));
    omi_claims_count(view, pair_high(claim), -1);
    return DONE;
}

int omshm_release(omshm *om, omshm_item item)
{
    omi_status status = expect_records(om);
    return status == OMSHM_OK ? omi_update(om, try_release, &item) : status;
}
