#include "memory/bytes.h"

#include <stdlib.h>

#define SMALLEST_BUFFER 256U

/* ---- Cursors ---- */

/* Passes up to *size bytes that lie side by side, and says how many. NULL if the chain strays. */
static ALWAYS_INLINE char *pass_run(struct cursor *cursor, size_t *size)
{
    const struct view *view = cursor->view;
    uint64_t cell = cursor->cell;
    uint64_t offset = cursor->offset;
    if (offset == CELL_BYTES && cell < cells_within(view)) {
        cell = cell_after(view, (uint32_t)cell);
        offset = 0;
    }
    uint64_t start = cell * CELL_BYTES + offset;
    uint64_t last = min64((start + *size - 1) / CELL_BYTES, cells_within(view));
    uint64_t absent = first_absent(view, POOL_CELLS, cell, min64(last + 1, cells_within(view)));
    last = min64(last, absent);
    for (const word32 *links = cell_links_of(view); cell < last && LOAD(&links[cell]) == 0;)
        cell++;
    *size = min64(*size, (cell + 1) * CELL_BYTES - start);
    cursor->cell = cell < absent ? (uint32_t)cell : UINT32_MAX;
    cursor->offset = (uint32_t)(start + *size - cell * CELL_BYTES);
    return start >= CELL_BYTES && cell < absent ? cell_at(view, 0) + start : NULL;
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
        if (action == WRITE) {
            uint64_t first = (uint64_t)(bytes - cell_at(cursor->view, 0)) / CELL_BYTES;
            note_changes(cursor->view, POOL_CELLS, first, cursor->cell + 1 - first);
            memcpy(bytes, in + done, part);
        }
    }
    return true;
}

bool omi_cursor_skip(struct cursor *cursor, size_t size)
{
    return act(cursor, SKIP, NULL, NULL, size);
}

bool omi_cursor_read(struct cursor *cursor, void *out, size_t size)
{
    return act(cursor, READ, out, NULL, size);
}

/* ---- Reading ---- */

static bool has_bytes_at(const struct view *view, struct blob *blob, size_t offset,
                         omshm_bytes bytes)
{
    struct cursor cursor = blob_cursor(view, blob);
    bool matches =
        omi_cursor_skip(&cursor, offset) && act(&cursor, COMPARE, NULL, bytes.data, bytes.size);
    blob->strayed = cursor.cell >= cells_within(view);
    return matches;
}

bool omi_blob_has_key(const struct view *view, struct blob *blob, omshm_bytes key)
{
    return !blob->strayed && blob->sizes.key == key.size && has_bytes_at(view, blob, 0, key);
}

bool omi_blob_has_data(const struct view *view, struct blob *blob, omshm_bytes data)
{
    return !blob->strayed && blob->sizes.data == data.size &&
           has_bytes_at(view, blob, blob->sizes.key, data);
}

void omi_blob_read_key(const struct view *view, struct blob *blob, char *key)
{
    struct cursor cursor = blob_cursor(view, blob);
    blob->strayed = blob->strayed || !omi_cursor_read(&cursor, key, blob->sizes.key);
}

/* Whether the chain's next `count` cells from this one on are neighbours. */
static bool is_run(const struct view *view, uint32_t cell, uint64_t count)
{
    if (cell == 0 || cell + count > cells_within(view))
        return false;
    for (const word32 *links = cell_links_of(view); count > 1; count--, cell++)
        if (LOAD(&links[cell]) != 0)
            return false;
    return true;
}

bool omi_blob_tally(const struct view *view, const struct blob *blob, struct tally *tally)
{
    uint64_t cells = cells_of(blob->sizes);
    return !blob->strayed && (blob->bytes == NULL || is_run(view, blob->cell, cells)) &&
           omi_tally_chain(view, &omi_cell_pool, pair_make(blob->cell, (uint32_t)cells), tally);
}

/* ---- The caller's copy ---- */

