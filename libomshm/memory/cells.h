/*
 * Cells: memory of 64 bytes each, from which records and queues make all that they store. A chain
 * of cells holds bytes of any length, so any free cell serves any purpose. The links lie apart from
 * the cells, so neighbouring cells are one run of bytes. Their quota is max_bytes.
 */
#ifndef OMSHM_MEMORY_CELLS_H
#define OMSHM_MEMORY_CELLS_H

#include "memory/pool.h"
#include "memory/quota.h"

/* ---- The stored layout. Cell 0 is never used, and stays zeros. ---- */

#define CELL_BYTES 64U
#define CELLS_A_CHANGE 4U
#define MOST_CELLS (UINT64_C(1) << 31) /* that may be charged */

enum { STRUCTURE_CELLS = 1, POOL_CELLS = 3 };
enum { REGION_CELLS = 16, REGION_CELL_LINKS, REGION_CELL_MAP };

extern const struct structure omi_cells;
extern const struct pool_plan omi_cell_pool;

#define FEATURES_WITH_BYTES (OMSHM_RECORDS | OMSHM_QUEUES)

/* Any other segment has cells only for the names of its lists, and no max_bytes. */
static inline bool has_bytes(const omshm *om)
{
    return (om->features & FEATURES_WITH_BYTES) != 0;
}

static ALWAYS_INLINE char *cell_at(const struct view *view, uint32_t cell)
{
    return (char *)view->regions[REGION_CELLS] + (size_t)cell * CELL_BYTES;
}

static ALWAYS_INLINE word32 *cell_links_of(const struct view *view)
{
    return view->regions[REGION_CELL_LINKS];
}

static inline uint64_t cells_for(uint64_t bytes)
{
    return (bytes + CELL_BYTES - 1) / CELL_BYTES;
}

static ALWAYS_INLINE uint32_t cells_within(const struct view *view)
{
    return (uint32_t)view->sizes[POOL_CELLS];
}

/* The cell is within the view, here and in the next. */
static ALWAYS_INLINE uint32_t cell_after(const struct view *view, uint32_t cell)
{
    return link_follow(cell, LOAD(&cell_links_of(view)[cell]));
}

static ALWAYS_INLINE void cell_link(const struct view *view, uint32_t cell, uint32_t next)
{
    note_change(view, POOL_CELLS, cell);
    STORE(&cell_links_of(view)[cell], link_to(cell, next));
}

static inline uint64_t cells_allowed(uint64_t max_bytes)
{
    return min64(max_bytes != 0 ? max_bytes / CELL_BYTES : UINT64_MAX, MOST_CELLS);
}

static inline void cells_set_limit(struct header *header, uint64_t max_bytes)
{
    STORE(&header->max_bytes, max_bytes);
    STORE(&header->pools[POOL_CELLS].limit, cells_allowed(max_bytes));
}

static inline omi_status fail_cells(const omshm *om)
{
    return FAIL(OMSHM_ECORRUPT, name_of(om), "a chain of cells is damaged (I12)");
}

/* ---- Taking and freeing ---- */

/*
 * A private copy of the slot's cache of cells. An update takes cells from it and gives cells to it,
 * and its journal makes the copy the slot's own.
 */
struct cell_cache {
    uint64_t ready, freed;
    uint64_t taken, given; /* by this update */
};

/* The turn has taken a lock or passed the gate. */
static ALWAYS_INLINE struct cell_cache cell_cache_of(const struct writer *writer)
{
    const struct cache *cache = &writer->slot->caches[POOL_CELLS];
    return (struct cell_cache){LOAD(&cache->ready), LOAD(&cache->freed), 0, 0};
}

/* Whether the slot has the credit for so many more cells. */
static ALWAYS_INLINE bool cells_are_covered(const struct writer *writer,
                                            const struct cell_cache *cache, uint64_t count)
{
    return LIKELY(credit_of(&writer->slot->caches[POOL_CELLS]) >= (int64_t)(cache->taken + count));
}

