#include "list/reclaim/ghosts.h"

#include "engine/epoch.h"
#include "engine/recover.h"
#include "engine/turn.h"
#include "list/handle.h"
#include "list/place.h"
#include "list/reclaim/capacity.h"

#define STAMP_MASK ((UINT64_C(1) << (64 - GROUP_SLOTS)) - 1)
#define WORK_A_TURN THRESHOLD(128U, 2U) /* in ghosts */
#define ROW_WORK 1U                     /* the same for a look at one row of ghost words */
#define WORTH_COMING_BACK 64U           /* ghosts that a step has freed */
#define PROBE_EVERY_NS (2 * NS_PER_MS)
#define VISITS_A_ROUND (1U << 14) /* to slots by sections, of which one looks for the dead */
#define NO_BIT UINT64_MAX

/* ---- Noting ghosts ---- */

static word64 *map_word(const struct view *view, uint64_t bit)
{
    return (word64 *)view->regions[REGION_GHOST_MAP] + bit / 64;
}

static uint64_t map_bits(const struct view *view)
{
    return view->sizes[POOL_GROUPS] / GROUPS_A_BIT;
}

/* A wrong stamp only delays the ghost, or costs a look. */
static uint64_t oldest_stamp(uint64_t ghost_word, uint64_t epoch)
{
    return epoch - min64((epoch - (ghost_word >> GROUP_SLOTS)) & STAMP_MASK, epoch);
}

static void lower_due(const struct view *view, uint64_t horizon)
{
    word64 *word = &list_words(view)->ghosts_due;
    uint64_t due = FENCED_LOAD(word);
    while (due > horizon && !COMPARE_AND_SWAP(word, &due, horizon))
        continue;
}

static void set_bit(const struct view *view, uint64_t bit)
{
    if ((FENCED_LOAD(map_word(view, bit)) >> bit % 64 & 1) == 0)
        SET_BITS(map_word(view, bit), UINT64_C(1) << bit % 64);
}

/* A pass clears the bit and then loads the word, so either it sees the word or this sees no bit. */
static void note_group(const struct view *view, uint32_t group, uint64_t slots, uint64_t stamp)
{
    EXCHANGE(&ghost_words(view)[group], stamp << GROUP_SLOTS | slots);
    set_bit(view, group / GROUPS_A_BIT);
    lower_due(view, stamp + 1);
}

uint64_t omi_ghost_count(const omshm *om)
{
    uint64_t made = counter_total(om, COUNT_GHOSTS_MADE);
    return made - min64(counter_total(om, COUNT_GHOSTS_FREED), made);
}

/* A word that has this ghost already was stored by a dead writer, who may have got no further. */
void omi_ghost_admit(struct writer *writer, uint32_t index)
{
    const struct view *view = writer->view;
    word64 *position = &positions_of(view)[index];
    uint32_t group = position_group(LOAD(position));
    unsigned place = slot_labelled(&groups_of(view)[group], position_label(LOAD(position)));
    uint64_t slot = UINT64_C(1) << place;
    prefetch_to_read(groups_of(view)[group].indices, place * sizeof(word32)); /* for its freeing */
    uint64_t stamp = FENCED_LOAD(&writer->header->epoch);
    uint64_t word = LOAD(&ghost_words(view)[group]);
    STORE(&aux_of(view)[index], stamp);
    if (word != 0 && (word & slot) == 0)
        STORE(&ghost_words(view)[group], word | slot);
    else
        note_group(view, group, occupancy_mask(word) | slot,
                   word != 0 ? oldest_stamp(word, stamp) : stamp);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_in(&journal, REGION_POSITIONS, position,
                   position_in_state(LOAD(position), ITEM_GHOST));
    journal_count(&journal, COUNT_GHOSTS_MADE, 1);
    omi_journal_commit(&journal);
}

void omi_ghosts_follow(const struct view *view, uint32_t first, uint32_t second, uint32_t target)
{
    uint64_t epoch = LOAD(&view->om->header->epoch);
    uint64_t words[] = {LOAD(&ghost_words(view)[first]), LOAD(&ghost_words(view)[second])};
    uint64_t stamp = min64(words[0] != 0 ? oldest_stamp(words[0], epoch) : epoch,
                           words[1] != 0 ? oldest_stamp(words[1], epoch) : epoch);
    note_group(view, target, ALL_SLOTS, stamp);
}

bool omi_reclaim_repair(const struct view *view, uint32_t bit)
{
    if (bit >= map_bits(view))
        return false;
    set_bit(view, bit);
    lower_due(view, 0);
    return true;
}

