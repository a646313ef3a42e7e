#include "cells/cursor.h"

#include <string.h>

/* Passes up to *size bytes that lie side by side, and says how many. NULL if the chain strays. */
static ALWAYS_INLINE char *pass_run(struct cursor *cursor, size_t *size)
{
    uint64_t cell = cursor->cell;
    uint64_t offset = cursor->offset;
    if (offset == CELL_BYTES && cell < cursor->count) {
        cell = LOAD(&cursor->links[cell]);
        offset = 0;
    }
    uint64_t start = cell * CELL_BYTES + offset;
    uint64_t last = min64((start + *size - 1) / CELL_BYTES, cursor->count);
    while (cell < last && LOAD(&cursor->links[cell]) == cell + 1)
        cell++;
    *size = min64(*size, (cell + 1) * CELL_BYTES - start);
    cursor->cell = (uint32_t)cell;
    cursor->offset = (uint32_t)(start + *size - cell * CELL_BYTES);
    return cell < cursor->count ? cursor->cells + start : NULL;
}

enum action { SKIP, WRITE, READ, COMPARE };

static ALWAYS_INLINE bool act(struct cursor *cursor, enum action action, char *out, const char *in,
                              size_t size)
{
    for (size_t done = 0, part; done < size; done += part) {
        part = size - done;
        char *bytes = pass_run(cursor, &part);
        if (bytes == NULL || (action == COMPARE && memcmp(bytes, in + done, part) != 0))
            return false;
        if (action == READ)
            memcpy(out + done, bytes, part);
        if (action == WRITE)
            memcpy(bytes, in + done, part);
    }
    return true;
}

bool omi_cursor_skip(struct cursor *cursor, size_t size)
{
    return act(cursor, SKIP, NULL, NULL, size);
}

bool omi_cursor_write(struct cursor *cursor, const void *in, size_t size)
{
    return act(cursor, WRITE, NULL, in, size);
}

bool omi_cursor_read(struct cursor *cursor, void *out, size_t size)
{
    return act(cursor, READ, out, NULL, size);
}

bool omi_cursor_matches(struct cursor *cursor, const void *in, size_t size)
{
    return act(cursor, COMPARE, NULL, in, size);
}