/*
 * The chain from which to take so many cells, or NULL. Freed ones may still be in the processor's
 * cache, but taking only some of them would cut their runs.
 */
static ALWAYS_INLINE uint64_t *cell_cache_source(struct cell_cache *cache, uint64_t count,
                                                 bool may_cut)
{
    if (may_cut ? chain_count(cache->freed) >= count : chain_count(cache->freed) == count)
        return &cache->freed;
    return chain_count(cache->ready) >= count ? &cache->ready : NULL;
}

/* Takes that chain's first `count` cells. The last of them is within the view. */
static ALWAYS_INLINE void cell_cache_take(const struct view *view, struct cell_cache *cache,
                                          uint64_t *source, uint32_t last, uint64_t count)
{
    *source = pair_make(cell_after(view, last), chain_count(*source) - (uint32_t)count);
    cache->taken += count;
}

/* Gives a chain. False if its last cell strays. */
static ALWAYS_INLINE bool cell_cache_give(const struct view *view, struct cell_cache *cache,
                                          uint32_t first, uint32_t last, uint64_t count)
{
    if (UNLIKELY(!view_has(view, POOL_CELLS, last)))
        return false;
    if (chain_count(cache->freed) != 0)
        cell_link(view, last, chain_first(cache->freed));
    else /* for the next update of this size */
        prefetch_to_read(cell_links_of(view), last * sizeof(word32));
    cache->freed = pair_make(first, chain_count(cache->freed) + (uint32_t)count);
    cache->given += count;
    return true;
}

/* Has the writer fetch cells once its update is over, ahead of need. */
static inline void ask_for_cells(struct writer *writer)
{
    writer->needs_tidying = true;
    writer->locals[STRUCTURE_CELLS][0] = true;
}

/*
 * Adds up to three entries. It asks for more cells as the slot falls below half of a batch. The
 * quota sees only the difference, since an update that needs no credit must not raise `taken`.
 */
static ALWAYS_INLINE void journal_add_cells(struct journal *journal, struct writer *writer,
                                            struct cell_cache cache)
{
    struct cache *own = &journal->slot->caches[POOL_CELLS];
    uint64_t batch = writer->batches[POOL_CELLS];
    if ((cache.taken | cache.given) == 0)
        return;
    writer->trades++;
    if (cache.taken > cache.given)
        journal_raise(journal, &own->taken, cache.taken - cache.given);
    else if (cache.given > cache.taken)
        journal_raise(journal, &own->given, cache.given - cache.taken);
    if (cache.ready != LOAD(&own->ready))
        journal_add(journal, &own->ready, cache.ready);
    if (cache.freed != LOAD(&own->freed))
        journal_add(journal, &own->freed, cache.freed);
    uint64_t left = (uint64_t)chain_count(cache.ready) + chain_count(cache.freed);
    if (cache.given != 0)
        tidy_later_if(writer, chain_count(cache.freed) > batch ||
                                  may_have_sleepers(&pool_of(writer, POOL_CELLS)->room));
    else if (UNLIKELY(left < batch / 2) && left + cache.taken >= batch / 2)
        ask_for_cells(writer);
}

/* What an attempt returns that lacks so many cells, of which `charge` count against max_bytes. */
enum outcome omi_need_cells(struct writer *writer, uint64_t count, uint64_t charge);

/* The two halves of that need's supply. The first returns as omi_quota_acquire() does. */
enum outcome omi_cells_acquire(struct writer *writer, uint64_t charge, enum patience patience);
omi_status omi_cells_fetch(struct writer *writer, uint64_t count);

/* OMSHM_EFULL, after NO_ROOM or BLOCKED from the first. `advice` completes the message. */
omi_status omi_fail_max_bytes(const struct writer *writer, enum outcome outcome, uint64_t charge,
                              const char *advice);

/* Gives a draft's slot 0, whose cache is empty, so many fresh cells and the credit for them. */
bool omi_cells_provide(const struct view *view, uint64_t count);

#endif
