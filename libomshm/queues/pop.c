/* Pop and take, and waiting for an element. */
#include "engine/lock.h"
#include "engine/registry.h"
#include "engine/turn.h"
#include "engine/wait_queue.h"
#include "memory/bytes.h"
#include "queues/combining/serving.h"
#include "queues/handles.h"
#include "queues/lanes.h"

#define DOUBTS_BEFORE_A_LOOK 16U /* at the clock */

struct popping {
    /* Asked: */
    omshm_queue queue;
    struct limit limit;
    omshm_element *elements; /* for a pop */
    omshm_record *record;    /* for a take; or NULL */
    size_t max;
    bool wants_data, takes_any_kind;

    bool will_sleep, has_slept;
    struct call call; /* on a combining queue */
    size_t count;
    unsigned doubts;       /* times since it slept that the queue has not stayed empty */
    uint32_t root, ticket; /* on which to sleep, and with which */
};

/* ---- Choosing a lane, without a lock ---- */

/* The reach is loaded first, as an absorption changes it last. */
static ALWAYS_INLINE bool may_have_elements(const struct lane *lane, const struct root *root)
{
    return lags(lane, root) || FENCED_LOAD(&lane->state) >> COUNT_SHIFT != 0;
}

static ALWAYS_INLINE omshm_element promise_of(struct writer *writer, const struct lane *lane)
{
    uint32_t holder = lock_owner(LOAD(&lane->lock));
    if (UNLIKELY(holder != 0))
        omi_lane_pass_over(writer, holder);
    if (holder != 0 || LOAD(&lane->state) >> COUNT_SHIFT == 0)
        return (omshm_element){UINT64_MAX, UINT64_MAX};
    return (omshm_element){LOAD(&lane->least_priority), LOAD(&lane->least_value)};
}

/* With one random lane the rank error grows without bound. The better of two keeps it level. */
static ALWAYS_INLINE enum outcome choose_lane(struct writer *writer, struct root *root,
                                              unsigned *lane)
{
    const struct lane *lanes = &lanes_of(writer->view)[root->index];
    struct draw draw = draw_lanes(writer, root);
    enum outcome outcome =
        UNLIKELY(lags(&lanes[draw.first], root)) ? omi_lane_visit(writer, root, draw.first) : DONE;
    if (outcome == DONE && UNLIKELY(lags(&lanes[draw.second], root)))
        outcome = omi_lane_visit(writer, root, draw.second);
    *lane =
        is_lower(promise_of(writer, &lanes[draw.second]), promise_of(writer, &lanes[draw.first]))
            ? draw.second
            : draw.first;
    return outcome;
}

/* ---- Taking from a locked lane ---- */

/* The buffer grows outside the lock, and before anything has changed. */
static enum outcome copy_out(struct heap *heap, omshm_element element, omshm_record *record)
{
    const struct view *view = heap->writer->view;
    struct blob blob = blob_open(view, pair_low(element.value));
    struct sizes sizes = {0, blob.sizes.data};
    if (heap->arena.strayed || blob.strayed || blob.sizes.key != sizeof(uint64_t))
        return omi_fail_heap(view->om);
    enum outcome outcome = omi_record_prepare(heap->writer, record, sizes);
    if (outcome != DONE)
        return outcome;
    *record = (omshm_record){0, element.priority, .buffer = record->buffer, .room = record->room};
    record_show(record, sizes);
    if (LIKELY(blob.bytes != NULL))
        memcpy(record->buffer, blob.bytes + blob.sizes.key, sizes.data);
    else if (!omi_cursor_read(&(struct cursor){view, blob.cell, sizeof(struct body)},
                              record->buffer, sizes.data))
        return omi_fail_heap(view->om);
    return DONE;
}

