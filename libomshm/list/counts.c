#include "list/counts.h"

#include "list/arrays.h"

/* 1 if the slot's update has committed but not yet raised its counter, as after a death. */
static uint64_t uncounted(const omshm *om, struct slot *slot, enum intent_kind kind,
                          uint64_t counter)
{
    const struct view *view = view_newest(om);
    uint64_t intent = LOAD(&slot->intent);
    if (intent_kind(intent) != kind || !intent_uncounted(intent, counter) ||
        !view_has_index(view, pair_low(intent)))
        return 0;
    return position_is_live(LOAD(&positions_of(view)[pair_low(intent)])) == (kind == INTENT_INSERT);
}

static void add_slots(const omshm *om, omshm_stats *stats)
{
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        struct slot *slot = &om->slots[i];
        uint64_t deletes = LOAD(&list_slot(slot)->deletes);
        uint64_t inserts = LOAD(&list_slot(slot)->inserts);
        stats->deletes += deletes + uncounted(om, slot, INTENT_DELETE, deletes);
        stats->inserts += inserts + uncounted(om, slot, INTENT_INSERT, inserts);
        stats->label_writes += LOAD(&list_slot(slot)->label_writes);
        stats->sets += LOAD(&list_slot(slot)->sets);
    }
    stats->label_writes += stats->inserts;
    /* While calls are under way the slots are seen at different times. */
    stats->items = min64(stats->inserts - min64(stats->deletes, stats->inserts), stats->capacity);
}

void omi_list_stat(const omshm *om, omshm_stats *stats)
{
    const struct list_header *list = list_header(om->header);
    uint64_t unused = chain_count(LOAD(&list->spare)) + chain_count(LOAD(&list->resting));
    uint64_t made = LOAD(&list->fresh_group) - 1;
    stats->groups = made - min64(unused, made);
    stats->splits = LOAD(&list->splits);
    stats->merges = LOAD(&list->merges);
    stats->rebalances = LOAD(&list->rebalances);
    stats->deferred = omi_list_ghosts(om);
    add_slots(om, stats);
}

uint64_t omi_list_ghosts(const omshm *om)
{
    uint64_t ghosts = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        ghosts += chain_count(LOAD(&list_slot(&om->slots[i])->limbo));
    return ghosts;
}

/*
 * The inserts are loaded first and the deletes last, so all that counts took room at one instant
 * between them.
 */
uint64_t omi_list_occupied(const omshm *om)
{
    uint64_t count = 0;
    for (uint32_t i = 0; i < slots_used(om); i++) {
        uint64_t inserts = LOAD(&list_slot(&om->slots[i])->inserts);
        count += inserts + uncounted(om, &om->slots[i], INTENT_INSERT, inserts);
    }
    count += omi_list_ghosts(om);
    for (uint32_t i = 0; i < slots_used(om); i++)
        count -= LOAD(&list_slot(&om->slots[i])->deletes);
    return count < LOAD(&om->header->fresh_index) ? count : 0; /* below zero, or damaged */
}
