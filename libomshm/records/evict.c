#include "records/evict.h"

#include "engine/turn.h"
#include "memory/trim.h"
#include "records/claims.h"
#include "records/marks.h"
#include "records/read.h"
#include "records/records.h"
#include "segment/space.h"

/* Before it evicts, a writer looks for credit in all slots, but at so many for each eviction. */
#define SLOTS_A_LOOK 8U

/*
 * A survey can miss a record that arrives behind it, so a refusal beside other puts takes so many.
 */
#define SURVEYS_IN_A_RACE 8U

/* Above a lowered limit, a put drops so many records at most, and leaves the rest to the next. */
#define MOST_BEYOND_ITS_NEED THRESHOLD(4096U, 4U)

/* Shares of the items, that a put drops for a timer at most, and before it tries to get pages. */
#define MOST_FOR_A_TIMER 16U
#define TRIM_FOR_A_TIMER 128U

struct eviction {
    struct list_id list; /* that it drops from */
    unsigned pool;
    uint64_t charge;
    omshm_item spared;
    uint64_t missing;  /* of the charge */
    bool has_no_quota; /* the system lacks the room, or a named list does */
    uint64_t refunded; /* by those that it has dropped */
    bool is_possible;  /* enough has been seen that can go */

    /* From a survey: */
    omshm_item victim;  /* the first that can go, if that is not the first to take; or 0 */
    uint64_t evictable; /* what those that it has seen would refund */
    uint64_t beyond;    /* how many of them it would drop beyond the charge */
};

static uint64_t refund_of(const struct view *view, const struct eviction *eviction, omshm_item item)
{
    return eviction->pool == POOL_CELLS ? cells_of(blob_of_item(view, item).sizes) : 1;
}

/* NOT_FOUND if it takes a survey to know what to drop, or whether to. */
static enum outcome try_evict(struct writer *writer, void *argument)
{
    struct eviction *eviction = argument;
    const struct view *view = writer->view;
    struct place place;
    enum outcome outcome = eviction->victim != 0 ? lock_item(writer, eviction->victim, &place)
                                                 : omi_lock_available(writer, eviction->list, false,
                                                                      &place, &(struct outlook){0});
    if (eviction->victim != 0 &&
        (outcome == as_outcome(OMSHM_ESTALE) ||
         (outcome == DONE && (!omi_can_be_taken(view, handle_index(place.item)) ||
                              number_of(view, place.list) != eviction->list.number)))) {
        eviction->victim = 0;
        return AGAIN;
    }
    if (outcome != DONE)
        return outcome;
    uint64_t refund = place.item != 0 ? refund_of(view, eviction, place.item) : 0;
    if (place.item == 0 || place.item == eviction->spared ||
        (!eviction->is_possible && refund < eviction->missing))
        return NOT_FOUND;
    if ((outcome = omi_remove(writer, &place)) == DONE) {
        count_up(writer, COUNT_EVICTIONS, 1);
        eviction->refunded += refund;
        eviction->victim = 0;
    }
    return outcome;
}

static bool has_seen_enough(const struct view *view, omshm_item item, void *context)
{
    struct eviction *eviction = context;
    if (item == eviction->spared)
        return false;
    eviction->victim = eviction->victim != 0 ? eviction->victim : item;
    eviction->evictable += refund_of(view, eviction, item);
    eviction->beyond += eviction->evictable > eviction->charge && !eviction->has_no_quota;
    return eviction->is_possible || eviction->evictable >= eviction->missing ||
           eviction->beyond >= MOST_BEYOND_ITS_NEED;
}

/* NO_ROOM if all that can go is too little. NOT_FOUND if it is so only for the credit at hand. */
static enum outcome try_survey(struct writer *writer, void *argument)
{
    struct eviction *eviction = argument;
    eviction->victim = eviction->evictable = eviction->beyond = 0;
    enum outcome outcome = omi_visit_available(writer, eviction->list, has_seen_enough, eviction);
    eviction->is_possible = outcome == DONE;
    if (outcome != NOT_FOUND || eviction->has_no_quota)
        return outcome == NOT_FOUND ? NO_ROOM : outcome;
    bool lacks =
        omi_quota_lacks(writer->view, eviction->pool, eviction->charge - eviction->evictable);
    eviction->is_possible = !lacks && eviction->evictable >= eviction->charge; /* in an overdraft */
    if (eviction->is_possible)
        return DONE;
    eviction->victim = 0;
    return lacks ? NO_ROOM : NOT_FOUND;
}