omi_status omi_record_grow(const omshm *om, omshm_record *record, struct sizes sizes)
{
    /* NOLINTNEXTLINE(*NullDereference): a read without a record never asks for room */
    size_t doubled = 2 * record->room;
    size_t room = max64(bytes_of(sizes) + 2, within(doubled, SMALLEST_BUFFER, OMSHM_DATA_MAX));
    void *buffer = realloc(record->buffer, room);
    if (buffer == NULL)
        return FAIL(OMSHM_ENOMEM, name_of(om),
                    "a copy of the record needs %zu bytes of memory in this process", room);
    record->buffer = buffer;
    record->room = room;
    record_show(record, (struct sizes){0, 0});
    return OMSHM_OK;
}

enum outcome omi_record_prepare(struct writer *writer, omshm_record *record, struct sizes sizes)
{
    if (LIKELY(record_has_room(record, sizes)))
        return DONE;
    omi_lock_release(writer, writer->holding);
    enum outcome outcome = as_outcome(omi_record_grow(attachment_of(writer), record, sizes));
    return outcome == DONE ? AGAIN : outcome;
}

void omshm_record_free(omshm_record *record)
{
    if (record == NULL)
        return;
    free(record->buffer);
    *record = (omshm_record)OMSHM_RECORD_INIT;
}

/* ---- Writing ---- */

/* Returns the last cell, or 0 if the chain strays. */
static uint32_t fill_cells(const struct view *view, uint32_t first, const struct blob_draft *draft)
{
    uint64_t header = pair_make((uint32_t)draft->key.size, (uint32_t)draft->data.size);
    writes_begin();
    if (LIKELY(is_run(view, first, draft->cells))) {
        note_changes(view, POOL_CELLS, first, draft->cells);
        char *to = mempcpy(cell_at(view, first), &(uint64_t){header | BLOB_IS_RUN}, sizeof header);
        if (draft->key.size != 0)
            memcpy(to, draft->key.data, draft->key.size);
        if (draft->data.size != 0)
            memcpy(to + draft->key.size, draft->data.data, draft->data.size);
        return first + (uint32_t)draft->cells - 1;
    }
    if (!view_has(view, POOL_CELLS, first))
        return 0;
    memcpy(cell_at(view, first), &header, sizeof header);
    struct cursor cursor = {view, first, sizeof header};
    return act(&cursor, WRITE, NULL, draft->key.data, draft->key.size) &&
                   act(&cursor, WRITE, NULL, draft->data.data, draft->data.size)
               ? cursor.cell
               : 0;
}

enum outcome omi_blob_write(struct writer *writer, struct blob_draft *draft,
                            struct cell_cache *cache)
{
    if (draft->cells == 0)
        return DONE;
    uint64_t charge = blob_charge(draft);
    uint64_t *source = cell_cache_source(cache, draft->cells, draft->may_cut);
    if (UNLIKELY(source == NULL) || (charge != 0 && !cells_are_covered(writer, cache, charge)))
        return omi_need_cells(writer, draft->cells, charge);
    if (*source != draft->chain || writer->trades != draft->trades) {
        if ((draft->last = fill_cells(writer->view, chain_first(*source), draft)) == 0)
            return as_outcome(fail_cells(attachment_of(writer)));
        draft->chain = *source;
        draft->trades = writer->trades;
    }
    cell_cache_take(writer->view, cache, source, draft->last, draft->cells);
    return DONE;
}

char *omi_blob_place(const struct view *view, struct sizes sizes, uint32_t *cell)
{
    if ((*cell = omi_pool_take_fresh(view, POOL_CELLS, cells_of(sizes))) == 0)
        return NULL;
    omi_quota_charge(view, POOL_CELLS, cells_of(sizes));
    return mempcpy(cell_at(view, *cell),
                   &(uint64_t){pair_make(sizes.key | BLOB_IS_RUN, sizes.data)}, BLOB_HEADER_BYTES);
}
