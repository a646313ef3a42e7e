#include "list/named/length.h"

#include "engine/turn.h"
#include "list/hooks.h"

#include <inttypes.h>

/* Others may have swept the list meanwhile. */
static bool finds_room(struct writer *writer, struct list_id id, uint64_t items)
{
    bool has_freed = make_room_in(writer, id);
    const struct list *list = list_at(writer->view, id.number);
    return has_freed ||
           (attachment_of(writer) != NULL && length_of(list) + items <= LOAD(&list->limit));
}

static omi_status supply_room(struct writer *writer, const struct need *need)
{
    if (finds_room(writer, list_in_need(need), 1))
        return OMSHM_OK;
    return FAIL(OMSHM_EFULL, segment_of(writer),
                "the list is at its limit of %" PRIu64 " items; take some out, or raise that",
                LOAD(&list_at(writer->view, (uint32_t)need->elements)->limit));
}

enum outcome omi_need_room_in(struct writer *writer, const struct list *list)
{
    return note_need(writer, (struct need){supply_room, POOL_LISTS, number_of(writer->view, list),
                                           id_of(writer->view, list).serial, NULL});
}

/* If the word has come back meanwhile, the list has had both lengths that it stands for. */
uint64_t omi_named_length(const struct view *view, uint32_t number)
{
    for (const word64 *word = &list_at(view, number)->length;;) {
        uint64_t seen = LOAD(word);
        uint32_t index = pair_high(seen);
        uint64_t position = view_has_index(view, index) ? LOAD(&positions_of(view)[index]) : 0;
        bool counts = position_is_live(position) &&
                      view_has_group(view, position_group(position)) &&
                      list_number_of(view, position_group(position)) == number;
        if (LOAD(word) == seen)
            return (uint64_t)pair_low(seen) + counts;
    }
}

/* ---- Waiting for room ---- */

struct wish {
    struct list_id id;
    uint64_t items;
    bool may_sleep, has_slept;
    uint32_t ticket;
};

/* Each item that leaves wakes one sleeper, and one who has found room wakes the next. */
static enum outcome try_room(struct writer *writer, void *argument)
{
    struct wish *wish = argument;
    struct list *list;
    enum outcome outcome = enter_list(writer, wish->id, &list);
    if (outcome != DONE)
        return outcome;
    uint64_t limit = LOAD(&list->limit);
    if (wish->items > limit)
        return as_outcome(FAIL(OMSHM_EFULL, segment_of(writer),
                               "%" PRIu64 " items can never fit the list's limit of %" PRIu64,
                               wish->items, limit));
    uint64_t room = limit - min64(length_of(list), limit);
    if (wish->has_slept && room > wish->items)
        wake_one_if_any(&list->room);
    else if (wish->has_slept && room != 0 && room < wish->items)
        omi_wake_modest(&list->room, room);
    if (room < wish->items && wish->may_sleep)
        wish->ticket = wait_queue_join(&list->room);
    return room >= wish->items ? DONE : NO_ROOM;
}

omi_status omi_named_await_room(struct writer *writer, struct list_id id, uint64_t items,
                                struct limit *limit)
{
    writer->wait.limit = limit;
    for (struct wish wish = {id, .items = items};; wish.has_slept = true) {
        wish.may_sleep = limit->timeout_ms != 0 && omi_now_ns() < omi_limit_deadline(limit);
        enum outcome outcome = attempt_until_done(writer, try_room, &wish);
        if (outcome != NO_ROOM)
            return as_status(outcome);
        if (finds_room(writer, id, items))
            continue;
        if (!wish.may_sleep)
            return FAIL(OMSHM_EFULL, segment_of(writer), "no room came within %d ms",
                        limit->timeout_ms);
        omi_idle(writer);
        struct nap nap = {wish.ticket, 1, USUAL_WATCH_NS, .limit = limit, .need = items};
        omi_status status = omi_sleep(writer, &list_at(writer->view, id.number)->room, &nap);
        if (status != OMSHM_OK)
            return status;
    }
}
