/*
 * A push or a pop commits with one store of its lane's state. Before that its writer *pledges* what
 * its counter and its free cells are then to become, and a repair goes by the pledge.
 */
#ifndef OMSHM_QUEUES_PLEDGE_H
#define OMSHM_QUEUES_PLEDGE_H

#include "queues/heap.h"

/* Returns PLEDGE_CELLS, or 0 if the purse is as the slot has it. */
static ALWAYS_INLINE uint64_t pledge_cells(struct writer *writer, struct purse purse)
{
    struct cell_slot *cells = cell_slot_of(writer);
    if (purse.stock == LOAD(&cells->stock) && purse.freed == LOAD(&cells->freed))
        return 0;
    STORE(&cells->next_stock, purse.stock);
    STORE(&cells->next_freed, purse.freed);
    note_if_running_low(writer, purse);
    return PLEDGE_CELLS;
}

/* `kind` is an enum pledge, with PLEDGE_CELLS or without. Returns the pledge. */
static ALWAYS_INLINE uint64_t pledge_make(const struct writer *writer, uint64_t state,
                                          uint64_t kind)
{
    struct queue_slot *slot = queue_slot_of(writer);
    uint64_t pledge = (LOAD(&slot->counts[(kind & 3) == PLEDGE_POP]) + 1) << PLEDGE_SHIFT | kind;
    STORE(&slot->awaited, state);
    STORE(&slot->pledge, pledge);
    return pledge;
}

static ALWAYS_INLINE void pledge_keep(const struct writer *writer, uint64_t pledge)
{
    if (pledge & PLEDGE_CELLS) {
        struct cell_slot *cells = cell_slot_of(writer);
        STORE(&cells->stock, LOAD(&cells->next_stock));
        STORE(&cells->freed, LOAD(&cells->next_freed));
    }
    STORE(&queue_slot_of(writer)->counts[(pledge & 3) == PLEDGE_POP], pledge >> PLEDGE_SHIFT);
}

static ALWAYS_INLINE void pledge_end(const struct writer *writer)
{
    STORE(&queue_slot_of(writer)->pledge, 0);
}

static ALWAYS_INLINE void commit_state(const struct heap *heap, uint64_t state, uint64_t kind)
{
    uint64_t pledge = pledge_make(heap->writer, state, kind);
    STORE(&heap->lane->state, state);
    pledge_keep(heap->writer, pledge);
    pledge_end(heap->writer);
}

/* The slot's pushes or pops, with one that has committed but is not yet counted. */
uint64_t omi_pledged_count(const struct view *view, const struct queue_slot *slot,
                           enum pledge kind);

/* Finishes the push, pop or step of a dead writer, whose locks the heir has. */
omi_status omi_heap_repair(struct writer *heir);

#endif