/* One that has slept wakes the next, if more may be left or on their way. */
static NOINLINE void wake_next(const struct heap *heap, const struct root *root)
{
    const struct view *view = heap->writer->view;
    const struct lane *lanes = &lanes_of(view)[root->index];
    bool has_more = state_of(heap->lane).count > 1 || lags(heap->lane, root);
    for (const struct lane *lane = lanes; lane < lanes + root->width && !has_more; lane++)
        has_more = lane != heap->lane &&
                   (lock_owner(LOAD(&lane->lock)) != 0 || may_have_elements(lane, root));
    if (has_more)
        wake_one_if_any(&heads_of(view)[root->index].consumers);
}

static ALWAYS_INLINE enum outcome take_first(struct heap *heap, struct popping *pop)
{
    struct first first = heap_first(heap);
    omshm_element shown = first.element;
    enum outcome outcome = DONE;
    if (heap->arena.has_bodies) {
        shown.value = body_of(&heap->arena, first.element)->stamp;
        outcome = pop->record != NULL ? copy_out(heap, first.element, pop->record) : DONE;
    }
    if (outcome == DONE &&
        (outcome = omi_heap_remove(heap, first.element, first.is_in_back)) == DONE)
        pop->elements[pop->count++] = shown;
    return outcome;
}

/* It may find the lane empty. A wide queue need not wait for a lane that it is to absorb. */
static ALWAYS_INLINE enum outcome pop_from(struct writer *writer, struct popping *pop,
                                           struct root *root, unsigned lane)
{
    struct heap heap;
    enum outcome outcome = lock_lane(writer, root, lane, &heap);
    if (outcome == DONE && UNLIKELY(lags(heap.lane, root))) {
        outcome = omi_lane_catch_up(&heap, root);
        if (state_of(heap.lane).count != 0 && can_do_without(writer, root, outcome))
            outcome = DONE;
    }
    if (outcome != DONE || state_of(heap.lane).count == 0)
        return outcome;
    if (UNLIKELY(pop->has_slept) && pop->count == 0)
        wake_next(&heap, root);
    size_t end = min64(pop->max, pop->count + (root->width == 1 ? ELEMENTS_A_TURN : 1));
    do
        outcome = take_first(&heap, pop);
    while (outcome == DONE && pop->count < end && state_of(heap.lane).count != 0);
    if (outcome == DONE && root->width > 1)
        omi_heap_hint(&heap);
    return outcome;
}

/* The same for a combining queue, where a sleeper wakes the next only after its pop. */
static enum outcome pop_by_combining(struct writer *writer, struct popping *pop, struct root *root)
{
    size_t before = pop->count;
    enum outcome outcome =
        omi_combining_pop(writer, root, &pop->call, pop->elements, &pop->count, pop->max);
    if (UNLIKELY(pop->has_slept) && before == 0 && pop->count != 0 &&
        count_of(&lanes_of(writer->view)[root->index]) != 0)
        wake_one_if_any(&heads_of(writer->view)[root->index].consumers);
    return outcome;
}

/* ---- Finding the queue empty ---- */

/*
 * Adds up the lanes' locks, each of which rises with every hold. AGAIN if a lane may have elements.
 * A push looks for sleepers before it commits, so no one falls asleep while a lane is held.
 */
static enum outcome collect(struct writer *writer, const struct root *root, bool will_sleep,
                            uint64_t *sum)
{
    const struct lane *lanes = &lanes_of(writer->view)[root->index];
    uint64_t era = LOAD(&writer->header->era);
    *sum = era << 40;
    for (const struct lane *lane = lanes; lane < lanes + root->width; lane++) {
        uint32_t word = FENCED_LOAD(&lane->lock);
        if (may_have_elements(lane, root))
            return AGAIN;
        if (lock_owner(word) != 0 && will_sleep)
            return note_hold(writer, &lane->lock, word, era, LANE_NAME);
        *sum += word;
    }
    return DONE;
}

