/*
 * Reading a record without a lock: load its words, copy its bytes, and see that the words are
 * unchanged. A writer changes the body word before it reuses the cells, and the word takes no value
 * twice while the item lives and `wraps` stays the same.
 *
 * A key enters the directory before its item's commit and leaves after its delete, and counts only
 * while the item is live. No two live items have one key, so a search that finds one needs no
 * further proof.
 */
#ifndef OMSHM_RECORDS_READ_H
#define OMSHM_RECORDS_READ_H

#include "records/layout.h"

static ALWAYS_INLINE omi_status expect_records(omshm **om)
{
    return expect_feature(om, OMSHM_RECORDS);
}

static inline omi_status verify_key(const omshm *om, omshm_bytes key)
{
    return verify_bytes(om, key, "key", OMSHM_KEY_MAX);
}

struct record_read {
    omshm_item item;
    uint64_t value;
    uint64_t body; /* as it was loaded */
    uint64_t wraps;
    struct blob blob;
};

/* The body of an item with this value, while its word is pending. */
uint64_t omi_decide_body(const struct view *view, uint64_t body, uint64_t value)
    __attribute__((cold));

static ALWAYS_INLINE uint64_t decided_body(const struct view *view, const struct record_read *read)
{
    return UNLIKELY(read->body & BODY_PENDING) ? omi_decide_body(view, read->body, read->value)
                                               : read->body;
}

/* The body word of an item whose group the caller holds, with a version that it has not had. */
static inline uint64_t next_version(const struct view *view, uint64_t index)
{
    uint64_t body = LOAD(body_of(view, index)) + BODY_VERSION_STEP;
    if (UNLIKELY(body < BODY_VERSION_STEP))
        FETCH_ADD(&records_of(view)->wraps, 1);
    return body;
}

/* False if the index, which is within the view, has no live item. */
static ALWAYS_INLINE bool record_open_even_if_doomed(const struct view *view, uint32_t index,
                                                     struct record_read *read)
{
    read->wraps = LOAD(&records_of(view)->wraps);
    uint64_t position = LOAD(&positions_of(view)[index]);
    if (UNLIKELY(!position_is_live(position)))
        return false;
    read->item = handle_make(index, position);
    read->body = LOAD(body_of(view, index));
    read->value = value_of(view, index);
    read->blob = blob_open(view, pair_low(decided_body(view, read)));
    return true;
}

/* The same for a reader, to whom the items of a destroyed list are gone. */
static ALWAYS_INLINE bool record_open(const struct view *view, uint32_t index,
                                      struct record_read *read)
{
    return record_open_even_if_doomed(view, index, read) &&
           !(may_be_doomed(view) &&
             omi_is_doomed(view->om, read->item, LOAD(&positions_of(view)[index])));
}

/* The same for a handle. It fails as any call does for a stale one. */
enum outcome omi_record_open(const struct view *view, omshm_item item, struct record_read *read);

/* The blob of a live item whose group the caller holds. */
static ALWAYS_INLINE struct blob blob_of_item(const struct view *view, omshm_item item)
{
    return blob_open(view, pair_low(LOAD(body_of(view, handle_index(item)))));
}

/* Whether all that has been read since record_open() was the item's, at one instant. */
static ALWAYS_INLINE bool read_holds(const struct view *view, const struct record_read *read)
{
    uint64_t index = handle_index(read->item);
    reads_done();
    if (UNLIKELY(differs(body_of(view, index), read->body)))
        return false;
    uint64_t position = LOAD(&positions_of(view)[index]);
    return LIKELY(((position ^ generation_of(read->item)) & (FREE_MARK | GENERATION_MASK)) == 0) &&
           LIKELY(!differs(&records_of(view)->wraps, read->wraps));
}

/* Returns DONE, AGAIN, STALE_VIEW or a failure. */
static ALWAYS_INLINE enum outcome record_close(const struct view *view,
                                               const struct record_read *read)
{
    if (UNLIKELY(!read_holds(view, read)))
        return AGAIN;
    return UNLIKELY(read->blob.strayed) ? omi_fail_directory(view) : DONE;
}

/* Copies a read that has not strayed into a record that has the room, and closes the read. */
enum outcome omi_record_copy(const struct view *view, struct record_read *read,
                             omshm_record *record);

/* Whether an open read is of an item that has expired. If it cannot tell, the read has strayed. */
bool omi_read_has_expired(const struct view *view, struct record_read *read);

/* Repeats a try at reading an item without a lock, until that has a final outcome. */
typedef enum outcome read_function(const struct view *view, omshm_item item, void *argument);
omi_status omi_read_item(omshm *om, omshm_item item, read_function *read, void *argument);

struct key {
    omshm_bytes bytes;
    uint32_t hash;
};

static inline struct key key_make(const struct view *view, omshm_bytes bytes)
{
    return (struct key){bytes, omi_directory_hash(view, &key_directory, bytes)};
}

/* Opens the record with this key, which has not strayed, or returns NOT_FOUND. It takes no lock,
 * and finds an item that has expired too. */
enum outcome omi_key_find(const struct view *view, const struct key *key, struct record_read *read);

#endif
