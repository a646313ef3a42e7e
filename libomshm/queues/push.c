/* Push and put. */

#include "engine/turn.h"
#include "engine/wait_queue.h"
#include "queues/combining/serving.h"
#include "queues/handles.h"
#include "queues/lanes.h"

#include <inttypes.h>

struct push {
    omshm_queue queue;
    const omshm_element *elements;
    size_t count;
    size_t *done;
    struct blob_draft *body; /* of the one element of a put; or NULL */
    struct call call;        /* on a combining queue */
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

static ALWAYS_INLINE enum outcome push_next(struct heap *heap, struct push *push,
                                            struct wait_queue *consumers)
{
    struct writer *writer = heap->writer;
    enum outcome outcome = state_of(heap->lane).back < BLOCK_SIZE ? DONE : omi_heap_flush(heap);
    omshm_element element = push->elements[*push->done];
    struct cell_cache cache = cell_cache_of(writer);
    if (outcome == DONE && push->body != NULL &&
        (outcome = omi_blob_write(writer, push->body, &cache)) == DONE) {
        uint64_t stamp =
            element.value != 0 ? element.value : FETCH_ADD(&queues_of(writer->view)->stamps, 1) + 1;
        heap->arena.by_stamp |= stamp > STAMP_MASK;
        element.value = pair_make(blob_cell(push->body), stamp & STAMP_MASK);
        body_of(&heap->arena, element)->stamp = stamp;
    }
    if (outcome == DONE) {
        wake_one_if_any(consumers);
        outcome = omi_heap_push(heap, element, cache, push->is_put_back);
    }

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
    if (UNLIKELY(credit_of(&writer->slot->caches[POOL_CELLS]) < 0) &&
        is_overdrawn(attachment_of(writer), POOL_CELLS) && !push->is_put_back && push->count != 0)
        return omi_need_cells(writer, 1, 1);
    if (root.kind == QUEUE_COMBINING && push->count != 0)
        return omi_combining_push(writer, &root, &push->call, push->elements, push->done,
                                  push->count);
    if (push->body != NULL)
        outcome = blob_write_if_large(writer, push->body);
    for (unsigned done = 0; outcome == DONE && *push->done < push->count; done++) {
        if (done == ELEMENTS_A_TURN)
            return AGAIN;
        if (done != 0 && root.width > 1)
            omi_lock_release(writer, LANE_ROLES);
        if (done == 0 || root.width > 1)
            outcome = lock_any_lane(writer, &root, &heap);
        if (outcome == DONE)
            outcome = push_next(&heap, push, &heads_of(writer->view)[root.index].consumers);
    }
    return outcome;
}

static omi_status overdraw_and_push(struct writer *writer, struct push *push)
{
    enum outcome outcome;
    while ((outcome = attempt_until_done(writer, try_push, push)) == NEEDS) {
        struct need need = writer->need;
        if ((outcome = omi_cells_acquire(writer, need.charge, OVERDRAWS)) != DONE ||
            (outcome = as_outcome(omi_cells_fetch(writer, need.elements))) != DONE)
            break;
    }
    omi_quota_end_overdraft(writer, POOL_CELLS);
    return as_status(outcome);
}

/* The push fills in the stamp. */
static ALWAYS_INLINE struct blob_draft body_draft(omshm_bytes data)
{
    static const uint64_t no_stamp;
    return (struct blob_draft){
        {&no_stamp, sizeof no_stamp}, data, cells_of_body(data.size), .may_cut = true};
}

static ALWAYS_INLINE omi_status run_push(omshm *om, struct push *push)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (UNLIKELY(status != OMSHM_OK))
        return status;
    status = push->is_put_back ? overdraw_and_push(writer, push) : complete(writer, try_push, push);
    if (was_served(writer, &push->call, NULL) && ++*push->done == push->count)
        status = OMSHM_OK;
    if (status == OMSHM_OK)
        tidy_if_due(writer);
    return writer_leave(writer, status);
}

int omshm_queue_push(omshm *om, omshm_queue queue, uint64_t priority, uint64_t value)
{
    omi_status status = expect_queues(&om);
    struct push push = {queue, &(omshm_element){priority, value}, 1, .done = &(size_t){0}};
    return status == OMSHM_OK ? run_push(om, &push) : status;
}

int omshm_queue_push_many(omshm *om, omshm_queue queue, const omshm_element *elements, size_t n,
                          size_t *done)
{
    size_t ignored;
    struct push push = {queue, elements, n, .done = batch_begin(done, &ignored)};
    omi_status status = elements != NULL || n == 0 ? expect_queues(&om) : fail_null("elements");
    return status == OMSHM_OK ? run_push(om, &push) : status;
}

int omshm_queue_put(omshm *om, omshm_queue queue, uint64_t priority, omshm_bytes data)
{
    omi_status status = expect_queues(&om);
    if (status != OMSHM_OK || (status = verify_bytes(om, data, "data", OMSHM_DATA_MAX)) != OMSHM_OK)
        return status;
    if (cells_of_body(data.size) + 2 > quota_limit(om, POOL_CELLS))
        return FAIL(OMSHM_EFULL, name_of(om),
                    "an element with %zu bytes of data can never fit its max_bytes of %" PRIu64,
                    data.size, LOAD(&om->header->max_bytes));
    struct blob_draft body = body_draft(data);
    struct push push = {queue, &(omshm_element){priority, 0}, 1, &(size_t){0}, .body = &body};
    return run_push(om, &push);
}

int omshm_queue_put_back(omshm *om, omshm_queue queue, omshm_element element, omshm_bytes data)
{
    omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
    omi_status status = expect_queues(&om);
    if (status == OMSHM_OK)
        status = omshm_queue_describe(om, queue, &info);
    if (status != OMSHM_OK || (status = verify_bytes(om, data, "data", OMSHM_DATA_MAX)) != OMSHM_OK)
        return status;
    bool has_body = (info.flags & OMSHM_QUEUE_BYTES) || data.size != 0;
    uint64_t puts = LOAD(&queues_of(view_enter(om))->stamps);
    view_leave();
    if ((info.flags & OMSHM_QUEUE_BYTES) && element.value > puts)
        return FAIL(OMSHM_EINVAL, name_of(om),
                    "no put has had the number %" PRIu64 ", so this element was not borrowed",
                    element.value);
    struct blob_draft body = body_draft(data);
    struct push push = {
        queue, &element, 1, &(size_t){0}, .body = has_body ? &body : NULL, .is_put_back = true};
    return run_push(om, &push);
}
