/* Writing data into free cells, where it becomes an element's body or a name with the commit. */
#ifndef OMSHM_QUEUES_BODIES_H
#define OMSHM_QUEUES_BODIES_H

#include "engine/turn.h"
#include "queues/blocks.h"
#include "queues/purse.h"

/* It outlasts an attempt, so that large data is copied once. */
struct packing {
    omshm_bytes data;

    /* Zeros at first: */
    uint64_t chain, trades; /* the slot's, when the data went into that chain's first cells */
    uint32_t last_cell;
};

/* Writes the data after `offset` bytes of cells that it takes from the purse; or NO_CELLS. */
enum outcome omi_pack(struct writer *writer, struct packing *packing, uint32_t offset,
                      struct purse *purse);

static inline enum outcome body_pack(struct writer *writer, struct packing *packing,
                                     struct purse *purse)
{
    return omi_pack(writer, packing, sizeof(struct body), purse);
}

/* Completes a body, and returns its element's value. */
static inline uint64_t body_stamp(const struct view *view, const struct packing *packing,
                                  uint64_t stamp)
{
    uint32_t cell = chain_first(packing->chain);
    *(struct body *)(void *)cell_at(view, cell) =
        (struct body){stamp, (uint32_t)packing->data.size, packing->last_cell};
    return pair_make(cell, stamp & STAMP_MASK);
}

/*
 * For an attempt that has returned NO_CELLS: finds it *cells and runs it again, until it is over.
 * Its patience starts afresh whenever *progress has changed.
 */
omi_status omi_attempt_with_cells(struct writer *writer, attempt_function *attempt, void *argument,
                                  const uint64_t *cells, const size_t *progress);

#endif
