#include "list/limbo.h"

#include "engine/gate.h"
#include "list/place.h"
#include "list/section.h"

#define GHOSTS_A_TURN THRESHOLD(64U, 2U)
#define MOST_PASSED_OVER 256U

omi_status omi_limbo_admit(struct writer *writer, uint32_t index)
{
    const struct view *view = writer->view;
    struct list_slot *slot = list_slot(writer->slot);
    uint64_t limbo = LOAD(&slot->limbo);
    uint64_t last = LOAD(&slot->limbo_last);
    uint32_t count = chain_count(limbo);
    if (count != 0 && !view_has_index(view, last))
        return fail_limbo(writer);
    STORE(&aux_of(view)[index], pair_make(0, (uint32_t)FENCED_LOAD(&writer->header->epoch)));
    if (count != 0)
        link_after(view, last, index);
    struct journal journal = {0};
    journal_add_in(&journal, REGION_POSITIONS, &positions_of(view)[index],
                   position_in_state(LOAD(&positions_of(view)[index]), ITEM_GHOST));
    journal_add(&journal, &slot->limbo_last, index);
    journal_add(&journal, &slot->limbo,
                pair_make(count != 0 ? chain_first(limbo) : index, count + 1));
    omi_journal_commit(writer, &journal);
    return OMSHM_OK;
}

/* A ghost beyond the view counts as ripe, so that whoever tries it brings the view up to date. */
uint64_t omi_limbo_due(const struct writer *writer, struct slot *slot)
{
    uint64_t limbo = LOAD(&list_slot(slot)->limbo);
    if (chain_count(limbo) == 0)
        return NEVER;
    return view_has_index(writer->view, chain_first(limbo))
               ? ghost_stamp(writer->view, writer->header, chain_first(limbo)) + 1
               : 1;
}

bool omi_limbo_has_ripe(const struct writer *writer, struct slot *slot, uint64_t horizon)
{
    const struct view *view = writer->view;
    uint64_t limbo = LOAD(&list_slot(slot)->limbo);
    uint32_t index = chain_first(limbo);
    for (uint64_t left = min64(chain_count(limbo), SLOT_COUNT); left > 0; left--) {
        if (!view_has_index(view, index))
            return true;
        if (ghost_stamp(view, writer->header, index) >= horizon)
            return false;
        if (!omi_is_pinned(view->om, index))
            return true;
        index = ghost_after(view, index);
    }
    return false;
}

/* The caller has seen that the limbo's first index is within the view. */
static enum outcome send_to_back(struct writer *writer)
{
    struct list_slot *slot = list_slot(writer->slot);
    uint64_t limbo = LOAD(&slot->limbo);
    uint64_t last = LOAD(&slot->limbo_last);
    if (!view_has_index(writer->view, last))
        return as_outcome(fail_limbo(writer));
    link_after(writer->view, last, chain_first(limbo));
    uint32_t second = ghost_after(writer->view, chain_first(limbo));
    struct journal journal = {0};
    journal_add(&journal, &slot->limbo_last, chain_first(limbo));
    journal_add(&journal, &slot->limbo, pair_make(second, chain_count(limbo)));
    omi_journal_commit(writer, &journal);
    return DONE;
}

static enum outcome purge_first(struct writer *writer)
{
    const struct view *view = writer->view;
    struct slot *slot = writer->slot;
    uint64_t limbo = LOAD(&list_slot(slot)->limbo);
    uint32_t index = chain_first(limbo);
    uint64_t position = view_has_index(view, index) ? LOAD(&positions_of(view)[index]) : 0;
    struct place place = place_make(handle_make(index, position), position);
    if (position_state(position) != ITEM_GHOST || !view_has_group(view, place.group))
        return view_is_stale(view, writer->header) ? STALE_VIEW : as_outcome(fail_limbo(writer));
    enum outcome outcome = place_lock(writer, &place);
    if (outcome == DONE)
        outcome = place_prepare_leaving(writer, place.group);
    if (outcome != DONE)
        return outcome;

    struct journal journal = {0};
    journal_add(&journal, &list_slot(slot)->limbo,
                pair_make(ghost_after(view, index), chain_count(limbo) - 1));
    if (is_last_of_index(writer->header, position)) {
        journal_add_in(&journal, REGION_POSITIONS, &positions_of(view)[index], INDEX_RETIRED);
        journal_raise(&journal, &slot->retired);
    } else {
        uint64_t cache = LOAD(&slot->cache);
        journal_add_in(&journal, REGION_POSITIONS, &positions_of(view)[index],
                       free_make(chain_first(cache), generation_of(position) + 1));
        journal_add(&journal, &slot->cache, pair_make(index, chain_count(cache) + 1));
    }
    omi_journal_commit(writer, &journal);
    return as_outcome(place_vacate(writer, place.group, place.label));
}

static bool has_more(const struct writer *writer, const struct purge *purge)
{
    return purge->budget != 0 && omi_limbo_due(writer, writer->slot) <= purge->horizon &&
           purge->passed_over < min64(limbo_length(writer->slot), MOST_PASSED_OVER);
}

/* An item is pinned while it is live, so every pin on a ghost of this limbo shows by now. */
enum outcome omi_limbo_purge(struct writer *writer, void *argument)
{
    struct purge *purge = argument;
    const omshm *om = attachment_of(writer);
    enum outcome outcome = omi_gate_pass(writer);
    uint64_t pins = purge->horizon > LOAD(&om->header->horizon) ? omi_pins_roughly(om) : 0;
    for (unsigned i = 0; i < GHOSTS_A_TURN && outcome == DONE && has_more(writer, purge); i++) {
        uint32_t index = chain_first(LOAD(&list_slot(writer->slot)->limbo));
        bool is_pinned = (pins >> index % 64 & 1) && view_has_index(writer->view, index) &&
                         omi_is_pinned(om, index);
        bool counts = omi_limbo_due(writer, writer->slot) <= purge->gratis;
        uint64_t labels = LOAD(&list_slot(writer->slot)->label_writes);
        outcome = is_pinned ? BLOCKED : purge_first(writer);
        labels = LOAD(&list_slot(writer->slot)->label_writes) - labels;
        purge->budget -= counts ? min64(1 + labels, purge->budget) : 0;
        omi_lock_release(writer, writer->holding);
        if (outcome == DONE) {
            purge->freed++;
            purge->passed_over = 0;
        } else if (is_pinned ||
                   (outcome == BLOCKED && !is_at_the_gate(writer) && wait_is_long(&writer->wait))) {
            outcome = send_to_back(writer);
            purge->passed_over++;
        }
    }
    return outcome != DONE || has_more(writer, purge) ? outcome : NO_INDEX;
}