static uint64_t total_taken(const omshm *om, unsigned pool)
{
    uint64_t taken = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        taken += LOAD(&om->slots[i].caches[pool].taken);
    return taken;
}

static enum outcome survey(struct writer *writer, struct eviction *eviction)
{
    enum outcome outcome = attempt_until_done(writer, try_survey, eviction);
    for (unsigned surveys = 1; outcome == NO_ROOM && surveys < SURVEYS_IN_A_RACE; surveys++) {
        uint64_t taken = total_taken(attachment_of(writer), eviction->pool);
        outcome = attempt_until_done(writer, try_survey, eviction);
        if (total_taken(attachment_of(writer), eviction->pool) == taken)
            break;
    }
    return outcome;
}

static enum outcome acquire(struct writer *writer, unsigned pool, uint64_t charge,
                            enum patience patience)
{
    return (pool == POOL_CELLS ? omi_cells_acquire : omi_acquire_items)(writer, charge, patience);
}

static enum patience choose_patience(struct writer *writer)
{
    uint64_t *next_look = &record_writer(writer)->next_look;
    uint64_t evictions = LOAD(&writer->slot->counters[COUNT_EVICTIONS]);
    uint64_t gap = slots_used(attachment_of(writer)) / SLOTS_A_LOOK;
    if (*next_look - evictions - 1 < gap)
        return TAKES_WHAT_IS_AT_HAND;
    *next_look = evictions + gap;
    return WAITS_FOR_NO_TURN;
}

/* Drops one record, unless all that can go is less than what is missing. */
static enum outcome evict_one(struct writer *writer, struct eviction *eviction)
{
    enum outcome outcome;
    omi_end_dead_claims(writer);
    while ((outcome = attempt_quickly(writer, try_evict, eviction, true)) == NOT_FOUND &&
           (outcome = survey(writer, eviction)) == DONE)
        continue;
    return outcome;
}

/* Gets the credit. It returns NO_ROOM or BLOCKED as omi_quota_acquire() does. */
static enum outcome evict_until_covered(struct writer *writer, struct eviction *eviction)
{
    for (uint64_t beyond = 0;; beyond += eviction->refunded > eviction->charge) {
        bool has_done_its_share =
            beyond >= MOST_BEYOND_ITS_NEED && is_overdrawn(attachment_of(writer), eviction->pool);
        enum outcome outcome = acquire(writer, eviction->pool, eviction->charge,
                                       has_done_its_share ? OVERDRAWS : choose_patience(writer));
        if (is_final(outcome))
            return outcome;
        eviction->missing = max64(omi_quota_shortfall(writer, eviction->pool, eviction->charge), 1);
        outcome = evict_one(writer, eviction);
        if (outcome == NOT_FOUND &&
            (outcome = acquire(writer, eviction->pool, eviction->charge - eviction->evictable,
                               WAITS_FOR_THE_RUNNING)) == NO_ROOM)
            continue; /* others have filled the room, perhaps with what can go */
        if (outcome != DONE)
            return outcome;
    }
}

/* Drops records until they have refunded the charge. */
static enum outcome evict_all_of(struct writer *writer, struct eviction *eviction)
{
    enum outcome outcome = DONE;
    while (outcome == DONE && eviction->refunded < eviction->charge) {
        eviction->missing = eviction->charge - eviction->refunded;
        outcome = evict_one(writer, eviction);
    }
    return outcome;
}

omi_status omi_evict_below_limit(struct writer *writer, const struct need *need, omshm_item spared,
                                 bool *overdraws)
{
    struct list_id id = list_in_need(need);
    if (make_room_in(writer, id))
        return OMSHM_OK;
    const struct list *list = list_at(writer->view, id.number);
    uint64_t excess = length_of(list) + 1 - min64(LOAD(&list->limit), length_of(list) + 1);
    struct eviction eviction = {id, POOL_ITEMS, min64(excess, MOST_BEYOND_ITS_NEED + 1), spared,
                                .has_no_quota = true};
    enum outcome outcome = evict_all_of(writer, &eviction);
    *overdraws = outcome == DONE && excess > eviction.charge;
    return is_final(outcome) ? as_status(outcome) : need->supply(writer, need);
}

