/*
 * Bytes of any length in cells. A *blob* is a key and data, either of which may be empty. A record,
 * the data of a queue's element and a name are each one blob. It is stored as one chain:
 *
 *   header   [ size of the data:32 ][ its cells are neighbours:1 ][ size of the key:31 ]
 *   then     the key, and the data
 *
 * A blob is written into cells that are still in the writer's cache, and the update's journal then
 * takes them out. It never changes afterwards. A reader may race with the reuse of its cells. That
 * gets arbitrary bytes or a failure, but never leaves the cells that are present, and must discard
 * the result.
 */
#ifndef OMSHM_MEMORY_BYTES_H
#define OMSHM_MEMORY_BYTES_H

#include "memory/cells.h"

#include <omshm/records.h>
#include <string.h>

#define BLOB_IS_RUN (UINT32_C(1) << 31)
#define BLOB_HEADER_BYTES 8U
#define LARGE_CELLS THRESHOLD(32U, 3U) /* so many are filled before any lock is taken */

struct sizes {
    uint32_t key, data;
};

static inline bool sizes_are_possible(struct sizes sizes)
{
    return sizes.key <= OMSHM_KEY_MAX && sizes.data <= OMSHM_DATA_MAX;
}

static inline uint64_t bytes_of(struct sizes sizes)
{
    return (uint64_t)sizes.key + sizes.data;
}

/* A blob without key and data has no cells, and is named by cell 0. */
static inline uint64_t cells_of(struct sizes sizes)
{
    return bytes_of(sizes) != 0 ? cells_for(BLOB_HEADER_BYTES + bytes_of(sizes)) : 0;
}

