/*
 * A purse is a private copy of the slot's two chains of free cells. An update takes cells from it
 * and gives cells to it, and its commit makes the copy the slot's own.
 */
#ifndef OMSHM_QUEUES_PURSE_H
#define OMSHM_QUEUES_PURSE_H

#include "cells/stock.h"
#include "engine/journal.h"

struct purse {
    uint64_t stock, freed;
};

static ALWAYS_INLINE struct purse purse_of(const struct writer *writer)
{
    const struct cell_slot *slot = cell_slot_of(writer);
    return (struct purse){LOAD(&slot->stock), LOAD(&slot->freed)};
}

/* The chain from which to take so many cells, or NULL. Freed ones may still be in the cache. */
static inline uint64_t *purse_chain(const struct writer *writer, struct purse *purse,
                                    uint64_t count)
{
    uint64_t *chain = chain_count(purse->freed) >= count ? &purse->freed : &purse->stock;
    return chain_count(*chain) >= count && LOAD(&cell_slot_of(writer)->loan) == 0 ? chain : NULL;
}

/* Drops a chain's first `count` cells. The last of them is within the view. */
static inline void chain_drop(const struct view *view, uint64_t *chain, uint32_t last,
                              uint64_t count)
{
    *chain = pair_make(LOAD(&cell_links_of(view)[last]), chain_count(*chain) - (uint32_t)count);
}

/* The link of a chain's last cell means nothing until the commit. False if that cell strays. */
static inline bool purse_give(struct writer *writer, struct purse *purse, uint32_t first,
                              uint32_t last, uint64_t count)
{
    if (last == 0 || last >= cells_within(writer->view))
        return false;
    STORE(&cell_links_of(writer->view)[last], chain_first(purse->freed));
    purse->freed = pair_make(first, chain_count(purse->freed) + (uint32_t)count);
    writer->needs_tidying |= chain_count(purse->freed) > writer->cell_batch;
    return true;
}

/* Call before the commit. It asks for a top-up once, as the slot falls below half of a batch. */
static inline void note_if_running_low(struct writer *writer, struct purse purse)
{
    uint64_t low = writer->cell_batch / 2;
    if (cells_held(cell_slot_of(writer)) >= low &&
        chain_count(purse.stock) + chain_count(purse.freed) < low)
        writer->needs_tidying = writer->runs_low = true;
}

/* For an update that commits with a journal. It adds one entry for each chain that has changed. */
static inline void journal_add_purse(struct journal *journal, const struct writer *writer,
                                     struct purse purse)
{
    struct cell_slot *slot = cell_slot_of(writer);
    if (purse.stock != LOAD(&slot->stock))
        journal_add_in(journal, REGION_CELL_SLOTS, &slot->stock, purse.stock);
    if (purse.freed != LOAD(&slot->freed))
        journal_add_in(journal, REGION_CELL_SLOTS, &slot->freed, purse.freed);
}

#endif
