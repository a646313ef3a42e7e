/* Read, find and lookup. */
#include "records/read.h"

#include "engine/registry.h"
#include "records/claims.h"

#define COPY_STEP ((size_t)16 << 10) /* a copy in vain ends after so many more bytes */

uint64_t omi_decide_body(const struct view *view, uint64_t body, uint64_t value)
{
    const struct replacement *replacement =
        replacement_of(view, pair_low(body) < slots_backed(view->om) ? pair_low(body) : 0);
    return LOAD(value == LOAD(&replacement->new_value) ? &replacement->new_body
                                                       : &replacement->old_body);
}

enum outcome omi_record_open(const struct view *view, omshm_item item, struct record_read *read)
{
    bool is_within = view_has_index(view, handle_index(item));
    if (is_within && record_open(view, (uint32_t)handle_index(item), read) && read->item == item)
        return DONE;
    return !is_within && view_is_stale(view, view->om->header)
               ? STALE_VIEW
               : as_outcome(omi_fail_handle(view->om, item));
}

/* ---- Copying ---- */

/* Sets and claims leave the body word alone. A claim's word never returns to an earlier value. */
static void copy_claim(const struct view *view, const struct record_read *read,
                       omshm_record *record)
{
    uint64_t index = handle_index(read->item);
    uint64_t claim;
    bool is_current;
    do {
        claim = claim_of(view, index);
        is_current = tag_is_current(view, pair_high(claim));
        if ((read->body & BODY_PENDING) == 0)
            record->value = value_of(view, index);
    } while (claim != claim_of(view, index) ||
             is_current != tag_is_current(view, pair_high(claim)));
    record->claims = pair_low(claim);
    record->state = is_current ? OMSHM_RECORD_CLAIMED : 0;
}

/*
 * False if the chain strays. The read comes by value, so that the caller's can stay in registers.
 */
static NOINLINE bool copy_slowly(const struct view *view, struct record_read read,
                                 omshm_record *record)
{
    copy_claim(view, &read, record);
    size_t size = read.blob.sizes.data;
    char *data = record->buffer;
    struct cursor cursor = blob_cursor(view, &read.blob);
    bool is_sound = omi_cursor_read(&cursor, data + size + 1, read.blob.sizes.key);
    for (size_t done = 0; done < size && (done == 0 || read_holds(view, &read)); done += COPY_STEP)
        is_sound &= omi_cursor_read(&cursor, data + done, min64(size - done, COPY_STEP));
    return is_sound;
}

static ALWAYS_INLINE enum outcome record_copy(const struct view *view, struct record_read *read,
                                              omshm_record *record)
{
    struct sizes sizes = read->blob.sizes;
    record->item = read->item;
    record->value = read->value;
    record->claims = record->state = 0;
    record_show(record, sizes);
    if (LIKELY(read->blob.bytes != NULL && sizes.data <= COPY_STEP &&
               !(read->body & BODY_CLAIMED))) {
        memcpy(record->buffer, read->blob.bytes + sizes.key, sizes.data);
        memcpy((char *)record->buffer + sizes.data + 1, read->blob.bytes, sizes.key);
    } else {
        read->blob.strayed = !copy_slowly(view, *read, record);
    }
    enum outcome outcome = record_close(view, read);
    if (UNLIKELY(outcome != DONE))
        record_show(record, (struct sizes){0, 0});
    return outcome;
}

enum outcome omi_record_copy(const struct view *view, struct record_read *read,
                             omshm_record *record)
{
    return record_copy(view, read, record);
}

/* ---- Finding a key ---- */

static ALWAYS_INLINE void prefetch_record(const struct view *view, uint64_t index, uint64_t cell)
{
    prefetch_to_read(view->regions[REGION_ENTRIES], index * sizeof(struct entry));
    prefetch_to_read(cell_at(view, 0), cell * CELL_BYTES);
    prefetch_to_read(cell_at(view, 1), cell * CELL_BYTES);
    prefetch_to_read(positions_of(view), index * sizeof(word64));
    prefetch_to_read(values_of(view), index * sizeof(word64));
}

/* DONE if the read may be of this key, and NOT_FOUND if it surely is not. */
static NOINLINE enum outcome compare_key_slowly(const struct view *view, struct record_read read,
                                                omshm_bytes key)
{
    if (omi_blob_has_key(view, &read.blob, key))
        return DONE;
    enum outcome outcome = record_close(view, &read);
    return outcome == DONE ? NOT_FOUND : outcome;
}

/* All that a match will need is fetched at once, so a search usually waits for memory twice. */
static ALWAYS_INLINE enum outcome key_find(const struct view *view, const struct key *key,
                                           struct record_read *read)
{
    struct lookup lookup = lookup_begin(view, &key_directory, key->hash);
    if (LIKELY(lookup.bucket != NULL)) {
        prefetch_record(view, pair_low(lookup.link), LOAD(&lookup.bucket->cells[0]));
        prefetch_record(view, pair_high(lookup.link), LOAD(&lookup.bucket->cells[1]));
    }
    uint32_t index;
    enum outcome outcome;
    while (LIKELY((outcome = lookup_next(view, &key_directory, &lookup, &index)) == DONE)) {
        if (UNLIKELY(!record_open(view, index, read)))
            continue;
        if (LIKELY(read->blob.bytes != NULL) && LIKELY(read->blob.sizes.key == key->bytes.size) &&
            LIKELY(memcmp(read->blob.bytes, key->bytes.data, key->bytes.size) == 0))
            return DONE;
        if ((outcome = compare_key_slowly(view, *read, key->bytes)) != NOT_FOUND)
            break;
    }
    return outcome;
}

