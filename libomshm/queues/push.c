/* Push and put. */
#include "engine/gate.h"
#include "engine/registry.h"
#include "engine/sleepers.h"
#include "engine/turn.h"
#include "list/reclaim.h"
#include "queues/bodies.h"
#include "queues/combining.h"
#include "queues/lanes.h"
#include "queues/queues.h"
#include "records/records.h"

#include <inttypes.h>

struct push {
    omshm_queue queue;
    const omshm_element *elements;
    size_t count;
    size_t *done;
    struct packing *body; /* of the one element of a put; or NULL */
    uint64_t cells;       /* that it needs, after NO_CELLS */
    struct call call;     /* on a combining queue */
    bool is_put_back;
};

/* Locks a random lane, or the next one that no one holds. */
static ALWAYS_INLINE enum outcome lock_any_lane(struct writer *writer, struct root *root,
                                                struct heap *heap)
{
    unsigned first = root->width > 1 ? draw_lanes(writer, root).first : 0;
    for (unsigned passed = 0;;) {
        enum outcome outcome =
            lock_lane(writer, root, lane_after(first, passed, root->width), heap);
        if (LIKELY(outcome != BLOCKED) || is_at_the_gate(writer) || ++passed == root->width)
            return outcome;
        omi_lane_pass_over(writer, writer->wait.obstacle.owner);
    }
}

static ALWAYS_INLINE enum outcome push_next(struct heap *heap, struct push *push, word32 *sleepers)
{
    struct writer *writer = heap->writer;
    enum outcome outcome = state_of(heap->lane).back < BLOCK_SIZE ? DONE : omi_heap_flush(heap);
    omshm_element element = push->elements[*push->done];
    struct purse purse = purse_of(writer);
    if (outcome == DONE && push->body != NULL &&
        (outcome = body_pack(writer, push->body, &purse)) == DONE) {
        uint64_t stamp =
            element.value != 0 ? element.value : FETCH_ADD(&queues_of(writer->view)->stamps, 1) + 1;
        heap->stacks.by_stamp |= stamp > STAMP_MASK;
        element.value = body_stamp(writer->view, push->body, stamp);
    }
    if (outcome == DONE) {
        wake_one_if_any(writer->view->om, sleepers);
        outcome = omi_heap_push(heap, element, purse, push->is_put_back);
    }
    if (UNLIKELY(outcome == NO_CELLS))
        push->cells = omi_heap_cells_wanted(heap->lane, push->is_put_back) +
                      (push->body != NULL ? cells_of_body(push->body->data.size) : 0);
    *push->done += outcome == DONE;
    return outcome;
}

static enum outcome try_push(struct writer *writer, void *argument)
{
    struct push *push = argument;
    struct root root;
    struct heap heap;
    enum outcome outcome = resolve(writer->view, push->queue, &root);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (UNLIKELY((root.kind == QUEUE_BYTES) != (push->body != NULL)))
        return as_outcome(omi_fail_kind(attachment_of(writer), root.kind));
    /* Or each element that is borrowed and put back would make room for one more. */
    if (UNLIKELY(is_overdrawn(attachment_of(writer))) && !push->is_put_back && push->count != 0) {
        push->cells = 1;
        return NO_CELLS;
    }
    if (root.kind == QUEUE_COMBINING && push->count != 0) {
        push->cells = cells_to_add_to(triples_of(&lanes_of(writer->view)[root.index]));
        return omi_combining_push(writer, &root, &push->call, push->elements, push->done,
                                  push->count);
    }
    if (push->body != NULL && cells_of_body(push->body->data.size) >= LARGE_CELLS) {
        struct purse purse;
        if ((outcome = omi_gate_pass(writer)) != DONE)
            return outcome;
        purse = purse_of(writer);
        body_pack(writer, push->body, &purse); /* any failure comes again under the lock */
    }
    for (unsigned done = 0; outcome == DONE && *push->done < push->count; done++) {
        if (done == ELEMENTS_A_TURN)
            return AGAIN;
        if (done != 0 && root.width > 1)
            omi_lock_release(writer, LANE_ROLES);
        if (done == 0 || root.width > 1)
            outcome = lock_any_lane(writer, &root, &heap);
        if (outcome == DONE)
            outcome = push_next(&heap, push, &heads_of(writer->view)[root.index].sleepers);
    }
    return outcome;
}