bool omi_ghosts_are_noted(const struct view *view, uint32_t group, uint64_t slots)
{
    uint64_t word = LOAD(&ghost_words(view)[group]);
    uint64_t bit = group / GROUPS_A_BIT;
    return (word & slots) == slots && (word == 0 || (LOAD(map_word(view, bit)) >> bit % 64 & 1));
}

/* ---- One group ---- */

struct reclaiming {
    uint64_t horizon;
    uint64_t budget;    /* of work, in ghosts */
    uint64_t own_epoch; /* ghosts with this stamp or a later one cost nothing of that */
    bool is_forced;     /* its first pass begins whatever `ghosts_due` says */

    uint64_t work, freed;
    uint64_t freed_before_pass;
    unsigned passes;           /* that it has begun */
    uint64_t pins;             /* as omi_pins_roughly() has them */
    const struct slot *holder; /* of a group that it has passed over */
};

static void spend(struct reclaiming *reclaiming, uint64_t work, bool is_free)
{
    reclaiming->work += work;
    reclaiming->budget -= is_free ? 0 : min64(work, reclaiming->budget);
}

omi_status omi_ghost_free(struct writer *writer, uint32_t index, struct journal *journal)
{
    const struct view *view = writer->view;
    word64 *word = &positions_of(view)[index];
    word64 *cache = &item_cache(writer->slot)->ready;
    uint64_t position = LOAD(word);
    if (is_last_handle(view, POOL_ITEMS, position)) {
        journal_add_in(journal, REGION_POSITIONS, word, RETIRED_WORD);
        journal_count(journal, COUNT_RETIRED, 1);
    } else {
        journal_add_in(
            journal, REGION_POSITIONS, word,
            free_word_make(link_to(index, chain_first(LOAD(cache))), generation_of(position) + 1));
        journal_add(journal, cache, pair_make(index, chain_count(LOAD(cache)) + 1));
    }
    omi_journal_commit(journal);
    return place_vacate(writer, position_group(position), position_label(position));
}

enum outcome omi_reclaim_ghost(struct writer *writer, uint32_t index, uint32_t group)
{
    enum outcome outcome = place_prepare_leaving(writer, group);
    if (outcome != DONE)
        return outcome;
    struct journal journal;
    journal_begin(&journal, writer);
    journal_count(&journal, COUNT_GHOSTS_FREED, 1);
    return as_outcome(omi_ghost_free(writer, index, &journal));
}

/*
 * Frees the ripe ghosts of a held group, and leaves the others in its word. It may be a free group.
 */
static enum outcome reclaim_group(struct writer *writer, struct reclaiming *reclaiming,
                                  uint32_t group)
{
    const struct view *view = writer->view;
    const struct group *members = &groups_of(view)[group];
    const word64 *labels_written = &writer->slot->counters[COUNT_LABEL_WRITES];
    uint64_t slots = occupancy_mask(LOAD(&ghost_words(view)[group]) & LOAD(&members->occupancy));
    uint64_t oldest = NEVER;
    enum outcome outcome = DONE;
    for (uint64_t left = slots; left != 0; left &= left - 1) {
        COUNT_STEP();
        uint32_t index = LOAD(&members->indices[__builtin_ctzll(left)]);
        uint64_t position = view_has_index(view, index) ? LOAD(&positions_of(view)[index]) : 0;
        bool is_ghost = position_state(position) == ITEM_GHOST &&
                        position_group(position) == group && !is_marker(view, index);
        uint64_t stamp = is_ghost ? ghost_stamp(view, index) : NEVER;
        if (stamp < reclaiming->horizon && outcome == DONE && reclaiming->budget != 0 &&
            !((reclaiming->pins >> index % 64 & 1) && omi_is_pinned(view->om, index))) {
            uint64_t before = LOAD(labels_written);
            outcome = omi_reclaim_ghost(writer, index, group);
            is_ghost = outcome != DONE;
            reclaiming->freed += outcome == DONE;
            spend(reclaiming, 1 + LOAD(labels_written) - before, stamp >= reclaiming->own_epoch);
        }
        slots &= is_ghost ? UINT64_MAX : ~(left & -left);
        oldest = is_ghost ? min64(oldest, stamp) : oldest;
    }
    STORE(&ghost_words(view)[group], slots != 0 ? oldest << GROUP_SLOTS | slots : 0);
    return outcome;
}

/* ---- Passes ---- */

