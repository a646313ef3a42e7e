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

struct sight {
    omshm_item item;
    uint64_t value;
    uint64_t word; /* the body word, as it was loaded */
    uint64_t wraps;
    struct sizes sizes;
    struct cursor cursor; /* at the key, at first */
    bool strayed;         /* what was read is impossible */
};

/* A pending change has committed once the value is the new one. */
static inline uint64_t body_decided(const struct view *view, uint64_t word, uint64_t value)
{
    const struct record_slot *slot = &records_of(view)->slots[pair_low(word) % SLOT_COUNT];
    return LOAD(value == LOAD(&slot->new_value) ? &slot->new_body : &slot->old_body);
}

/* Reads the sizes at the start of a body's cells, and leaves the cursor after them. */
static ALWAYS_INLINE bool sizes_read(struct cursor *cursor, struct sizes *sizes)
{
    *sizes = (struct sizes){0, 0};
    if (cursor->cell == 0)
        return true;
    if (UNLIKELY(cursor->cell >= cursor->count))
        return false;
    memcpy(sizes, cursor->cells + (size_t)cursor->cell * CELL_BYTES, sizeof *sizes);
    atomic_signal_fence(memory_order_acq_rel); /* so that they are loaded once */
    cursor->offset = sizeof *sizes;
    return sizes_are_possible(*sizes) && bytes_of(*sizes) != 0;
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
    sight->cursor = cursor_at(view, pair_low(body), body & BODY_RUN);
    sight->strayed = !sizes_read(&sight->cursor, &sight->sizes);
    return true;
}

/* Whether all that has been read since sight_take() was the item's, at one instant. */
static ALWAYS_INLINE bool sight_holds(const struct view *view, const struct sight *sight)
{
    uint64_t index = handle_index(sight->item);
    reads_done();
    return LOAD(&nodes_of(view)[index].body) == sight->word &&
           group_if_live(sight->item, LOAD(&positions_of(view)[index])) - 1 < GROUP_LIMIT - 1 &&
           LOAD(&records_of(view)->wraps) == sight->wraps;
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

/*
 * Copies the sight into a record that has room, and then returns as sight_outcome(). `key` is NULL,
 * or is the key that the cursor has passed.
 */
enum outcome omi_record_fill(const struct view *view, struct sight *sight, const void *key,
                             omshm_record *record);

#endif
