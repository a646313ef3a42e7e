/* Drawing and locking a queue's lanes, and absorbing those of the queues merged with it. */
#ifndef OMSHM_QUEUES_LANES_H
#define OMSHM_QUEUES_LANES_H

#include "engine/lock.h"
#include "queues/bonds.h"
#include "queues/heap.h"

#define LANE_NAME "a lane of a queue"
#define LANE_ROLES (1U << HOLD_LANE | 1U << HOLD_MERGED_LANE)
#define ELEMENTS_A_TURN THRESHOLD(64U, 3U) /* of a batch */

/* What the queues keep in a writer. */
struct queue_writer {
    uint64_t dice;
    uint32_t lanes_passed; /* as they were held */
};

static ALWAYS_INLINE struct queue_writer *queue_writer(struct writer *writer)
{
    return (void *)writer->locals[STRUCTURE_QUEUES];
}

static ALWAYS_INLINE unsigned lane_after(unsigned lane, unsigned steps, unsigned width)
{
    return lane + steps - (lane + steps >= width ? width : 0);
}

struct draw {
    unsigned first, second;
};

static ALWAYS_INLINE struct draw draw_for(uint64_t dice, unsigned width)
{
    uint64_t roll = scramble(dice);
    unsigned first = (unsigned)((uint64_t)pair_low(roll) * width >> 32);
    unsigned steps = 1 + (unsigned)((uint64_t)pair_high(roll) * (width - 1) >> 32);
    return (struct draw){first, lane_after(first, steps, width)};
}

/* Two different lanes of a wide queue. Those of the next call are fetched while this one works. */
static ALWAYS_INLINE struct draw draw_lanes(struct writer *writer, const struct root *root)
{
    if (UNLIKELY(queue_writer(writer)->dice == 0))
        queue_writer(writer)->dice = omi_random();
    const struct lane *lanes = &lanes_of(writer->view)[root->index];
    struct draw next = draw_for(++queue_writer(writer)->dice + 1, root->width);
    prefetch_to_read(&lanes[next.first], 0);
    prefetch_to_read(&lanes[next.second], 0);
    return draw_for(queue_writer(writer)->dice, root->width);
}

/* Whether the lane has yet to absorb that of a member. */
static ALWAYS_INLINE bool lags(const struct lane *lane, const struct root *root)
{
    uint32_t reach = intake_reach(LOAD(&lane->intake));
    return (reach != 0 ? reach : root->index) != bond_index(root->bond);
}

/* The same as lock_take(), for the lane with this index. It may not be settled. */
static ALWAYS_INLINE enum outcome lock_heap(struct writer *writer, unsigned role, uint32_t index,
                                            enum queue_kind kind, struct heap *heap)
{
    struct lane *lane = &lanes_of(writer->view)[index];
    enum outcome outcome = lock_take_noted(writer, role, index, &lane->lock, LANE_NAME);
    *heap = (struct heap){writer, lane, arena_to_change(writer->view, kind)};
    return outcome;
}

/* Locks and settles one of the root's lanes. AGAIN if that is no longer a root. */
static ALWAYS_INLINE enum outcome lock_lane(struct writer *writer, struct root *root, unsigned lane,
                                            struct heap *heap)
{
    enum outcome outcome = lock_heap(writer, HOLD_LANE, root->index + lane, root->kind, heap);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    return LIKELY(root_stands(writer->view, root)) ? heap_settle(heap) : AGAIN;
}

/*
 * Absorbs the lanes that a locked one lags behind. It passes over later merges than the root's bond
 * shows: no other call has used the lane since, so the caller's can be said to have come first.
 */
enum outcome omi_lane_catch_up(struct heap *heap, const struct root *root);

/* Locks a lane, lets it catch up and frees it. In a wide queue it does without what others hold. */
enum outcome omi_lane_visit(struct writer *writer, struct root *root, unsigned lane);

/* OMSHM_ETIMEDOUT if the call has a timeout, which has passed. */
enum outcome omi_fail_if_late(const struct writer *writer);

/* For a held lane that no one waits for: now and then it sees whether the holder has died. */
void omi_lane_pass_over(struct writer *writer, uint32_t owner);

/* Whether it is a wide queue, of which a lane has been held or has had no time to catch up. */
static inline bool can_do_without(struct writer *writer, const struct root *root,
                                  enum outcome outcome)
{
    if (root->width == 1 || outcome != BLOCKED || is_at_the_gate(writer))
        return root->width > 1 && outcome == as_outcome(OMSHM_ETIMEDOUT);
    omi_lane_pass_over(writer, writer->wait.obstacle.owner);
    return true;
}

#endif