/*
 * Visits the groups that share a bit of the map. An item is pinned while it is live, so every pin
 * on a ghost with a stamp below the horizon shows by now.
 */
static enum outcome reclaim_row(struct writer *writer, struct reclaiming *reclaiming, uint64_t bit)
{
    const struct view *view = writer->view;
    const omshm *om = view->om;
    uint64_t due = NEVER;
    enum outcome outcome = DONE;
    CLEAR_BITS(map_word(view, bit), UINT64_C(1) << bit % 64);
    uint64_t freed = reclaiming->freed;
    uint64_t end = is_present(view, POOL_GROUPS, bit * GROUPS_A_BIT) ? (bit + 1) * GROUPS_A_BIT : 0;
    for (uint32_t group = (uint32_t)(bit * GROUPS_A_BIT); group < end; group++) {
        uint64_t word = FENCED_LOAD(&ghost_words(view)[group]);
        if (LIKELY(word == 0))
            continue;
        if (outcome == DONE && reclaiming->budget != 0 &&
            oldest_stamp(word, LOAD(&om->header->epoch)) < reclaiming->horizon) {
            if ((outcome = lock_group(writer, HOLD_FIRST, group)) == DONE) {
                reclaiming->pins =
                    reclaiming->horizon > LOAD(&om->header->horizon) ? omi_pins_roughly(om) : 0;
                outcome = reclaim_group(writer, reclaiming, group);
                word = LOAD(&ghost_words(view)[group]);
            }
            omi_lock_release(writer, writer->holding);
            if (outcome == AGAIN || (outcome == BLOCKED && !is_at_the_gate(writer))) {
                if (outcome == BLOCKED && writer->wait.obstacle.owner <= slots_used(om))
                    reclaiming->holder = &om->slots[writer->wait.obstacle.owner - 1];
                outcome = DONE;
            }
        }
        due = word != 0 ? min64(due, oldest_stamp(word, LOAD(&om->header->epoch)) + 1) : due;
    }
    spend(reclaiming, ROW_WORK, reclaiming->freed != freed);
    if (due != NEVER) {
        set_bit(view, bit);
        lower_due(view, due);
    }
    return outcome;
}

static uint64_t next_bit(const struct view *view, uint64_t from)
{
    for (uint64_t bit = from; bit < map_bits(view); bit += 64 - bit % 64) {
        uint64_t bits = FENCED_LOAD(map_word(view, bit)) >> bit % 64;
        if (bits != 0)
            return bit + (uint64_t)__builtin_ctzll(bits) < map_bits(view)
                       ? bit + (uint64_t)__builtin_ctzll(bits)
                       : NO_BIT;
    }
    return NO_BIT;
}

/* It begins another pass only if its last has freed something, as a held group stays due. */
static bool has_work(const struct view *view, const struct reclaiming *reclaiming)
{
    const struct list_words *list = list_words(view);
    if (reclaiming->budget == 0 || LOAD(&list->ghost_cursor) != 0)
        return reclaiming->budget != 0;
    if (reclaiming->passes == 0)
        return reclaiming->is_forced || LOAD(&list->ghosts_due) <= reclaiming->horizon;
    return reclaiming->freed != reclaiming->freed_before_pass &&
           LOAD(&list->ghosts_due) <= reclaiming->horizon;
}

/* Claims the next row of the pass, so that others take other rows. */
static uint64_t claim_row(struct writer *writer, struct reclaiming *reclaiming)
{
    const struct view *view = writer->view;
    struct list_words *list = list_words(view);
    uint64_t cursor = LOAD(&list->ghost_cursor);
    uint64_t due = cursor == 0 ? EXCHANGE(&list->ghosts_due, NEVER) : NEVER;
    reclaiming->passes += cursor == 0;
    reclaiming->freed_before_pass = cursor == 0 ? reclaiming->freed : reclaiming->freed_before_pass;
    uint64_t bit = next_bit(view, cursor);
    if (!view_is_stale(view, writer->header) &&
        COMPARE_AND_SWAP(&list->ghost_cursor, &cursor, bit + 1)) {
        if (next_bit(view, cursor) < bit) /* a later pass may have come to the same cursor */
            lower_due(view, 0);
        return bit;
    }
    lower_due(view, due);
    return NO_BIT;
}

