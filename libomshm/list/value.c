#include "list/value.h"

#include "engine/turn.h"
#include "list/rank/search.h"

static struct revaluation *revaluation_of(const struct view *view, uint64_t slot)
{
    return (struct revaluation *)view->regions[REGION_REVALUATIONS] + slot;
}

/* A revaluation names its item only while its other words stay the same. */
uint64_t omi_decide_value(const struct view *view, uint64_t index)
{
    for (const word64 *word = &values_of(view)[index];;) {
        uint64_t seen = LOAD(word);
        if (seen - PENDING_VALUE >= slots_backed(view->om))
            return seen;
        const struct revaluation *revaluation = revaluation_of(view, seen - PENDING_VALUE);
        uint64_t subject = LOAD(&revaluation->subject);
        bool has_moved = LOAD(&positions_of(view)[index]) == LOAD(&revaluation->new_position);
        uint64_t value = LOAD(has_moved ? &revaluation->new_value : &revaluation->old_value);
        if (LOAD(word) == seen && LOAD(&revaluation->subject) == subject)
            return pair_low(subject) == index ? value : seen;
    }
}

enum outcome omi_new_value_place(struct writer *writer, struct new_value *change)
{
    struct motion *motion = &change->motion;
    enum outcome outcome = omi_sorted_place(writer->view, motion->from.list, change->value,
                                            &motion->from, &motion->to);
    if (outcome == DONE && motion->to.group != motion->from.group)
        outcome = lock_group(writer, HOLD_SECOND, motion->to.group);
    if (outcome == DONE && (outcome = omi_motion_prepare(writer, motion, false)) == DONE &&
        motion->label == 0)
        omi_rank_count(writer->view, motion->from.list, motion->from.group, 0, change->value);
    return outcome;
}

void omi_new_value_guard(struct journal *journal, const struct new_value *change)
{
    const struct view *view = journal->writer->view;
    const struct motion *motion = &change->motion;
    uint32_t index = (uint32_t)handle_index(motion->from.item);
    word64 *word = &values_of(view)[index];
    if (motion->label == 0) {
        journal_guard(journal, REGION_VALUES, word, change->value);
        return;
    }
    struct revaluation *revaluation = revaluation_of(view, journal->writer->owner - 1);
    uint64_t idle = pair_make(0, pair_high(LOAD(&revaluation->subject)) + 1);
    STORE(&revaluation->old_value, LOAD(word));
    STORE(&revaluation->new_value, change->value);
    STORE(&revaluation->new_position, position_after(motion));
    journal_add_in(journal, REGION_VALUES, word, change->value);
    journal_undo_in(journal, REGION_VALUES, word, LOAD(word));
    journal_add(journal, &revaluation->subject, idle);
    journal_undo_in(journal, REGION_BASE, &revaluation->subject, idle);
    journal_guard(journal, REGION_POSITIONS, &positions_of(view)[index], position_after(motion));
    STORE(&revaluation->subject, idle | index);
    STORE(word, PENDING_VALUE + journal->writer->owner - 1);
}

omi_status omi_new_value_commit(struct writer *writer, const struct new_value *change,
                                const struct journal *journal)
{
    if (change->motion.label != 0)
        return omi_motion_commit(writer, &change->motion, change->value, journal);
    STORE(&values_of(writer->view)[handle_index(change->motion.from.item)], change->value);
    journal_apply(journal);
    return OMSHM_OK;
}

/* ---- Set ---- */

struct set {
    omshm_item item;
    uint64_t *expected; /* or NULL for any */
    uint64_t value;
};

/* The lock keeps the index from being deleted and reused under the store. */
static enum outcome try_set(struct writer *writer, void *argument)
{
    const struct set *set = argument;
    struct place place;
    enum outcome outcome = lock_item(writer, set->item, &place);
    if (outcome != DONE)
        return outcome;
    word64 *value = &values_of(writer->view)[handle_index(set->item)];
    if (set->expected != NULL && LOAD(value) != *set->expected) {
        *set->expected = LOAD(value);
        return as_outcome(OMSHM_ECHANGED);
    }
    struct new_value change;
    if ((outcome = new_value_prepare(writer, &place, set->value, &change)) != DONE ||
        (change.motion.label != 0 &&
         (outcome = admit_item(writer, change.motion.to.group, set->item)) != DONE))
        return outcome;
    list_will_change(writer, place.list);
    if (LIKELY(change.motion.label == 0)) {
        STORE(value, set->value);
    } else {
        struct journal journal;
        journal_begin(&journal, writer);
        omi_new_value_guard(&journal, &change);
        outcome = as_outcome(omi_new_value_commit(writer, &change, &journal));
    }
    count_up(writer, COUNT_SETS, 1);
    return outcome;
}

omi_status omi_set(omshm *om, omshm_item item, uint64_t value)
{
    return update(om, try_set, &(struct set){item, NULL, value});
}

int omshm_compare_set(omshm *om, omshm_item item, uint64_t *expected, uint64_t desired)
{
    if (expected == NULL)
        return fail_null("expected");
    omi_status status = update(om, try_set, &(struct set){item, expected, desired});
    return status == OMSHM_ECHANGED
               ? FAIL_BRIEFLY(status, name_of(om), "the item's value is not the one expected")
               : status;
}
