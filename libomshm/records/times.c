#include "records/times.h"

#include "engine/grow.h"
#include "engine/turn.h"
#include "records/expiry.h"
#include "records/marks.h"
#include "records/read.h"

/* ---- Timers ---- */

const struct pool_plan omi_timer_pool = {
    .number = POOL_TIMERS,
    .name = "timers",
    .map = REGION_TIMER_MAP,
    .links = REGION_TIMER_OWNERS,
    .free_mark = FREE_MARK,
    .share = 128,
    .least_batch = THRESHOLD(16, 1),
    .most_batch = THRESHOLD(512, 4),
    .largest_step = 8192,
    .largest_size = INDEX_LIMIT,
};

static omi_status supply_timer(struct writer *writer, const struct need *need)
{
    writer->shortage = *need;
    enum outcome outcome = omi_grow_on_demand(writer);
    if (outcome == DONE)
        outcome = omi_pool_supply(writer, &omi_timer_pool, (struct refill){1, 0, 0, true});
    return as_status(outcome);
}

/* Names the writer's next free timer, and adds the stores that give it to the item. */
static enum outcome take_timer(struct writer *writer, struct journal *journal, uint32_t index,
                               uint64_t claim, uint32_t *number)
{
    const struct view *view = writer->view;
    struct cache *cache = &writer->slot->caches[POOL_TIMERS];
    word64 *chain = chain_count(LOAD(&cache->freed)) != 0 ? &cache->freed : &cache->ready;
    if (chain_count(LOAD(chain)) == 0)
        return note_need(writer, (struct need){supply_timer, POOL_TIMERS, .elements = 1});
    *number = chain_first(LOAD(chain));
    struct timer *timer = timer_at(view, *number);
    if (timer == NULL)
        return as_outcome(omi_fail_pool(view->om, &omi_timer_pool));
    journal_add(
        journal, chain,
        pair_make(chain_next(view, &omi_timer_pool, *number), chain_count(LOAD(chain)) - 1));
    journal_add_in(journal, REGION_TIMER_OWNERS, timer_owner(view, *number), index);
    STORE(&timer->claim, claim);
    return DONE;
}

bool omi_timer_free(struct writer *writer, struct journal *journal, uint32_t index)
{
    const struct view *view = writer->view;
    word64 *freed = &writer->slot->caches[POOL_TIMERS].freed;
    uint32_t number = pair_low(LOAD(&aux_of(view)[index]));
    if (timer_of(view, index) == NULL)
        return false;
    journal_add_in(journal, REGION_TIMER_OWNERS, timer_owner(view, number),
                   FREE_MARK | link_to(number, chain_first(LOAD(freed))));
    journal_add(journal, freed, pair_make(number, chain_count(LOAD(freed)) + 1));
    tidy_later_if(writer, chain_count(LOAD(freed)) >= writer->batches[POOL_TIMERS]);
    return true;
}

/* The claim moves into the timer, which no reader can tell. */
static enum outcome add_timer(struct writer *writer, uint32_t index)
{
    const struct view *view = writer->view;
    word64 *body = body_of(view, index);
    struct journal journal;
    journal_begin(&journal, writer);
    uint32_t number = 0;
    enum outcome outcome = take_timer(writer, &journal, index, claim_of(view, index), &number);
    if (outcome != DONE)
        return outcome;
    journal_add_in(&journal, REGION_AUX, &aux_of(view)[index], pair_make(number, TIMER_TAG));
    journal_add_in(&journal, REGION_ENTRIES, body, LOAD(body) | BODY_TIMER);
    omi_journal_commit(&journal);
    return DONE;
}

/* ---- Giving an item times ---- */

/* Returns the bits that make the side count. */
static uint64_t fill_side(const struct view *view, uint32_t number, bool side, omshm_times times)
{
    note_change(view, POOL_TIMERS, number);
    STORE(&timer_at(view, number)->sides[side].due, times.due_ns);
    STORE(&timer_at(view, number)->sides[side].expires, times.expires_ns);
    return (side ? BODY_SIDE : 0) | (times.due_ns != 0 ? BODY_DUE : 0) |
           (times.expires_ns != 0 ? BODY_EXPIRES : 0);
}

