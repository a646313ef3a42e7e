#include "queues/lanes.h"

#include "engine/recover.h"
#include "segment/liveness.h"

#define ABSORPTIONS_A_TURN THRESHOLD(64U, 2U)
#define PASSES_A_PROBE THRESHOLD(64U, 2U)

/* The root is looked at last: if it still stands, all that was read of its members is true. */
static enum outcome absorb_next(struct heap *heap, struct root *root)
{
    struct writer *writer = heap->writer;
    const struct view *view = writer->view;
    uint32_t end = lanes_within(view);
    uint32_t reach = intake_reach(LOAD(&heap->lane->intake));
    uint32_t member =
        reach < end ? entry_next(LOAD(&heads_of(view)[reach != 0 ? reach : root->index].entry)) : 0;
    if (member == 0 || member == root->index || member + root->width > end)
        return root_stands(view, root) ? omi_fail_member(view) : AGAIN;
    uint32_t lane = member + (uint32_t)(heap->lane - lanes_of(view)) - root->index;
    struct heap source;
    enum outcome outcome = lock_heap(writer, HOLD_MERGED_LANE, lane, root->kind, &source);
    if (outcome != DONE || (outcome = omi_bonds_help(view)) != DONE)
        return outcome;
    if (!root_stands(view, root))
        return AGAIN;
    heap->stacks = source.stacks; /* which may have newer cells and stamps */
    reach = intake_reach(LOAD(&source.lane->intake));
    if (bond_kind(LOAD(&heads_of(view)[member].bond)) != BOND_CHILD ||
        (reach != 0 ? reach : member) == intake_reach(LOAD(&heap->lane->intake)))
        return root_stands(view, root) ? omi_fail_member(view) : AGAIN;
    outcome = heap_settle(&source);
    return outcome == DONE ? omi_heap_absorb(heap, &source, reach != 0 ? reach : member) : outcome;
}

enum outcome omi_lane_catch_up(struct heap *heap, struct root *root)
{
    enum outcome outcome = DONE;
    for (unsigned done = 0; outcome == DONE && lags(heap->lane, root); done++) {
        outcome = done < ABSORPTIONS_A_TURN ? absorb_next(heap, root) : AGAIN;
        omi_lock_release(heap->writer, 1U << HOLD_MERGED_LANE);
    }
    if (!is_failure(outcome))
        omi_heap_hint(heap);
    return outcome;
}

void omi_lane_pass_over(struct writer *writer, uint32_t owner)
{
    omshm *om = attachment_of(writer);
    if (writer->lanes_passed++ % PASSES_A_PROBE != 0 || owner - 1 >= SLOT_COUNT)
        return;
    uint64_t token = LOAD(&om->slots[owner - 1].owner);
    if (token != 0 && token != om->token && omi_liveness(om, token) == DEAD)
        omi_recover(om, &om->slots[owner - 1], token);
}
