/*
 * Reading and writing the bytes of a chain of cells. Neighbouring cells are copied as one.
 *
 * A reader may race with the cells' reuse. It then gets arbitrary bytes or a failure, but never
 * leaves the segment, and its validation discards the result.
 */
#ifndef OMSHM_CELLS_CURSOR_H
#define OMSHM_CELLS_CURSOR_H

#include "cells/layout.h"

#include <string.h>

struct cursor {
    char *cells;         /* of a view or of a copy */
    const word32 *links; /* likewise; NULL if the chain is known to be one run of neighbours */
    uint32_t count;      /* of the cells that may be touched */
    uint32_t cell;
    uint32_t offset; /* within that, up to CELL_BYTES */
};

static ALWAYS_INLINE struct cursor cursor_at(const struct view *view, uint32_t cell, bool is_run)
{
    return (struct cursor){cell_at(view, 0), is_run ? NULL : cell_links_of(view),
                           cells_within(view), cell, 0};
}

/* Passes up to *size bytes that lie side by side, and says how many. NULL if the chain strays. */
static ALWAYS_INLINE char *cursor_pass(struct cursor *cursor, size_t *size)
{
    uint64_t cell = cursor->cell;
    if (UNLIKELY(cell >= cursor->count))
        return NULL;
    if (cursor->links != NULL && cursor->offset == CELL_BYTES) {
        cell = LOAD(&cursor->links[cell]);
        cursor->offset = 0;
    }
    uint64_t start = cell * CELL_BYTES + cursor->offset;
    uint64_t last = (start + *size - 1) / CELL_BYTES;
    if (cursor->links != NULL) {
        while (cell < min64(last, cursor->count) && LOAD(&cursor->links[cell]) == cell + 1)
            cell++;
        last = cell;
        *size = min64(*size, (last + 1) * CELL_BYTES - start);
    }
    cursor->cell = (uint32_t)last;
    cursor->offset = (uint32_t)(start + *size - last * CELL_BYTES);
    return LIKELY(last < cursor->count) ? cursor->cells + start : NULL;
}

enum cursor_action { CURSOR_READ, CURSOR_WRITE, CURSOR_COMPARE, CURSOR_SKIP };

/* `out` is for a read, and `in` for the next two. False if the chain strays or the bytes differ. */
static ALWAYS_INLINE bool cursor_act(struct cursor *cursor, enum cursor_action action, char *out,
                                     const char *in, size_t size)
{
    for (size_t done = 0, part; done < size; done += part) {
        part = size - done;
        char *bytes = cursor_pass(cursor, &part);
        if (bytes == NULL || (action == CURSOR_COMPARE && memcmp(bytes, in + done, part) != 0))
            return false;
        if (action == CURSOR_READ)
            memcpy(out + done, bytes, part);
        if (action == CURSOR_WRITE)
            memcpy(bytes, in + done, part);
    }
    return true;
}

/* Call reads_done() between the last of these and the loads that validate them. */
static ALWAYS_INLINE bool cursor_read(struct cursor *cursor, void *out, size_t size)
{
    return cursor_act(cursor, CURSOR_READ, out, NULL, size);
}

static ALWAYS_INLINE bool cursor_matches(struct cursor *cursor, const void *in, size_t size)
{
    return cursor_act(cursor, CURSOR_COMPARE, NULL, in, size);
}

static ALWAYS_INLINE bool cursor_skip(struct cursor *cursor, size_t size)
{
    return cursor_act(cursor, CURSOR_SKIP, NULL, NULL, size);
}

static ALWAYS_INLINE void reads_done(void)
{
    atomic_thread_fence(memory_order_acquire);
}

/* The fence keeps the bytes behind the store that took these cells from their last record. */
static ALWAYS_INLINE bool cursor_write(struct cursor *cursor, const void *in, size_t size)
{
    CRASH_POINT();
    atomic_thread_fence(memory_order_release);
    return cursor_act(cursor, CURSOR_WRITE, NULL, in, size);
}

#endif
