/*
 * Reading a record without a lock: load its words, copy its bytes, and see that the words are
 * unchanged. A writer changes the body word before it reuses the cells, and the word takes no value
 * twice while the item lives and `wraps` stays the same.
 */
#ifndef OMSHM_RECORDS_SIGHT_H
#define OMSHM_RECORDS_SIGHT_H

#include "cells/cursor.h"
#include "engine/outcome.h"
#include "records/layout.h"

#include <string.h>

struct sight {
    omshm_item item;
    uint64_t value;
    uint64_t word; /* the body word, as it was loaded */
    uint64_t wraps;
    struct sizes sizes;
    uint32_t cell;     /* its first */
    bool strayed;      /* what was read is impossible */
    const char *bytes; /* the key and the data, if they lie in one run; or NULL */
};

/* A pending change has committed once the value is the new one. */
static inline uint64_t body_decided(const struct view *view, uint64_t word, uint64_t value)
{
    const struct record_slot *slot = &records_of(view)->slots[pair_low(word) % SLOT_COUNT];
    return LOAD(value == LOAD(&slot->new_value) ? &slot->new_body : &slot->old_body);
}

/* Loads the sizes that begin a body's cells, out of `count`. False if they are impossible. */
static ALWAYS_INLINE bool sizes_load(const char *cells, uint32_t count, uint32_t cell,
                                     struct sizes *sizes)
{
    *sizes = (struct sizes){0, 0};
    if (UNLIKELY(cell == 0) || UNLIKELY(cell >= count))
        return cell == 0;
    uint64_t word = LOAD((const word64 *)(const void *)(cells + (size_t)cell * CELL_BYTES));
    *sizes = (struct sizes){pair_low(word), pair_high(word)};
    return LIKELY(sizes_are_possible(*sizes)) && LIKELY(word != 0);
}

/* False if the index, which is within the view, has no live item. */
static ALWAYS_INLINE bool sight_take(const struct view *view, uint32_t index, struct sight *sight)
{
    sight->wraps = LOAD(&records_of(view)->wraps);
    uint64_t position = LOAD(&positions_of(view)[index]);
    if (UNLIKELY(!position_is_live(position)))
        return false;
    sight->item = handle_make(index, position);
    uint64_t body = sight->word = LOAD(&nodes_of(view)[index].body);
    sight->value = LOAD(&values_of(view)[index]);
    if (UNLIKELY(body & BODY_PENDING))
        body = body_decided(view, body, sight->value);
    uint32_t count = cells_within(view);
    sight->cell = pair_low(body);
    sight->strayed = !sizes_load(cell_at(view, 0), count, sight->cell, &sight->sizes);
    bool is_run =
        LIKELY(body & BODY_RUN) && LIKELY(!sight->strayed) &&
        LIKELY(sight->cell + cells_for(sizeof sight->sizes + bytes_of(sight->sizes)) <= count);
    sight->bytes = is_run ? cell_at(view, sight->cell) + sizeof sight->sizes : NULL;
    return true;
}

/* At its key. */
static inline struct cursor sight_cursor(const struct view *view, const struct sight *sight)
{
    return cursor_at(view, sight->cell, sizeof sight->sizes);
}

/* `key` has room for OMSHM_KEY_MAX bytes. */
static inline void sight_read_key(const struct view *view, struct sight *sight, char *key)
{
    struct cursor cursor = sight_cursor(view, sight);
    sight->strayed = sight->strayed || !omi_cursor_read(&cursor, key, sight->sizes.key);
}

/* Whether all that has been read since sight_take() was the item's, at one instant. */
static ALWAYS_INLINE bool sight_holds(const struct view *view, const struct sight *sight)
{
    uint64_t index = handle_index(sight->item);
    reads_done();
    if (UNLIKELY(differs(&nodes_of(view)[index].body, sight->word)))
        return false;
    uint64_t position = LOAD(&positions_of(view)[index]);
    return LIKELY(((position ^ generation_of(sight->item)) & (FREE_MARK | GENERATION_MASK)) == 0) &&
           LIKELY(!differs(&records_of(view)->wraps, sight->wraps));
}

/* For something beyond the view: STALE_VIEW, or else damage. */
enum outcome omi_fail_strayed(const struct view *view) __attribute__((cold));

/* What is to follow a sight: DONE, AGAIN, STALE_VIEW or a failure. */
static ALWAYS_INLINE enum outcome sight_outcome(const struct view *view, const struct sight *sight)
{
    if (UNLIKELY(!sight_holds(view, sight)))
        return AGAIN;
    return UNLIKELY(sight->strayed) ? omi_fail_strayed(view) : DONE;
}

/* Takes a sight of a handle, or fails as for a stale one. */
enum outcome omi_sight_item(const struct view *view, omshm_item item, struct sight *sight);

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

#define COPY_STEP ((size_t)16 << 10) /* a copy in vain ends after so many more bytes */

/* The rest of record_fill(). */
void omi_record_copy_slowly(const struct view *view, struct sight *sight, omshm_record *record);

/* Copies a sight that has not strayed into a record that has room. Returns as sight_outcome(). */
static ALWAYS_INLINE enum outcome record_fill(const struct view *view, struct sight *sight,
                                              omshm_record *record)
{
    struct sizes sizes = sight->sizes;
    record->item = sight->item;
    record->value = sight->value;
    record->claims = record->state = 0;
    record_show(record, sizes);
    if (LIKELY(sight->bytes != NULL && sizes.data <= COPY_STEP && !(sight->word & BODY_CLAIMED))) {
        memcpy(record->buffer, sight->bytes + sizes.key, sizes.data);
        memcpy((char *)record->buffer + sizes.data + 1, sight->bytes, sizes.key);
    } else {
        struct sight copy = *sight; /* so that the caller's can stay in registers */
        omi_record_copy_slowly(view, &copy, record);
        sight->strayed = copy.strayed;
    }
    enum outcome outcome = sight_outcome(view, sight);
    if (UNLIKELY(outcome != DONE))
        record_show(record, (struct sizes){0, 0});
    return outcome;
}

#endif