/* `what` is for the message. */
static inline omi_status verify_bytes(const omshm *om, omshm_bytes bytes, const char *what,
                                      unsigned most)
{
    if (UNLIKELY(bytes.size > most))
        return FAIL(OMSHM_EINVAL, name_of(om), "the %s has %zu bytes and the limit is %u", what,
                    bytes.size, most);
    if (UNLIKELY(bytes.data == NULL && bytes.size != 0))
        return FAIL(OMSHM_EINVAL, name_of(om), "the %s is NULL but has a size of %zu", what,
                    bytes.size);
    return OMSHM_OK;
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

/* ---- Reading ---- */

struct blob {
    uint32_t cell; /* its first */
    struct sizes sizes;
    bool strayed;      /* what was read is impossible */
    const char *bytes; /* the key and the data, if they lie in one run; or NULL */
};

/* The cell has been the first of a blob during this turn or visit. */
static ALWAYS_INLINE struct blob blob_open(const struct view *view, uint32_t cell)
{
    if (UNLIKELY(!view_has(view, POOL_CELLS, cell)))
        return (struct blob){cell, {0, 0}, cell != 0, NULL};
    uint64_t header = LOAD((const word64 *)(const void *)cell_at(view, cell));
    struct sizes sizes = {pair_low(header) & ~BLOB_IS_RUN, pair_high(header)};
    bool is_sound = LIKELY(sizes_are_possible(sizes)) && LIKELY(bytes_of(sizes) != 0);
    uint64_t end = cell + cells_for(BLOB_HEADER_BYTES + bytes_of(sizes));
    bool is_run = LIKELY(header & BLOB_IS_RUN) && is_sound && LIKELY(end <= cells_within(view)) &&
                  LIKELY(first_absent(view, POOL_CELLS, cell, end) == end);
    return (struct blob){cell, sizes, !is_sound,
                         is_run ? cell_at(view, cell) + BLOB_HEADER_BYTES : NULL};
}

/* A place in a chain of cells. */
struct cursor {
    const struct view *view;
    uint32_t cell;
    uint32_t offset; /* within that, up to CELL_BYTES */
};

/* At the blob's key, which its data follows. */
static inline struct cursor blob_cursor(const struct view *view, const struct blob *blob)
{
    return (struct cursor){view, blob->cell, BLOB_HEADER_BYTES};
}

/* These pass so many bytes. False if the chain strays. */
bool omi_cursor_skip(struct cursor *cursor, size_t size);
bool omi_cursor_read(struct cursor *cursor, void *out, size_t size);

/* Whether the blob has this key. If it cannot tell, it marks the blob as strayed. */
bool omi_blob_has_key(const struct view *view, struct blob *blob, omshm_bytes key);

/* The same for its data. */
bool omi_blob_has_data(const struct view *view, struct blob *blob, omshm_bytes data);

/* Copies the key into room for OMSHM_KEY_MAX bytes, or marks the blob as strayed. */
void omi_blob_read_key(const struct view *view, struct blob *blob, char *key);

/* Adds the blob's cells to the tally. False if it is damaged. */
bool omi_blob_tally(const struct view *view, const struct blob *blob, struct tally *tally);

/* ---- The caller's copy ---- */

/* Whether the record's buffer can take so much. */
static inline bool record_has_room(const omshm_record *record, struct sizes sizes)
{
    return record->room >= bytes_of(sizes) + 2;
}

/* The buffer has the data, a zero, the key and another zero. */
static inline void record_show(omshm_record *record, struct sizes sizes)
{
    char *buffer = record->buffer;
    buffer[sizes.data] = buffer[bytes_of(sizes) + 1] = '\0';
    record->data = (omshm_bytes){buffer, sizes.data};
    record->key = (omshm_bytes){buffer + sizes.data + 1, sizes.key};
}

/* Leaves the record with an empty key and empty data. */
omi_status omi_record_grow(const omshm *om, omshm_record *record, struct sizes sizes);

/*
 * For an attempt that is about to copy so much: DONE if the record has the room. Otherwise it frees
 * the writer's locks, makes the room, and returns AGAIN or a failure.
 */
enum outcome omi_record_prepare(struct writer *writer, omshm_record *record, struct sizes sizes);

/* ---- Writing and freeing ---- */

/* A blob on its way into cells. It outlasts an attempt, so that large data is copied once. */
struct blob_draft {
    omshm_bytes key, data;
    uint64_t cells;
    uint64_t replaces; /* cells that the same update frees, as far as the last attempt knew */
    bool may_cut;      /* as for cell_cache_source() */

    /* Once it is written: */
    uint64_t chain, trades; /* the cache's, when the bytes went into that chain's first cells */
    uint32_t last;          /* of those */
};

static inline struct blob_draft blob_draft_make(omshm_bytes key, omshm_bytes data)
{
    return (struct blob_draft){
        key, data, .cells = cells_of((struct sizes){(uint32_t)key.size, (uint32_t)data.size})};
}

/* What it adds to the cells that count against max_bytes. */
static inline uint64_t blob_charge(const struct blob_draft *draft)
{
    return draft->cells - min64(draft->replaces, draft->cells);
}

/* Its first cell, once it is written. */
static inline uint32_t blob_cell(const struct blob_draft *draft)
{
    return draft->cells != 0 ? chain_first(draft->chain) : 0;
}

/* Copies it into cells, unless it is there already, and takes those from `cache`. Or NEEDS. */
enum outcome omi_blob_write(struct writer *writer, struct blob_draft *draft,
                            struct cell_cache *cache);

/* For an attempt that has no lock yet: copies a large blob now, so that no one waits for that. */
static inline enum outcome blob_write_if_large(struct writer *writer, struct blob_draft *draft)
{
    if (LIKELY(draft->cells < LARGE_CELLS))
        return DONE;
    enum outcome outcome = omi_gate_pass(writer);
    struct cell_cache cache = cell_cache_of(writer);
    return outcome == DONE ? omi_blob_write(writer, draft, &cache) : outcome;
}

/* Gives the blob's cells to `cache`. False on damage. */
static ALWAYS_INLINE bool blob_free(const struct view *view, const struct blob *blob,
                                    struct cell_cache *cache)
{
    uint64_t cells = cells_of(blob->sizes);
    if (UNLIKELY(blob->strayed) || cells == 0)
        return !blob->strayed;
    struct cursor cursor = {view, blob->cell, 0};
    if (LIKELY(blob->bytes != NULL))
        return cell_cache_give(view, cache, blob->cell, blob->cell + (uint32_t)cells - 1, cells);
    return omi_cursor_skip(&cursor, cells * CELL_BYTES) &&
           cell_cache_give(view, cache, blob->cell, cursor.cell, cells);
}

/* Takes fresh cells of a draft for a blob, and returns where its key and data go; or NULL. */
char *omi_blob_place(const struct view *view, struct sizes sizes, uint32_t *cell);

#endif