static bool gets_pages_back(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    uint64_t before = omi_space_used(om);
    om->is_short_until = 0;
    return omi_trim(writer) == OMSHM_OK && omi_space_used(om) < before;
}

/*
 * A victim without a timer helps only once whole pages are free, which may take nearly all of them.
 * So it gives up once a share of the indices is free, and until those are used again.
 */
static omi_status evict_for_a_timer(struct writer *writer, struct list_id list, omshm_item spared)
{
    omshm *om = attachment_of(writer);
    uint64_t indices = present_count(om, POOL_ITEMS);
    for (uint64_t dropped = 1; omi_pool_available(om, POOL_ITEMS) < indices / MOST_FOR_A_TIMER &&
                               dropped < indices / MOST_FOR_A_TIMER;
         dropped++) {
        enum outcome outcome = evict_all_of(
            writer, &(struct eviction){list, POOL_ITEMS, 1, spared, .has_no_quota = true});
        if (is_failure(outcome) || chain_count(LOAD(&writer->slot->caches[POOL_TIMERS].freed)) != 0)
            return is_failure(outcome) ? as_status(outcome) : OMSHM_OK;
        if (outcome != DONE)
            break;
        if (writer->needs_tidying)
            omi_tidy(writer);
        if (dropped % (indices / TRIM_FOR_A_TIMER + 1) == 0 && gets_pages_back(writer))
            return OMSHM_OK;
    }
    return FAIL(OMSHM_ENOSPC, name_of(om),
                "shared memory or this process's cgroup is full, and evicting records without "
                "times has freed no room for times");
}

/* A record that is dropped during a read section keeps its index, so it drops no more of those. */
omi_status omi_evict_for_memory(struct writer *writer, struct list_id list, omshm_item spared)
{
    const omshm *om = attachment_of(writer);
    struct need shortage = writer->shortage;
    struct eviction eviction = {list, shortage.pool, shortage.elements, spared,
                                .has_no_quota = true};
    if (omi_free_expired(writer, shortage.elements, true))
        return OMSHM_OK;
    if (shortage.pool == POOL_TIMERS)
        return evict_for_a_timer(writer, list, spared);
    if (shortage.pool != POOL_CELLS && shortage.pool != POOL_ITEMS)
        return OMSHM_ENOSPC;
    if (shortage.pool == POOL_ITEMS && omi_ghost_count(om) != 0)
        return omi_await_ghosts(writer);
    enum outcome outcome = evict_all_of(writer, &eviction);
    return is_final(outcome)
               ? as_status(outcome)
               : FAIL(OMSHM_ENOSPC, name_of(om),
                      "shared memory or this process's cgroup is full, and the records that could "
                      "make room are too few, claimed, not due, or this call's own");
}

/* The index comes first, so that a put which cannot have one drops nothing. */
omi_status omi_evict_for(struct writer *writer, struct list_id list, const struct need *need,
                         omshm_item spared, bool inserts)
{
    omi_status status = inserts ? omi_fetch_index(writer) : OMSHM_OK;
    if (status != OMSHM_OK)
        return status;
    enum outcome outcome = evict_until_covered(
        writer, &(struct eviction){need->pool == POOL_CELLS ? list : (struct list_id){0, 0},
                                   need->pool, need->charge, .spared = spared});
    if (is_failure(outcome))
        return as_status(outcome);
    if (need->pool == POOL_ITEMS)
        return outcome == DONE ? OMSHM_OK : omi_fail_max_capacity(attachment_of(writer), outcome);
    if (outcome != DONE)
        return omi_fail_max_bytes(
            writer, outcome, need->charge,
            "the items that could make room are claimed, not due, or this call's own");
    struct cell_cache cache = cell_cache_of(writer);
    return cell_cache_source(&cache, need->elements, false) != NULL
               ? OMSHM_OK
               : omi_cells_fetch(writer, need->elements);
}
