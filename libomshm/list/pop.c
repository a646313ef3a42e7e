#include "list/pop.h"

#include "engine/registry.h"
#include "engine/turn.h"
#include "list/arrays.h"
#include "list/delete.h"
#include "list/order.h"
#include "list/prefetch.h"
#include "list/reclaim/ghosts.h"
#include "list/walk.h"
#include "segment/attachment.h"

#define GHOSTS_ONE_BY_ONE 2U

static ALWAYS_INLINE bool is_live_in(const struct view *view, const struct group *group,
                                     uint32_t slot, struct place *place)
{
    uint32_t index = LOAD(&group->indices[slot]);
    uint64_t position = view_has_index(view, index) ? LOAD(&positions_of(view)[index]) : 0;
    if (!position_is_live(position))
        return false;
    place->position = position;
    place->item = handle_make(index, position);
    return true;
}

/* One look at each slot costs less than a search for each of many ghosts. */
static NOINLINE bool find_live_among_ghosts(const struct view *view, bool back, struct place *place)
{
    const struct group *group = &groups_of(view)[place->group];
    uint32_t from = place->label;
    uint32_t nearest = back ? from : LABEL_LIMIT - from;
    COUNT_STEP();
    for (uint32_t slot = 0; slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&group->labels[slot]);
        uint32_t distance = back ? from - label : label - from;
        if (distance != 0 && distance < nearest && is_live_in(view, group, slot, place))
            nearest = distance;
    }
    place->label = back ? from - nearest : from + nearest;
    return place->label % LABEL_LIMIT != 0;
}

static ALWAYS_INLINE bool find_live_in_group(const struct view *view, bool back,
                                             struct place *place)
{
    const struct group *group = &groups_of(view)[place->group];
    for (unsigned ghosts = 0; ghosts < GHOSTS_ONE_BY_ONE; ghosts++) {
        COUNT_STEP();
        place->label = back ? label_below(group, place->label) : label_above(group, place->label);
        if (place->label % LABEL_LIMIT == 0)
            return false;
        if (is_live_in(view, group, slot_labelled(group, place->label), place))
            return true;
    }
    return find_live_among_ghosts(view, back, place);
}

bool omi_find_live_in_group(const struct view *view, bool back, struct place *place)
{
    return find_live_in_group(view, back, place);
}

enum outcome omi_advance_front(struct writer *writer, struct list *list, uint32_t front)
{
    enum outcome outcome = lock_parents(writer, front, WILL_STAY);
    if (outcome != DONE)
        return outcome;
    uint32_t next = links_next(LOAD(&links_of(writer->view)[front]));
    if (next != 0)
        STORE(&list->front, next);
    else if (end_group(list, OMSHM_TAIL) != front)
        return as_outcome(fail_level(attachment_of(writer), 0));
    return AGAIN;
}

enum outcome omi_pop_found_none(const struct writer *writer, struct list *list, struct pop *pop,
                                uint64_t due)
{
    if (UNLIKELY(due != next_due(list))) {
        EXCHANGE(&list->due, due);
        omi_tell_pollers(writer->header, &list->consumers.state);
    }
    pop->empty = true;
    if (pop->will_sleep)
        pop->ticket = wait_queue_settle(&list->consumers, wait_queue_join(&list->consumers));
    return DONE;
}

static bool is_only_group(const struct place *place)
{
    return end_group(place->list, OMSHM_HEAD) == place->group &&
           end_group(place->list, OMSHM_TAIL) == place->group;
}

void omi_pop_wake_next(struct writer *writer, bool back, struct place place)
{
    if (may_have_sleepers(&place.list->consumers) &&
        (!is_only_group(&place) || omi_find_live_in_group(writer->view, back, &place)))
        omi_wake_one(&place.list->consumers);
}

/* A run that holds a group of ghosts may go on from one. The own list's lock keeps further ones
 * out. */
static enum outcome see_runs_out(struct writer *writer, uint32_t after)
{
    const struct view *view = writer->view;
    struct active_slots active = active_slots_begin(view->om);
    for (const struct slot *slot; (slot = active_slots_next(&active)) != NULL;) {
        uint32_t group = LOAD(&slot->held[HOLD_FIRST]);
        if (slot == writer->slot || !view_has_group(view, group) ||
            !is_present(view, POOL_GROUPS, group) || is_named_group(view, group))
            continue;
        word32 *lock = &groups_of(view)[group].lock;
        uint32_t word = LOAD(lock);
        int cmp;
        if (lock_owner(word) == (uint32_t)(slot - view->om->slots) + 1 && ring_has(writer, group) &&
            (!omi_compare_groups(view, group, after, &cmp) || cmp > 0))
            return note_hold(writer, lock, word, LOAD(&writer->header->era), GROUP_LOCK_NAME);
    }
    return DONE;
}

