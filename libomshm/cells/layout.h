/*
 * The stored layout of the cells, and nothing else. Any change here is a new format version.
 *
 * Bytes of any length lie in a chain of cells (base/bits.h), so any free cell serves any record. A
 * cell is *out* if it is in a record, a queue or one of a slot's two chains, and the map has its
 * bit set. Cell 0 is never used, and has its bit set too. The header counts those that are out,
 * under the pool lock.
 *
 * max_bytes limits the cells that are out. A record's new data is written before its old data is
 * freed, so a slot may *borrow* that many cells beyond the limit. It then holds at least as many
 * until it has repaid them.
 */
#ifndef OMSHM_CELLS_LAYOUT_H
#define OMSHM_CELLS_LAYOUT_H

#include "segment/view.h"

enum { REGION_CELLS = 7, REGION_CELL_LINKS, REGION_CELL_MAP, REGION_CELL_SLOTS };

/* One for each writer slot. It changes only as that slot's own chains do (engine/pool.h). */
struct cell_slot {
    alignas(64) word64 stock; /* chain of cells from the map, in the order of their addresses */
    word64 freed;             /* chain of cells from records, on their way back to the map */
    word64 loan;
    word64 trades;                 /* raised whenever cells come from the map or go back */
    word64 next_stock, next_freed; /* what the chains become if the update under way commits */
};

static_assert(sizeof(struct cell_slot) == 64 && offsetof(struct cell_slot, next_stock) == 32,
              "cell slot layout");

static ALWAYS_INLINE char *cell_at(const struct view *view, uint32_t cell)
{
    return (char *)view->arrays[REGION_CELLS].start + (size_t)cell * CELL_BYTES;
}

static ALWAYS_INLINE word32 *cell_links_of(const struct view *view)
{
    return view->arrays[REGION_CELL_LINKS].start;
}

static ALWAYS_INLINE word64 *cell_map_of(const struct view *view)
{
    return view->arrays[REGION_CELL_MAP].start;
}

static ALWAYS_INLINE struct cell_slot *cell_slots_of(const struct view *view)
{
    return view->arrays[REGION_CELL_SLOTS].start;
}

static inline uint64_t cells_for(uint64_t bytes)
{
    return (bytes + CELL_BYTES - 1) / CELL_BYTES;
}

/* How many may be out, loans aside. */
static inline uint64_t cells_allowed(const omshm *om)
{
    uint64_t max_bytes = om->identity.max_bytes;
    return min64(max_bytes != 0 ? max_bytes / CELL_BYTES : UINT64_MAX, CELL_LIMIT / 2);
}

/* The same, with those that elements took when they were put back. */
static inline uint64_t cells_at_most(const omshm *om)
{
    return cells_allowed(om) + LOAD(&om->header->cells_overdrawn);
}

/* Those that max_bytes limits. Exact under the pool lock. */
static inline uint64_t cells_counted(const omshm *om)
{
    uint64_t out = LOAD(&om->header->cells_out);
    return out - min64(LOAD(&om->header->cells_lent), out);
}

static inline bool is_overdrawn(const omshm *om)
{
    return LOAD(&om->header->cells_overdrawn) != 0 && cells_counted(om) > cells_allowed(om);
}

#endif