static ALWAYS_INLINE omi_status run_push(omshm *om, struct push *push)
{
    struct writer *writer = NULL;
    omi_status status = register_writer(om, &writer);
    if (UNLIKELY(status != OMSHM_OK))
        return status;
    enum outcome outcome = attempt_until_done(writer, try_push, push);
    while (UNLIKELY(outcome == NO_CELLS) && push->is_put_back)
        if ((outcome = omi_cells_overdraw(writer, push->cells)) == DONE)
            outcome = attempt_until_done(writer, try_push, push);
    status = LIKELY(outcome != NO_CELLS)
                 ? as_status(outcome)
                 : omi_attempt_with_cells(writer, try_push, push, &push->cells, push->done);
    if (was_served(writer, &push->call, NULL) && ++*push->done == push->count)
        status = OMSHM_OK;
    if (status == OMSHM_OK)
        tidy_if_due(writer);
    return status;
}

int omshm_queue_push(omshm *om, omshm_queue queue, uint64_t priority, uint64_t value)
{
    omi_status status = expect_queues(om);
    struct push push = {queue, &(omshm_element){priority, value}, 1, .done = &(size_t){0}};
    return status == OMSHM_OK ? run_push(om, &push) : status;
}

int omshm_queue_push_many(omshm *om, omshm_queue queue, const omshm_element *elements, size_t n,
                          size_t *done)
{
    size_t ignored;
    struct push push = {queue, elements, n, .done = batch_begin(done, &ignored)};
    omi_status status = elements != NULL || n == 0 ? expect_queues(om) : fail_null("elements");
    return status == OMSHM_OK ? run_push(om, &push) : status;
}

int omshm_queue_put(omshm *om, omshm_queue queue, uint64_t priority, omshm_bytes data)
{
    omi_status status = expect_queues(om);
    if (status != OMSHM_OK || (status = verify_bytes(om, data, "data", OMSHM_DATA_MAX)) != OMSHM_OK)
        return status;
    if (cells_of_body(data.size) + 2 > cells_allowed(om))
        return FAIL(OMSHM_EFULL, name_of(om),
                    "an element with %zu bytes of data can never fit its max_bytes of %" PRIu64,
                    data.size, om->identity.max_bytes);
    struct push push = {queue, &(omshm_element){priority, 0}, 1, &(size_t){0},
                        .body = &(struct packing){.data = data}};
    return run_push(om, &push);
}

int omshm_queue_put_back(omshm *om, omshm_queue queue, omshm_element element, omshm_bytes data)
{
    omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
    omi_status status = omshm_queue_describe(om, queue, &info);
    if (status != OMSHM_OK || (status = verify_bytes(om, data, "data", OMSHM_DATA_MAX)) != OMSHM_OK)
        return status;
    bool has_body = (info.flags & OMSHM_QUEUE_BYTES) || data.size != 0;
    uint64_t puts = LOAD(&queues_of(view_enter(om))->stamps);
    view_leave();
    if ((info.flags & OMSHM_QUEUE_BYTES) && element.value > puts)
        return FAIL(OMSHM_EINVAL, name_of(om),
                    "no put has had the number %" PRIu64 ", so this element was not borrowed",
                    element.value);
    struct push push = {queue,
                        &element,
                        1,
                        &(size_t){0},
                        .body = has_body ? &(struct packing){.data = data} : NULL,
                        .is_put_back = true};
    return run_push(om, &push);
}
