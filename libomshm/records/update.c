#include "records/update.h"

#include "records/marks.h"
#include "records/times.h"

static uint64_t bytes_in(const struct blob_draft *draft)
{
    return draft->key.size + draft->data.size;
}

enum outcome omi_insert_record(struct writer *writer, const struct insertion *insertion,
                               uint32_t hash, const struct blob_draft *draft,
                               struct cell_cache cache, omshm_times times, omshm_item *item)
{
    const struct view *view = writer->view;
    word64 *body = body_of(view, insertion->index);
    struct relink relink = {0, NULL, 0};
    struct journal journal;
    uint64_t bits = 0;
    enum outcome outcome =
        mark_offer(writer, insertion->list, insertion->arrival.group, times.due_ns);
    journal_begin(&journal, writer);
    if (outcome != DONE || (UNLIKELY(has_times(times)) &&
                            (outcome = omi_times_prepare_new(writer, &journal, insertion->index,
                                                             times, &bits)) != DONE))
        return outcome;
    if (draft->key.size != 0) {
        relink = omi_directory_enter(view, &key_directory, insertion->index, hash);
        if (UNLIKELY(relink.word == NULL))
            return omi_fail_directory(view);
        word64 *removals = &stripe_for(view, &key_directory, hash)->removals;
        journal_undo_in(&journal, relink.region, relink.word, LOAD(relink.word));
        journal_undo_in(&journal, REGION_KEYS, removals, LOAD(removals) + 1);
    }
    journal_undo_in(&journal, REGION_ENTRIES, body, 0);
    journal_add_cells(&journal, writer, cache);
    journal_count(&journal, COUNT_DATA_BYTES, bytes_in(draft));
    journal_guard(&journal, REGION_POSITIONS, &positions_of(view)[insertion->index],
                  insertion->position);
    STORE(body, blob_cell(draft) | bits);
    if (relink.word != NULL)
        STORE(relink.word, relink.value);
    *item = omi_insertion_commit(writer, insertion);
    journal_apply(&journal);
    if (relink.word != NULL)
        omi_directory_hint(view, &key_directory, hash);
    return DONE;
}

/* omshm_get() knows nothing of bodies, so the change of the value must be the commit. */
static omi_status commit_with_value(struct writer *writer, struct journal *journal,
                                    const struct new_value *change, uint64_t old_body,
                                    uint64_t new_body)
{
    const struct view *view = writer->view;
    uint32_t slot = writer->owner - 1;
    word64 *body = body_of(view, handle_index(change->motion.from.item));
    STORE(&record_slot_of(view, slot)->old_body, old_body);
    STORE(&record_slot_of(view, slot)->new_body, new_body);
    STORE(&record_slot_of(view, slot)->new_value, change->value);
    journal_add_in(journal, REGION_ENTRIES, body, new_body);
    journal_undo_in(journal, REGION_ENTRIES, body, old_body);
    omi_new_value_guard(journal, change);
    STORE(body, pair_make(slot, pair_high(old_body)) | BODY_PENDING);
    return omi_new_value_commit(writer, change, journal);
}

/*
 * Tells the marks where the item is to be and when it is due, and works out its new flags. A put,
 * which has `times`, may come from a producer thread that shares the claimant's attachment.
 */
static enum outcome prepare_flags(struct writer *writer, const struct new_value *change,
                                  const omshm_times *times, uint64_t *flags)
{
    const struct view *view = writer->view;
    const struct motion *motion = &change->motion;
    uint32_t index = (uint32_t)handle_index(motion->from.item);
    uint64_t body = LOAD(body_of(view, index));
    uint64_t bits = body & (BODY_TIMES | BODY_SIDE);
    enum outcome outcome = DONE;
    if (times != NULL && UNLIKELY(has_times(*times) || (body & BODY_TIMES))) {
        outcome =
            mark_offer(writer, motion->from.list,
                       motion->label != 0 ? motion->to.group : motion->from.group, times->due_ns);
        if (outcome == DONE)
            outcome = omi_times_prepare(writer, index, *times, &bits);
    } else if (motion->label != 0) {
        outcome = omi_mark_admit(writer, motion->to.group, motion->from.item);
    }
    uint32_t tag = pair_high(claim_of(view, index));
    bool is_own =
        tag == 0 || (tag == omi_own_tag(view) &&
                     (times == NULL || record_writer(writer)->claimed == motion->from.item));
    *flags = bits | (is_own ? 0 : BODY_REPLACED);
    return outcome;
}