static NOINLINE enum outcome confirm_empty(struct writer *writer, struct popping *pop,
                                           const struct root *root)
{
    struct head *head = &heads_of(writer->view)[root->index];
    if (pop->will_sleep)
        pop->ticket = wait_queue_join(&head->consumers);
    pop->root = root->index;
    uint64_t sums[2] = {0, 0};
    enum outcome outcome = collect(writer, root, pop->will_sleep, &sums[0]);
    if (outcome == DONE)
        outcome = collect(writer, root, pop->will_sleep, &sums[1]);
    /* A merge into this root wakes its sleepers only once the bond has shown it. */
    if (outcome == DONE && (sums[0] != sums[1] || FENCED_LOAD(&head->bond) != root->bond))
        return AGAIN;
    if (outcome == DONE && pop->will_sleep)
        pop->ticket = wait_queue_settle(&head->consumers, pop->ticket);
    return outcome;
}

/* ---- The calls ---- */

static ALWAYS_INLINE bool suits(const struct popping *pop, enum queue_kind kind)
{
    return LIKELY((kind == QUEUE_BYTES) == pop->wants_data) || pop->takes_any_kind;
}

/* DONE once it has taken from one lane, or has found the queue empty. */
static enum outcome try_pop(struct writer *writer, void *argument)
{
    struct popping *pop = argument;
    struct root root;
    enum outcome outcome = resolve(writer->view, pop->queue, &root);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (!suits(pop, root.kind))
        return as_outcome(omi_fail_kind(attachment_of(writer), root.kind));
    writer->wait.has_other_ways = root.width > 1;
    size_t before = pop->count;
    bool is_blocked = false;
    bool is_emptied = false; /* a lane that it has held, and caught up */
    unsigned first = 0;
    if (root.width > 1 && (outcome = choose_lane(writer, &root, &first)) != DONE)
        return outcome;
    for (unsigned passed = 0; passed < root.width; passed++) {
        unsigned lane = lane_after(first, passed, root.width);
        if (!may_have_elements(&lanes_of(writer->view)[root.index + lane], &root) &&
            !pop->call.is_out)
            continue;
        outcome = root.kind == QUEUE_COMBINING ? pop_by_combining(writer, pop, &root)
                                               : pop_from(writer, pop, &root, lane);
        if (outcome == BLOCKED ? is_at_the_gate(writer) : outcome != DONE || pop->count != before)
            return outcome;
        is_blocked |= outcome == BLOCKED;
        is_emptied |= outcome == DONE;
        omi_lock_release(writer, LANE_ROLES);
        if (outcome == BLOCKED && root.width > 1)
            omi_lane_pass_over(writer, writer->wait.obstacle.owner);
    }
    if (is_blocked)
        return BLOCKED;
    if (pop->count != 0 || (is_emptied && root.width == 1 && !pop->will_sleep))
        return DONE;
    outcome = confirm_empty(writer, pop, &root);
    if (outcome != AGAIN || ++pop->doubts < DOUBTS_BEFORE_A_LOOK)
        return outcome;
    outcome = omi_fail_if_late(writer);
    return outcome == DONE ? AGAIN : outcome;
}

static ALWAYS_INLINE enum outcome attempt_pop(struct writer *writer, struct popping *pop,
                                              bool may_sleep)
{
    enum outcome outcome = attempt_quickly(writer, try_pop, pop, may_sleep);
    if (!was_served(writer, &pop->call, &pop->elements[pop->count]))
        return outcome;
    pop->count++;
    return DONE;
}

/* Whether the queue is still as empty as a sleeper has found it. It takes no turn to know that. */
static ALWAYS_INLINE bool has_stayed_empty(const struct view *view, struct popping *pop)
{
    struct root root;
    if (find_root(view, pop->queue, &root) != DONE ||
        lock_owner((uint32_t)FENCED_LOAD(&queues_of(view)->merging)) != 0 ||
        LIKELY((pop->ticket = settled_ticket(&heads_of(view)[root.index].consumers)) == 0))
        return false;
    pop->root = root.index;
    return FENCED_LOAD(&heads_of(view)[root.index].bond) == root.bond && suits(pop, root.kind);
}

static ALWAYS_INLINE omi_status look(struct writer *writer, struct popping *pop)
{
    return pop->limit.timeout_ms != 0 && has_stayed_empty(writer->view, pop)
               ? OMSHM_OK
               : as_status(attempt_pop(writer, pop, true));
}