enum outcome omi_times_prepare(struct writer *writer, uint32_t index, omshm_times times,
                               uint64_t *bits)
{
    const struct view *view = writer->view;
    const word64 *body = body_of(view, index);
    *bits = 0;
    if (!has_times(times))
        return DONE;
    enum outcome outcome = LOAD(body) & BODY_TIMER ? DONE : add_timer(writer, index);
    if (outcome != DONE || (outcome = omi_expiry_note(writer, index, times.expires_ns)) != DONE)
        return outcome;
    if (timer_of(view, index) == NULL)
        return omi_fail_directory(view);
    *bits = fill_side(view, pair_low(LOAD(&aux_of(view)[index])), !(LOAD(body) & BODY_SIDE), times);
    return DONE;
}

enum outcome omi_times_prepare_new(struct writer *writer, struct journal *journal, uint32_t index,
                                   omshm_times times, uint64_t *bits)
{
    uint32_t number = 0;
    enum outcome outcome = take_timer(writer, journal, index, 0, &number);
    if (outcome != DONE || (outcome = omi_expiry_note(writer, index, times.expires_ns)) != DONE)
        return outcome;
    STORE(&aux_of(writer->view)[index], pair_make(number, TIMER_TAG));
    *bits = BODY_TIMER | fill_side(writer->view, number, false, times);
    return DONE;
}

bool omi_times_restore(const struct view *view, uint32_t index, omshm_times times)
{
    word64 *body = body_of(view, index);
    uint32_t number = LOAD(body) & BODY_TIMER ? 0 : omi_pool_take_fresh(view, POOL_TIMERS, 1);
    if (number == 0)
        return false;
    STORE(timer_owner(view, number), index);
    STORE(&aux_of(view)[index], pair_make(number, TIMER_TAG));
    STORE(body, LOAD(body) | BODY_TIMER | fill_side(view, number, false, times));
    if (times.expires_ns != 0)
        omi_expiry_lower(view, index, times.expires_ns);
    return true;
}

/* ---- The calls ---- */

struct timing {
    omshm_item item;
    omshm_times times;
    bool is_in_open_group;
};

/* It commits with the store of the body. */
static enum outcome try_set_times(struct writer *writer, void *argument)
{
    struct timing *timing = argument;
    const struct view *view = writer->view;
    uint32_t index = (uint32_t)handle_index(timing->item);
    struct place place;
    uint64_t bits;
    enum outcome outcome = omi_lock_unexpired(writer, timing->item, &place);
    if (outcome != DONE ||
        (outcome = mark_offer(writer, place.list, place.group, timing->times.due_ns)) != DONE ||
        (outcome = omi_times_prepare(writer, index, timing->times, &bits)) != DONE)
        return outcome;
    timing->is_in_open_group = !is_closed(view, place.group);
    list_will_change(writer, place.list);
    STORE(body_of(view, index), with_times(next_version(view, index), bits));
    count_up(writer, COUNT_SETS, 1);
    return DONE;
}

int omshm_set_times(omshm *om, omshm_item item, omshm_times times)
{
    struct writer *writer = NULL;
    omi_status status = expect_records(&om);
    if (status != OMSHM_OK || (status = writer_enter(om, &writer)) != OMSHM_OK)
        return status;
    struct timing timing = {item, times, false};
    if ((status = complete(writer, try_set_times, &timing)) == OMSHM_OK) {
        if (timing.is_in_open_group)
            omi_close_around(writer, item, times.due_ns);
        tidy_if_due(writer);
    }
    return writer_leave(writer, status);
}

static enum outcome try_get_times(const struct view *view, omshm_item item, void *times)
{
    struct record_read read;
    enum outcome outcome = omi_record_open(view, item, &read);
    if (outcome != DONE)
        return outcome;
    read.blob.strayed |= !find_times(view, handle_index(item), decided_body(view, &read), times);
    return record_close(view, &read);
}

int omshm_get_times(omshm *om, omshm_item item, omshm_times *times)
{
    omshm_times found;
    omi_status status = times != NULL ? expect_records(&om) : fail_null("times");
    if (status == OMSHM_OK && (status = omi_read_item(om, item, try_get_times, &found)) == OMSHM_OK)
        *times = found;
    return status;
}