enum outcome omi_replace_record(struct writer *writer, const struct place *place,
                                struct blob_draft *draft, uint64_t value, const omshm_times *times)
{
    const struct view *view = writer->view;
    uint64_t index = handle_index(place->item);
    struct blob old = blob_of_item(view, place->item);
    struct cell_cache cache = cell_cache_of(writer);
    if (UNLIKELY(old.strayed))
        return omi_fail_directory(view);
    draft->replaces = cells_of(old.sizes);
    struct new_value change;
    uint64_t flags;
    enum outcome outcome = omi_blob_write(writer, draft, &cache);
    if (outcome != DONE || (outcome = new_value_prepare(writer, place, value, &change)) != DONE ||
        (outcome = prepare_flags(writer, &change, times, &flags)) != DONE)
        return outcome;
    list_will_change(writer, place->list);
    if (UNLIKELY(!blob_free(view, &old, &cache)))
        return as_outcome(fail_cells(view->om));
    uint64_t old_body = next_version(view, index); /* even if the replacement is undone */
    uint64_t new_body = with_times(pair_make(blob_cell(draft), pair_high(old_body)), flags);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_cells(&journal, writer, cache);
    if (bytes_in(draft) != bytes_of(old.sizes))
        journal_count(&journal, COUNT_DATA_BYTES, bytes_in(draft) - bytes_of(old.sizes));
    if (value != LOAD(&values_of(view)[index])) {
        outcome = as_outcome(commit_with_value(writer, &journal, &change, old_body, new_body));
    } else {
        journal_guard(&journal, REGION_ENTRIES, body_of(view, index), new_body);
        STORE(body_of(view, index), new_body);
        journal_apply(&journal);
    }
    count_up(writer, COUNT_SETS, 1);
    if (old.sizes.key != 0)
        omi_directory_hint_blob(view, &key_directory, (uint32_t)index, blob_cell(draft));
    return outcome;
}

enum outcome omi_remove_record(struct writer *writer, const struct place *place)
{
    const struct view *view = writer->view;
    uint32_t index = (uint32_t)handle_index(place->item);
    uint64_t body = LOAD(body_of(view, index));
    if (body == 0)
        return as_outcome(omi_remove_item(writer, place, NULL));
    struct blob old = blob_of_item(view, place->item);
    uint32_t hash = pair_high(LOAD(&entry_of(view, &key_directory, index)->link));
    uint32_t tag = pair_high(claim_of(view, index)); /* a ghost needs that word for its stamp */
    enum outcome outcome = old.sizes.key != 0 ? lock_stripe(writer, &key_directory, hash) : DONE;
    if (outcome != DONE)
        return outcome;
    struct cell_cache cache = cell_cache_of(writer);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_in(&journal, REGION_ENTRIES, body_of(view, index), 0);
    if (UNLIKELY(!blob_free(view, &old, &cache)) ||
        ((body & BODY_TIMER) && UNLIKELY(!omi_timer_free(writer, &journal, index))) ||
        (old.sizes.key != 0 && UNLIKELY(!omi_directory_remove(&journal, &key_directory, index))))
        return omi_fail_directory(view);
    journal_add_cells(&journal, writer, cache);
    journal_count(&journal, COUNT_DATA_BYTES, -bytes_of(old.sizes));
    if (body & BODY_CLAIMED)
        wake_claimers(view, index, true);
    outcome = as_outcome(omi_remove_item(writer, place, &journal));
    if (old.sizes.key != 0)
        omi_directory_hint(view, &key_directory, hash);
    if (tag != 0)
        omi_claims_count(view, tag, -1);
    return outcome;
}
