/*
 * Reading and writing the bytes of a chain of cells. Neighbouring cells are copied as one.
 *
 * A reader may race with the cells' reuse. It then gets arbitrary bytes or a failure, but never
 * leaves the segment, and its validation discards the result.
 */
#ifndef OMSHM_CELLS_CURSOR_H
#define OMSHM_CELLS_CURSOR_H

#include "cells/layout.h"

struct cursor {
    char *cells;         /* of a view or of a copy */
    const word32 *links; /* likewise */
    uint32_t count;      /* of the cells that may be touched */
    uint32_t cell;
    uint32_t offset; /* within that, up to CELL_BYTES */
};

static inline struct cursor cursor_at(const struct view *view, uint32_t cell, uint32_t offset)
{
    return (struct cursor){cell_at(view, 0), cell_links_of(view), cells_within(view), cell, offset};
}

/* These pass so many bytes. False if the chain strays, and for the last if the bytes differ. */
bool omi_cursor_skip(struct cursor *cursor, size_t size);
bool omi_cursor_write(struct cursor *cursor, const void *in, size_t size);
bool omi_cursor_read(struct cursor *cursor, void *out, size_t size);
bool omi_cursor_matches(struct cursor *cursor, const void *in, size_t size);

/* Whether the chain's next `count` cells from this one on are neighbours. */
static inline bool cells_are_a_run(const struct view *view, uint32_t cell, uint64_t count)
{
    if (cell + count > cells_within(view))
        return false;
    for (const word32 *links = cell_links_of(view); count > 1; count--, cell++)
        if (LOAD(&links[cell]) != cell + 1)
            return false;
    return true;
}

/* Keeps plain stores to cells behind the store that took those from their last record. */
static ALWAYS_INLINE void writes_begin(void)
{
    CRASH_POINT();
    atomic_thread_fence(memory_order_release);
}

/* Keeps plain loads from cells ahead of the loads that validate them. */
static ALWAYS_INLINE void reads_done(void)
{
    atomic_thread_fence(memory_order_acquire);
}

#endif
