#include "queues/combining.h"

#include "engine/turn.h"
#include "queues/lanes.h"

#define TRIPLES_A_TURN THRESHOLD(1024U, 2U)

/* On DONE with the lock and no reply, the lane is the root's and settled. */
static ALWAYS_INLINE enum outcome enter(struct writer *writer, struct root *root, struct call *call,
                                        const omshm_element *pushed, struct heap *heap)
{
    const struct view *view = writer->view;
    struct lane *lane = &lanes_of(view)[root->index];
    struct plea plea = {&lane->station, handle_of(*root), pushed != NULL ? KIND_PUSH : KIND_POP,
                        pushed, pushed != NULL ? sizeof *pushed : 0};
    STORE(&queue_slot_of(writer)->lanes[0], root->index);
    enum outcome outcome = station_enter(writer, call, HOLD_LANE, LANE_NAME, plea);
    *heap = (struct heap){writer, lane, stacks_of(view, QUEUE_COMBINING)};
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (UNLIKELY(call->reply == REQUEST_ANSWERED || !lock_is_held(writer, HOLD_LANE))) {
        station_leave(writer, HOLD_LANE);
        omi_batch_help(writer, lane);
        return DONE;
    }
    return LIKELY(root_stands(view, root)) ? settle(heap) : AGAIN;
}

static ALWAYS_INLINE void leave(struct heap *heap, const struct root *root)
{
    if (UNLIKELY(LOAD(&heap->lane->station.waiting) != 0)) {
        omi_serve_queue(heap, root);
        station_leave(heap->writer, HOLD_LANE);
    }
}

enum outcome omi_combining_push(struct writer *writer, struct root *root, struct call *call,
                                const omshm_element *elements, size_t *count, size_t end)
{
    struct heap heap;
    enum outcome outcome = enter(writer, root, call, &elements[*count], &heap);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (LIKELY(lock_is_held(writer, HOLD_LANE))) {
        size_t last = min64(end, *count + ELEMENTS_A_TURN);
        while (*count < last && !heap.stacks.strayed &&
               (outcome = omi_binary_push(&heap, elements[*count])) == DONE)
            ++*count;
        leave(&heap, root);
    } else if (call->reply == REQUEST_ANSWERED) {
        ++*count;
    } else if (cells_held(cell_slot_of(writer)) < cells_to_add_to(triples_of(heap.lane))) {
        return NO_CELLS;
    }
    return outcome == DONE && *count < end ? AGAIN : outcome;
}

static bool take_reply(const struct writer *writer, omshm_element *popped)
{
    const struct queue_payload *payload = payload_of(writer->view, writer->owner);
    if (payload->is_found)
        *popped = payload->element;
    return payload->is_found;
}

enum outcome omi_combining_pop(struct writer *writer, struct root *root, struct call *call,
                               omshm_element *elements, size_t *count, size_t end)
{
    struct heap heap;
    enum outcome outcome = enter(writer, root, call, NULL, &heap);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (UNLIKELY(!lock_is_held(writer, HOLD_LANE))) {
        if (call->reply != REQUEST_ANSWERED)
            return AGAIN;
        *count += take_reply(writer, &elements[*count]);
        return DONE;
    }
    size_t last = min64(end, *count + ELEMENTS_A_TURN);
    while (*count < last && count_of(heap.lane) != 0 &&
           (outcome = omi_binary_pop(&heap, &elements[*count])) == DONE)
        ++*count;
    leave(&heap, root);
    return outcome;
}

bool omi_combining_withdraw(struct writer *writer, struct call *call, omshm_element *popped)
{
    RAISE(&writer->slot->turn, 1); /* so that no call from a signal handler replaces the reply */
    bool has_run = omi_call_end(writer, call, true) == REQUEST_ANSWERED &&
                   (popped == NULL || take_reply(writer, popped));
    turn_end(writer);
    return has_run;
}

enum outcome omi_combining_clear(struct heap *heap)
{
    struct queues *queues = queues_of(heap->writer->view);
    enum outcome outcome = settle(heap);
    if (outcome != DONE)
        return outcome;
    omi_finish_alone(heap);
    struct journal journal = {0};
    journal_add_in(&journal, REGION_QUEUES, &queues->dropped,
                   LOAD(&queues->dropped) + count_of(heap->lane));
    journal_add_lane(&journal, &heap->lane->state, 0);
    journal_add_lane(&journal, &heap->lane->part.at, 0);
    omi_journal_commit(heap->writer, &journal);
    uint64_t left = triples_of(heap->lane) - min64(triples_of(heap->lane), TRIPLES_A_TURN);
    outcome = omi_triples_cut(heap, left);
    return outcome == DONE && left != 0 ? AGAIN : outcome;
}
