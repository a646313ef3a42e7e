/*
 * Free cells. A writer takes them from its slot's stock and frees them into its slot, with no lock.
 * They come from the map and go back to it in batches, which puts neighbours together again.
 */
#ifndef OMSHM_CELLS_STOCK_H
#define OMSHM_CELLS_STOCK_H

#include "base/error.h"
#include "cells/layout.h"
#include "engine/writer.h"

#define LARGE_CELLS THRESHOLD(32U, 3U) /* so many are filled before any lock is taken */

static ALWAYS_INLINE struct cell_slot *cell_slot_of(const struct writer *writer)
{
    return &cell_slots_of(writer->view)[writer->owner - 1];
}

static inline uint64_t cells_held(const struct cell_slot *slot)
{
    return (uint64_t)chain_count(LOAD(&slot->stock)) + chain_count(LOAD(&slot->freed));
}

static inline omi_status fail_cells(const omshm *om)
{
    return FAIL(OMSHM_ECORRUPT, name_of(om), "a chain of cells is damaged (I12)");
}

/* The slot's chain from which to take so many cells, to replace `old` others; or NULL. */
static ALWAYS_INLINE word64 *chain_to_take(struct cell_slot *slot, uint64_t count, uint64_t old)
{
    if (UNLIKELY(LOAD(&slot->loan) > old))
        return NULL;
    if (chain_count(LOAD(&slot->freed)) == count) /* which cuts no run, and is still in the cache */
        return &slot->freed;
    return chain_count(LOAD(&slot->stock)) >= count ? &slot->stock : NULL;
}

/*
 * Makes chain_to_take() succeed. NO_CELLS if max_bytes is in the way, and then *missing says by how
 * many cells. What the writer has freed stays in its slot until it is enough.
 */
enum outcome omi_cells_supply(struct writer *writer, uint64_t count, uint64_t old,
                              uint64_t *missing);

/* The same whatever max_bytes says, for an element that has been within it. */
enum outcome omi_cells_overdraw(struct writer *writer, uint64_t count);

/* Returns what the writer's slot holds too much of, or tops it up, unless that takes a wait. */
void omi_cells_tidy(struct writer *writer);

/* In all slots together. They take no lock. */
uint64_t omi_cells_held(const struct view *view);
uint64_t omi_cells_trades(const struct view *view);

/* Cells that stay in other slots, and a number that names the turn of the slot with the most. */
struct out_of_reach {
    uint64_t cells, mark;
};

/*
 * Returns to the map what other slots hold, and waits for none. Unless `from_all`, it spares what a
 * living writer is about to use.
 */
struct out_of_reach omi_cells_collect(struct writer *writer, bool from_all);

/*
 * Adds memory while more than this share of the cells is out, but for a few MB at most. It widens
 * their room likewise, so that no put needs the grow lock while the capacity is being doubled.
 */
omi_status omi_cells_grow_ahead(struct writer *writer, unsigned percent);

#endif