enum outcome omi_key_find(const struct view *view, const struct key *key, struct record_read *read)
{
    return key_find(view, key, read);
}

/* ---- The calls ---- */

static omi_status fail_no_key(const omshm *om)
{
    return FAIL_BRIEFLY(OMSHM_ENOKEY, name_of(om), "no item has this key");
}

/*
 * One try. With a `key`, *item is only the result. Without a `record` it copies nothing. NO_ROOM
 * means that the record's buffer is too small.
 */
static enum outcome try_read(const struct view *view, const omshm_bytes *key, omshm_item *item,
                             omshm_record *record, struct record_read *read)
{
    struct key hashed = key != NULL ? key_make(view, *key) : (struct key){{NULL, 0}, 0};
    enum outcome outcome =
        key != NULL ? omi_key_find(view, &hashed, read) : omi_record_open(view, *item, read);
    if (outcome != DONE)
        return outcome == NOT_FOUND ? as_outcome(fail_no_key(view->om)) : outcome;
    *item = read->item;
    if (record != NULL && !read->blob.strayed && record_has_room(record, read->blob.sizes))
        return omi_record_copy(view, read, record);
    outcome = record_close(view, read);
    return outcome == DONE && record != NULL ? NO_ROOM : outcome;
}

static omi_status read_record(omshm *om, const omshm_bytes *key, omshm_item *item,
                              omshm_record *record)
{
    for (;;) {
        struct record_read read = {0};
        struct visit visit = visit_begin(om);
        enum outcome outcome = try_read(visit.view, key, item, record, &read);
        visit_end(visit);
        if (is_final(outcome))
            return as_status(outcome);
        omi_status status = outcome == STALE_VIEW ? omi_view_refresh(om)
                            : outcome == NO_ROOM  ? omi_record_grow(om, record, read.blob.sizes)
                                                  : OMSHM_OK;
        if (status != OMSHM_OK)
            return status;
    }
}

int omshm_read(omshm *om, omshm_item item, omshm_record *record)
{
    omi_status status = record != NULL ? expect_records(&om) : fail_null("record");
    return status == OMSHM_OK ? read_record(om, NULL, &item, record) : status;
}

int omshm_find(omshm *om, omshm_bytes key, omshm_item *item)
{
    omi_status status = item != NULL ? expect_records(&om) : fail_null("item");
    if (status == OMSHM_OK)
        status = verify_key(om, key);
    omshm_item found = 0;
    if (status == OMSHM_OK && (status = read_record(om, &key, &found, NULL)) == OMSHM_OK)
        *item = found;
    return status;
}

/* A lookup in any circumstances. The key may be the record's own, which the copy overwrites. */
static NOINLINE omi_status look_up(omshm *om, omshm_bytes key, omshm_record *record)
{
    omi_status status = record != NULL ? expect_records(&om) : fail_null("record");
    if (status != OMSHM_OK || (status = verify_key(om, key)) != OMSHM_OK)
        return status;
    char copy[OMSHM_KEY_MAX];
    omshm_item item = 0;
    key.data = key.size != 0 ? memcpy(copy, key.data, key.size) : copy;
    return read_record(om, &key, &item, record);
}

/*
 * The usual lookup. The next call's first miss overlaps with this one's last only if few
 * instructions lie between them, so all is inline here.
 */
static ALWAYS_INLINE omi_status look_up_usually(omshm *om, omshm_bytes key, omshm_record *record,
                                                bool will_touch)
{
    if (UNLIKELY(om == NULL) || UNLIKELY(record == NULL) ||
        UNLIKELY(!(om->features & OMSHM_RECORDS)) || UNLIKELY(key.size > OMSHM_KEY_MAX) ||
        UNLIKELY(key.data == NULL) ||
        UNLIKELY((uintptr_t)key.data - (uintptr_t)record->buffer < record->room))
        return look_up(om, key, record);
    struct visit visit = visit_begin(om);
    const struct view *view = visit.view;
    struct record_read read;
    struct key hashed = key_make(view, key);
    enum outcome outcome = key_find(view, &hashed, &read);
    if (LIKELY(outcome == DONE)) {
        if (will_touch)
            prefetch_group_of(view, read.item);
        outcome = LIKELY(record_has_room(record, read.blob.sizes))
                      ? record_copy(view, &read, record)
                      : AGAIN;
    }
    visit_end(visit);
    return LIKELY(outcome == DONE) ? OMSHM_OK
           : outcome == NOT_FOUND  ? fail_no_key(om)
                                   : look_up(om, key, record);
}

/* For a lookup that touches, or that comes through a named list. */
/* NOLINTNEXTLINE(misc-no-recursion): once */
static NOINLINE omi_status look_up_with_more(omshm *om, omshm_bytes key, unsigned flags,
                                             omshm_record *record)
{
    struct writer *writer = NULL;
    omi_status status = verify_known_flags(flags, OMSHM_TOUCH);
    if (status != OMSHM_OK || (status = expect_records(&om)) != OMSHM_OK)
        return status;
    if (flags == 0)
        return omshm_lookup(om, key, 0, record);
    if ((status = writer_enter(om, &writer)) != OMSHM_OK)
        return status;
    if ((status = look_up_usually(om, key, record, true)) == OMSHM_OK)
        status = omi_touch(om, record->item);
    return writer_leave(writer, status == OMSHM_ESTALE ? OMSHM_OK : status);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
int omshm_lookup(omshm *om, omshm_bytes key, unsigned flags, omshm_record *record)
{
    return flags != 0 || (om != NULL && is_alias(om)) ? look_up_with_more(om, key, flags, record)
                                                      : look_up_usually(om, key, record, false);
}
