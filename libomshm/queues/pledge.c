#include "queues/pledge.h"

#include "engine/lock.h"
#include "engine/recover.h"

static bool has_committed(const struct view *view, const struct queue_slot *slot)
{
    uint32_t lane = LOAD(&slot->lanes[0]);
    return lane < lanes_within(view) && LOAD(&lanes_of(view)[lane].state) == LOAD(&slot->awaited);
}

uint64_t omi_pledged_count(const struct view *view, const struct queue_slot *slot, enum pledge kind)
{
    uint64_t pledge = LOAD(&slot->pledge);
    bool is_due = (pledge & 3) == kind && has_committed(view, slot);
    return max64(is_due ? pledge >> PLEDGE_SHIFT : 0, LOAD(&slot->counts[kind == PLEDGE_POP]));
}

omi_status omi_heap_repair(struct writer *heir)
{
    struct queue_slot *slot = queue_slot_of(heir);
    struct stacks stacks = stacks_of(heir->view, QUEUE_PLAIN);
    uint64_t pledge = LOAD(&slot->pledge);
    if ((pledge | LOAD(&slot->redo)) == 0)
        return OMSHM_OK;
    if (!lock_is_held(heir, HOLD_LANE))
        return omi_fail_repair(heir);
    omi_heap_redo(&stacks, slot);
    if (pledge != 0 && has_committed(heir->view, slot))
        pledge_keep(heir, pledge);
    pledge_end(heir);
    return stacks.strayed ? omi_fail_repair(heir) : OMSHM_OK;
}