/* Takes no lock. The item is 0 if there is none. */
static enum outcome walk_to_last(const struct writer *writer, const struct list *list,
                                 struct place *last)
{
    struct stretch stretch;
    stretch_aim(&stretch, id_of(writer->view, list), OMSHM_TAIL, false, 1);
    enum outcome outcome = as_outcome(omi_walk(attachment_of(writer), &stretch));
    *last = stretch.count != 0 ? place_make(stretch.entries[0].item, stretch.positions[0])
                               : (struct place){0};
    return outcome;
}

/*
 * For a tail that has only ghosts, which a walk crosses once. An item can arrive after the last one
 * only in that one's group, at the tail, or in a run.
 */
static COLD enum outcome lock_last(struct writer *writer, struct list *list, uint32_t tail,
                                   struct place *last)
{
    omi_lock_release(writer, writer->holding & ~NAMED_ROLES);
    enum outcome outcome = walk_to_last(writer, list, last);
    if (outcome != DONE || last->item == 0)
        return outcome;
    if (!view_has_group(writer->view, last->group))
        return STALE_VIEW;
    if (last->group == tail)
        return AGAIN;
    if ((outcome = place_lock(writer, last)) != DONE || is_named(writer->view, list))
        return outcome;
    if ((outcome = lock_group(writer, HOLD_SECOND, tail)) != DONE ||
        (outcome = lock_root(writer, list)) != DONE ||
        (outcome = see_runs_out(writer, last->group)) != DONE)
        return outcome;
    struct place again;
    outcome = walk_to_last(writer, list, &again);
    bool holds = again.item == last->item && end_group(list, OMSHM_TAIL) == tail;
    return outcome == DONE && !holds ? AGAIN : outcome;
}

/* For a locked group at an end that has no live item. If the list is empty, place->item is 0. */
static NOINLINE enum outcome look_further(struct writer *writer, bool back, struct place *place)
{
    struct list *list = place->list;
    place->item = 0;
    if (is_only_group(place))
        return DONE;
    if (back) {
        enum outcome outcome = lock_last(writer, list, place->group, place);
        if (outcome != DONE || place->item != 0)
            return outcome;
        outcome = lock_end(writer, list, OMSHM_HEAD, place);
        if (outcome != DONE || omi_find_live_in_group(writer->view, false, place))
            return outcome == DONE ? AGAIN : outcome;
    }
    return omi_advance_front(writer, list, place->group);
}

static ALWAYS_INLINE enum outcome try_pop(struct writer *writer, struct pop *pop, bool back)
{
    const struct view *view = writer->view;
    struct place place;
    pop->empty = false;
    struct list *list;
    enum outcome outcome = enter_list(writer, pop->list, &list);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    outcome = lock_end(writer, list, back ? OMSHM_TAIL : OMSHM_HEAD, &place);
    if (outcome == DONE && !find_live_in_group(view, back, &place))
        outcome = look_further(writer, back, &place);
    if (outcome != DONE)
        return outcome;
    if (place.item == 0)
        return omi_pop_found_none(writer, list, pop, NEVER);
    if (UNLIKELY(pop->only_looks))
        return DONE;
    pop->entry = (omshm_entry){place.item, LOAD(&values_of(view)[handle_index(place.item)])};
    pop_wake_next(writer, pop, place);
    if (!back && occupancy_count(LOAD(&groups_of(view)[place.group].occupancy)) == 1)
        omi_fetch_onward(view, place.group);
    return omi_remove(writer, &place);
}

enum outcome omi_try_pop(struct writer *writer, void *pop)
{
    return try_pop(writer, pop, ((struct pop *)pop)->back);
}

static enum outcome try_pop_front(struct writer *writer, void *pop)
{
    return try_pop(writer, pop, false);
}

static omi_status fail_empty(const omshm *om, const struct pop *pop)
{
    int timeout_ms = pop->limit.timeout_ms;
    if (pop->queue != NULL)
        return timeout_ms == 0 ? FAIL_BRIEFLY(OMSHM_EEMPTY, name_of(om), "the item is claimed")
                               : FAIL(OMSHM_EEMPTY, name_of(om),
                                      "the item stayed claimed for %d ms", timeout_ms);
    if (list_local(om)->hooks != NULL)
        return timeout_ms == 0
                   ? FAIL_BRIEFLY(OMSHM_EEMPTY, name_of(om), "it has no unclaimed item that is due")
                   : FAIL(OMSHM_EEMPTY, name_of(om),
                          "no unclaimed item came or fell due within %d ms", timeout_ms);
    return timeout_ms == 0
               ? FAIL_BRIEFLY(OMSHM_EEMPTY, name_of(om), "the list stayed empty for 0 ms")
               : FAIL(OMSHM_EEMPTY, name_of(om), "the list stayed empty for %d ms", timeout_ms);
}

/* A list that catches up first unsettles its consumers, and so does one that is destroyed. */
static uint32_t ticket_if_still_empty(const struct view *view, struct list_id id)
{
    const struct list *list = list_at(view, id.number);
    uint32_t ticket = has_caught_up(view, list) ? settled_ticket(&list->consumers) : 0;
    bool is_due = next_due(list) != NEVER && next_due(list) <= omi_wall_ns();
    return is_still_there(view, id) && !is_due ? ticket : 0;
}

