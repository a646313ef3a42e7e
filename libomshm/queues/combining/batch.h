/*
 * The life of a batch once its requests have committed: whoever holds the lane seals it and sees
 * its parts through, and the callers who have had their replies take some of those off its hands.
 *
 * Parts are claimed in an order in which none waits for a later one. So no one ever waits for a
 * caller that has not begun. One who cannot go on gives its part back, and a repair does so for the
 * dead. A lane whose heap has no unfinished part but those of its trail is *settled*.
 */
#ifndef OMSHM_QUEUES_COMBINING_BATCH_H
#define OMSHM_QUEUES_COMBINING_BATCH_H

#include "queues/combining/parts.h"

static ALWAYS_INLINE uint64_t index_of_lane(const struct view *view, const struct lane *lane)
{
    return (uint64_t)(lane - lanes_of(view));
}

/* The one that this lane may use. */
static ALWAYS_INLINE struct batch *batch_for(const struct view *view, const struct lane *lane)
{
    return &queues_of(view)->batches[index_of_lane(view, lane) % BATCH_COUNT];
}

static ALWAYS_INLINE bool has_batch(const struct view *view, const struct lane *lane)
{
    return LOAD(&batch_for(view, lane)->lane) == index_of_lane(view, lane);
}

static ALWAYS_INLINE bool is_in_mid_task(const struct lane *lane)
{
    enum task task = task_of(lane);
    return task == TASK_SINK || task == TASK_RISE;
}

static ALWAYS_INLINE bool is_settled(const struct view *view, const struct lane *lane)
{
    return !is_in_mid_task(lane) && !has_batch(view, lane);
}

/* ---- For the lane's holder ---- */

/* NULL if another lane has that batch. */
struct batch *omi_batch_begin(struct heap *heap, enum batch_stage first, bool wants_help);

/* From BATCH_POPPING to BATCH_PAIRING. */
void omi_batch_end_pops(struct heap *heap, struct batch *batch);

/* BLOCKED if it has to wait for long for a part that another has claimed. */
enum outcome omi_batch_settle(struct heap *heap);

static ALWAYS_INLINE enum outcome settle(struct heap *heap)
{
    return LIKELY(is_settled(heap->writer->view, heap->lane)) ? DONE : omi_batch_settle(heap);
}

/* The same for a lane in a private copy. False on damage. */
bool omi_batch_settle_copy(const struct view *view, struct lane *lane);

/* ---- For others ---- */

/* For a caller that has had its reply: does one part of the lane's batch, if that is wanted. */
void omi_batch_help(struct writer *writer, struct lane *lane);

/* Gives back the parts that the heir's slot has claimed. */
void omi_batches_repair(const struct writer *heir);

/* False on damage. */
bool omi_batches_are_sound(const struct view *view);

void omi_batches_stat(const struct view *view, omshm_stats *stats);

#endif