static enum outcome try_reclaim(struct writer *writer, void *argument)
{
    struct reclaiming *reclaiming = argument;
    enum outcome outcome = omi_gate_pass(writer);
    for (uint64_t end = reclaiming->work + WORK_A_TURN;
         outcome == DONE && reclaiming->work < end && has_work(writer->view, reclaiming);) {
        STORE(&writer->slot->intent, intent_make(INTENT_RECLAIM, 0, 0));
        uint64_t bit = claim_row(writer, reclaiming);
        if (bit == NO_BIT) {
            outcome = view_is_stale(writer->view, writer->header) ? STALE_VIEW : DONE;
            continue;
        }
        STORE(&writer->slot->intent, intent_make(INTENT_RECLAIM, 0, (uint32_t)bit));
        outcome = reclaim_row(writer, reclaiming, bit);
    }
    STORE(&writer->slot->intent, 0);
    return outcome;
}

/* Reclaiming waits for no one, so it would not otherwise learn that what is in its way is dead. */
static bool probe_now_and_then(struct writer *writer, const struct slot *suspect)
{
    uint64_t now = omi_now_ns();
    if (now - list_writer(writer)->probed_at < PROBE_EVERY_NS)
        return false;
    list_writer(writer)->probed_at = now;
    omi_reap_laggards(attachment_of(writer), suspect);
    return true;
}

static void reclaim(struct writer *writer, struct reclaiming *reclaiming)
{
    while (has_work(writer->view, reclaiming) &&
           attempt_briefly(writer, try_reclaim, reclaiming) == DONE)
        omi_tidy_indices(writer);
    if (reclaiming->holder != NULL)
        probe_now_and_then(writer, reclaiming->holder);
    if (reclaiming->freed != 0)
        notify_one(writer->header, &pool_of(writer, POOL_ITEMS)->room);
    if (reclaiming->budget == 0 && reclaiming->freed >= WORTH_COMING_BACK) {
        writer->needs_tidying = true;
        list_writer(writer)->spill_at = 0; /* which is all that a usual delete looks at */
    }
}

static bool may_have_ghosts(const struct view *view)
{
    return LOAD(&list_words(view)->ghosts_due) != NEVER ||
           LOAD(&list_words(view)->ghost_cursor) != 0;
}

void omi_reclaim_step(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    uint64_t horizon = omi_horizon_advance(om);
    if (!may_have_ghosts(writer->view))
        return;
    if ((horizon > LOAD(&om->header->horizon) ||
         LOAD(&list_words(writer->view)->ghosts_due) > horizon) &&
        probe_now_and_then(writer, NULL))
        horizon = omi_horizon_advance(om);
    reclaim(writer, &(struct reclaiming){horizon, RECLAIM_STEP, .own_epoch = NEVER});
}

void omi_reclaim(struct writer *writer, uint64_t budget, bool is_forced)
{
    omshm *om = attachment_of(writer);
    omi_reap_laggards(om, NULL);
    reclaim(writer,
            &(struct reclaiming){omi_horizon_advance(om), budget, NEVER, .is_forced = is_forced});
}

/* The more slots a section has to visit, the sooner it is worth freeing those of the dead. */
static bool ends_a_round(const omshm *om, uint64_t epoch)
{
    return epoch % 16 == 0 &&
           epoch / 16 % (VISITS_A_ROUND / 16 / (active_slots_count(om) + 1) + 1) == 0;
}

void omi_list_section_end(struct writer *writer, bool frees_all_it_kept)
{
    omshm *om = attachment_of(writer);
    uint64_t epoch = writer->section.epoch;
    uint64_t horizon = omi_section_end(writer);
    if (UNLIKELY(ends_a_round(om, epoch))) {
        omi_reap_some(om, (uint32_t)(scramble(epoch) % slots_used(om)));
        probe_now_and_then(writer, NULL);
        horizon = omi_horizon_advance(om);
    }
    if (horizon == 0 || !may_have_ghosts(writer->view))
        return;
    struct reclaiming reclaiming = {horizon, RECLAIM_STEP,
                                    .own_epoch = frees_all_it_kept ? epoch : NEVER};
    reclaim(writer, &reclaiming);
    /* A section that has ended meanwhile may have spent its step on what this one kept. */
    if (reclaiming.freed >= RECLAIM_STEP &&
        (reclaiming.horizon = omi_horizon_advance(om)) > horizon)
        reclaim(writer, &reclaiming);
}

bool omi_reclaim_shed(struct writer *writer)
{
    const word64 *freed = &writer->slot->counters[COUNT_GHOSTS_FREED];
    uint64_t before = LOAD(freed);
    if (may_have_ghosts(writer->view))
        omi_reclaim(writer, RECLAIM_STEP, false);
    return LOAD(freed) != before;
}
