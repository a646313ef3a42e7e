#include "queues/lanes.h"

#include "engine/recover.h"
#include "segment/liveness.h"

#define ABSORPTIONS_A_LOOK 64U /* at the clock */
#define PASSES_A_PROBE THRESHOLD(64U, 2U)

/* The root is looked at last: if it still stands, all that was read of its members is true. */
static enum outcome absorb_next(struct heap *heap, struct root root)
{
    struct writer *writer = heap->writer;
    const struct view *view = writer->view;
    uint32_t end = lanes_within(view); /* since the bond was loaded */
    uint32_t reach = intake_reach(LOAD(&heap->lane->intake));
    uint32_t member =
        reach < end ? entry_next(LOAD(&heads_of(view)[reach != 0 ? reach : root.index].entry)) : 0;
    if (member == 0 || member == root.index || member + root.width > end)
        return root_stands(view, &root) ? omi_fail_member(view) : AGAIN;
    uint32_t lane = member + (uint32_t)(heap->lane - lanes_of(view)) - root.index;
    struct heap source;
    enum outcome outcome = lock_heap(writer, HOLD_MERGED_LANE, lane, root.kind, &source);
    if (outcome != DONE || (outcome = omi_bonds_help(view)) != DONE)
        return outcome;
    bool is_child = bond_kind(LOAD(&heads_of(view)[member].bond)) == BOND_CHILD;
    if (!root_stands(view, &root))
        return AGAIN;
    heap->arena = source.arena; /* which may have newer cells and stamps */
    reach = intake_reach(LOAD(&source.lane->intake));
    outcome = is_child ? heap_settle(&source) : omi_fail_member(view);
    return outcome == DONE ? omi_heap_absorb(heap, &source, reach != 0 ? reach : member) : outcome;
}

enum outcome omi_fail_if_late(const struct writer *writer)
{
    struct limit *limit = writer->wait.limit;
    if (limit == NULL || limit->timeout_ms <= 0 || omi_now_ns() < omi_limit_deadline(limit))
        return DONE;
    return as_outcome(
        FAIL(OMSHM_ETIMEDOUT, segment_of(writer),
             "the %d ms ended while it was catching up with merges or other pops; the "
             "next pop goes on from there",
             limit->timeout_ms));
}

enum outcome omi_lane_catch_up(struct heap *heap, const struct root *root)
{
    struct writer *writer = heap->writer;
    enum outcome outcome = DONE;
    for (uint32_t done = 1; outcome == DONE && lags(heap->lane, root); done++) {
        outcome = done < lanes_within(writer->view) ? absorb_next(heap, *root)
                                                    : omi_fail_member(writer->view);
        omi_lock_release(writer, 1U << HOLD_MERGED_LANE);
        if (outcome == DONE && done % ABSORPTIONS_A_LOOK == 0)
            outcome = omi_fail_if_late(writer);
    }
    if (outcome != as_outcome(OMSHM_ECORRUPT))
        omi_heap_hint(heap);
    return outcome;
}

enum outcome omi_lane_visit(struct writer *writer, struct root *root, unsigned lane)
{
    struct heap heap;
    enum outcome outcome = lock_lane(writer, root, lane, &heap);
    if (outcome == DONE)
        outcome = omi_lane_catch_up(&heap, root);
    omi_lock_release(writer, LANE_ROLES);
    return can_do_without(writer, root, outcome) ? DONE : outcome;
}

void omi_lane_pass_over(struct writer *writer, uint32_t owner)
{
    omshm *om = attachment_of(writer);
    if (queue_writer(writer)->lanes_passed++ % PASSES_A_PROBE == 0)
        omi_recover_if_dead(om, slot_of_owner(om, owner));
}
