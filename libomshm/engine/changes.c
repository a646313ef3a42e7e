#include "engine/changes.h"

#include "engine/recover.h"
#include "engine/turn.h"

void omi_note_changes(const struct view *view, unsigned pool, uint64_t first, uint64_t count)
{
    uint32_t unit = changes_unit(view->om, pool);
    uint8_t round = (uint8_t)LOAD(&view->header->round);
    if (unit == 0 || round == 0 || count == 0)
        return;
    unsigned shift = (unsigned)__builtin_ctz(unit);
    for (uint64_t at = first >> shift; at <= (first + count - 1) >> shift; at++)
        STORE(&changes_of(view, pool)[at], round);
}

void omi_note_change_at(const struct view *view, unsigned region, uint64_t offset)
{
    const struct region_plan *plan = &view->om->geometry.plans[region];
    if (is_planned(plan) && plan->scale < POOL_LIMIT && plan->sharers <= CHUNK)
        omi_note_changes(view, plan->scale, offset / plan->element_bytes * max64(plan->sharers, 1),
                         1);
}

uint64_t omi_round_open(struct writer *writer)
{
    struct header *header = writer->header;
    STORE(&writer->slot->is_copying, 1);
    STORE(&header->gate, LOAD(&header->gate) | GATE_NOTING);
    RAISE(&header->rounds, 1);
    STORE(&header->round, (uint32_t)(LOAD(&header->rounds) % ROUND_CYCLE) + 1);
    return LOAD(&header->rounds);
}

static struct slot *find_copier(const omshm *om)
{
    struct active_slots active = active_slots_begin(om);
    struct slot *slot;
    while ((slot = active_slots_next(&active)) != NULL && !LOAD(&slot->is_copying))
        continue;
    return slot;
}

/* The caller holds the gate's lock. */
static void end_noting_if_idle(struct writer *writer)
{
    if (find_copier(attachment_of(writer)) != NULL)
        return;
    STORE(&writer->header->round, 0);
    STORE(&writer->header->gate, LOAD(&writer->header->gate) & ~GATE_NOTING);
}

static enum outcome try_end_noting(struct writer *writer, void *unused)
{
    (void)unused;
    enum outcome outcome = omi_gate_lock(writer);
    if (outcome == DONE)
        end_noting_if_idle(writer);
    return outcome;
}

void omi_rounds_leave(struct writer *writer)
{
    STORE(&writer->slot->is_copying, 0);
    if (lock_is_held(writer, HOLD_GATE))
        end_noting_if_idle(writer);
    else
        omi_rounds_end_if_idle(writer);
}

void omi_rounds_end_if_idle(struct writer *writer)
{
    omshm *om = attachment_of(writer);
    if ((LOAD(&om->header->gate) & GATE_NOTING) == 0)
        return;
    for (struct slot *slot; (slot = find_copier(om)) != NULL;)
        if (!omi_recover_if_dead(om, slot))
            return;
    attempt_briefly(writer, try_end_noting, NULL);
}