/* A consumer that may sleep takes no turn only to find again that there is nothing. */
static ALWAYS_INLINE omi_status look(struct writer *writer, attempt_function *attempt,
                                     struct pop *pop)
{
    pop->ticket = pop->limit.timeout_ms != 0 && pop->queue == NULL
                      ? ticket_if_still_empty(view_newest(attachment_of(writer)), pop->list)
                      : 0;
    pop->empty = true;
    return pop->ticket != 0 ? OMSHM_OK : complete(writer, attempt, pop);
}

/*
 * Only the two watchers wake when an item falls due. Returns when that is, having woken any that
 * would sleep longer, or NEVER.
 */
static uint64_t post_alarm(struct list *list)
{
    uint64_t alarm = omi_from_wall(next_due(list));
    uint64_t left = alarm != NEVER ? alarm - min64(omi_now_ns(), alarm) : NEVER;
    if (left < USUAL_WATCH_NS && may_have_sleepers(&list->consumers))
        omi_post_watchers(&list->consumers, left + NS_PER_MS);
    return alarm;
}

/* Having found the name gone, it looks once more: an item may have come just before that. */
static NOINLINE omi_status await_item(struct writer *writer, attempt_function *attempt,
                                      struct pop *pop)
{
    const omshm *om = attachment_of(writer);
    struct list *list = list_at(view_newest(om), pop->list.number);
    struct wait_queue *queue = pop->queue != NULL ? pop->queue : &list->consumers;
    struct nap nap = {0};
    bool was_closely_watching = false;
    omi_status status = OMSHM_OK;
    while (status == OMSHM_OK && pop->empty) {
        omi_idle(writer);
        omi_status linked = omi_limit_look(om, &pop->limit);
        if (linked == OMSHM_OK && !pop->will_sleep) {
            status = fail_empty(om, pop);
            break;
        }
        uint64_t alarm = pop->queue == NULL ? post_alarm(list) : NEVER;
        nap = (struct nap){pop->ticket, alarm != NEVER ? 2 : 1, USUAL_WATCH_NS,
                           .limit = &pop->limit, .alarm = alarm};
        status = pop->watch != NULL ? pop->watch(writer, pop, &nap) : OMSHM_OK;
        if (status == OMSHM_OK && linked == OMSHM_OK)
            status = omi_sleep(writer, queue, &nap);
        was_closely_watching = nap.has_watched && nap.watchers == 2;
        pop->has_slept = true;
        pop->will_sleep = linked == OMSHM_OK && omi_now_ns() < omi_limit_deadline(&pop->limit);
        if (status == OMSHM_OK && (status = look(writer, attempt, pop)) == OMSHM_OK && pop->empty)
            status = linked;
    }
    if (attachment_of(writer) == NULL)
        return status;
    if (status != OMSHM_OK)
        wait_queue_give_up(queue);
    if (status != OMSHM_OK && pop->has_slept && pop->queue == NULL)
        post_alarm(list);
    if (was_closely_watching && may_have_sleepers(queue))
        omi_post_watchers(queue, nap.watch_ns);
    return status;
}

omi_status omi_pop(omshm *om, attempt_function *attempt, struct pop *pop)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    pop->will_sleep = pop->limit.timeout_ms != 0;
    writer->wait.limit = pop->bounds_locks ? &pop->limit : NULL;
    if (pop->is_optional)
        status =
            attempt_briefly(writer, attempt, pop) == DONE && !pop->empty ? OMSHM_OK : OMSHM_EEMPTY;
    else if ((status = look(writer, attempt, pop)) == OMSHM_OK && pop->empty)
        status = await_item(writer, attempt, pop);
    if (status == OMSHM_OK)
        tidy_if_due(writer);
    return writer_leave(writer, status);
}

static omi_status pop_first(omshm *om, struct pop *pop, omshm_entry *entry)
{
    omi_status status = resolve_alias(&om);
    if (UNLIKELY(status != OMSHM_OK))
        return status;
    status = list_local(om)->hooks != NULL ? list_local(om)->hooks->pop(om, pop)
                                           : omi_pop(om, try_pop_front, pop);
    if (status == OMSHM_OK && entry != NULL)
        *entry = pop->entry;
    return status;
}

omi_status omi_pop_front(omshm *om, int timeout_ms, omshm_entry *entry)
{
    if (UNLIKELY(timeout_ms < -1))
        return omi_verify_timeout(om, timeout_ms);
    return pop_first(om, &(struct pop){list_meant_by(om), .limit.timeout_ms = timeout_ms}, entry);
}

bool omi_pop_at_once(omshm *om, omshm_entry *entry)
{
    return pop_first(om, &(struct pop){list_meant_by(om), .is_optional = true}, entry) == OMSHM_OK;
}

enum outcome omi_pop_would_succeed(omshm *om, struct list_id list)
{
    struct pop pop = {list, .only_looks = true, .is_optional = true};
    omi_status status = pop_first(om, &pop, NULL);
    return status != OMSHM_EEMPTY ? as_outcome(status) : pop.empty ? NOT_FOUND : BLOCKED;
}