static NOINLINE omi_status await_element(struct writer *writer, struct popping *pop)
{
    omi_status status = OMSHM_OK;
    while (status == OMSHM_OK && pop->count == 0) {
        omi_idle(writer);
        if (!pop->will_sleep) {
            return pop->limit.timeout_ms == 0
                       ? FAIL_BRIEFLY(OMSHM_EEMPTY, segment_of(writer), "the queue is empty")
                       : FAIL(OMSHM_EEMPTY, segment_of(writer), "the queue stayed empty for %d ms",
                              pop->limit.timeout_ms);
        }
        status = omi_sleep(writer, &heads_of(writer->view)[pop->root].consumers,
                           &(struct nap){pop->ticket, 1, USUAL_WATCH_NS, .limit = &pop->limit});
        pop->has_slept = true;
        pop->doubts = 0;
        pop->will_sleep = omi_now_ns() < omi_limit_deadline(&pop->limit);
        if (status == OMSHM_OK)
            status = look(writer, pop);
    }
    if (status != OMSHM_OK && attachment_of(writer) != NULL)
        wait_queue_give_up(&heads_of(writer->view)[pop->root].consumers);
    return status;
}

/* Elements that it has taken are never lost to a later failure. */
static ALWAYS_INLINE omi_status run_pop(omshm *om, int timeout_ms, struct popping *pop)
{
    struct writer *writer = NULL;
    omi_status status =
        UNLIKELY(timeout_ms < -1) ? omi_verify_timeout(om, timeout_ms) : expect_queues(&om);
    if (UNLIKELY(status != OMSHM_OK) || UNLIKELY((status = writer_enter(om, &writer)) != OMSHM_OK))
        return status;
    pop->limit = (struct limit){.timeout_ms = timeout_ms, .heeds_signals = true};
    pop->will_sleep = timeout_ms != 0;
    writer->wait.limit = &pop->limit;
    status = look(writer, pop);
    if (status == OMSHM_OK && pop->count == 0)
        status = await_element(writer, pop);
    if (pop->count == 0)
        return writer_leave(writer, status);
    for (size_t before = 0; pop->count != before && pop->count < pop->max;) {
        before = pop->count;
        tidy_if_due(writer);
        attempt_pop(writer, pop, false);
    }
    tidy_if_due(writer);
    return writer_leave(writer, OMSHM_OK);
}

int omshm_queue_pop(omshm *om, omshm_queue queue, int timeout_ms, omshm_element *element)
{
    omshm_element ignored;
    struct popping pop = {queue, .elements = element != NULL ? element : &ignored, .max = 1};
    return run_pop(om, timeout_ms, &pop);
}

int omshm_queue_pop_many(omshm *om, omshm_queue queue, int timeout_ms, omshm_element *elements,
                         size_t max, size_t *count)
{
    if (count == NULL)
        return fail_null("count");
    *count = 0;
    if (max == 0)
        return FAIL(OMSHM_EINVAL, NULL, "there must be room for at least one element");
    if (elements == NULL)
        return fail_null("elements");
    struct popping pop = {queue, .elements = elements, .max = max};
    omi_status status = run_pop(om, timeout_ms, &pop);
    *count = pop.count;
    return status;
}

int omshm_queue_take(omshm *om, omshm_queue queue, int timeout_ms, omshm_record *record)
{
    omshm_element ignored;
    struct popping pop = {queue, .wants_data = true, .elements = &ignored, .record = record,
                          .max = 1};
    return run_pop(om, timeout_ms, &pop);
}

int omshm_queue_borrow(omshm *om, omshm_queue queue, int timeout_ms, omshm_element *element,
                       omshm_record *record)
{
    struct popping pop = {queue, .takes_any_kind = true, .elements = element, .record = record,
                          .max = 1};
    if (record != NULL)
        record->data.size = 0;
    return element != NULL ? run_pop(om, timeout_ms, &pop) : fail_null("element");
}
