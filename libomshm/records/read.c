/* Read, find and lookup. */
#include "records/read.h"

#include "engine/registry.h"
#include "records/expiry.h"
#include "records/times.h"

#define COPY_STEP ((size_t)16 << 10)    /* a copy in vain ends after so many more bytes */
#define COARSE_LAG_NS (200 * NS_PER_MS) /* far more than the coarse clock's tick */
#define KEYS_A_VISIT 256U               /* which keeps memory from going back */
#define KEYS_AT_ONCE 16U                /* whose cache misses overlap */

uint64_t omi_decide_body(const struct view *view, uint64_t body, uint64_t value)
{
    const struct record_slot *replacement =
        record_slot_of(view, pair_low(body) < slots_backed(view->om) ? pair_low(body) : 0);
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

/* Sets and claims leave the body word alone. A claim returns to an earlier value only with a new
 * version. */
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
    bool is_sound = omi_cursor_read(&cursor, data + size + 1, read.blob.sizes.key) &&
                    !claim_strays(view, handle_index(read.item));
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

/* ---- Expiry ---- */

/* The precise clock would wait for all earlier loads, and the timer would be a further miss. */
static ALWAYS_INLINE bool is_far_from_expiry(const struct view *view,
                                             const struct record_read *read)
{
    if (LIKELY((read->body & (BODY_EXPIRES | BODY_PENDING)) == 0))
        return true;
    if (UNLIKELY(read->body & (BODY_CLAIMED | BODY_PENDING)))
        return false;
    uint64_t soon = omi_coarse_wall_ns() + COARSE_LAG_NS;
    return LIKELY(bound_in(LOAD(&records_of(view)->calendar_root)) > soon) ||
           bound_in(LOAD(calendar_word(view, 0, handle_index(read->item)))) > soon;
}

bool omi_read_has_expired(const struct view *view, struct record_read *read)
{
    uint64_t index = handle_index(read->item);
    omshm_times times;
    if (is_far_from_expiry(view, read))
        return false;
    read->blob.strayed |= !find_times(view, index, decided_body(view, read), &times);
    return times.expires_ns != 0 && times.expires_ns <= omi_wall_ns() &&
           omi_live_claimant(view, index) == 0;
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
    if (key != NULL && omi_read_has_expired(view, read))
        return (outcome = record_close(view, read)) == DONE ? as_outcome(fail_no_key(view->om))
                                                            : outcome;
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

omi_status omi_read_item(omshm *om, omshm_item item, read_function *read, void *argument)
{
    for (;;) {
        struct visit visit = visit_begin(om);
        enum outcome outcome = read(visit.view, item, argument);
        visit_end(visit);
        if (is_final(outcome) ||
            (outcome == STALE_VIEW && (outcome = as_outcome(omi_view_refresh(om))) != DONE))
            return as_status(outcome);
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

/* Whether a lookup's arguments need no closer look. */
static ALWAYS_INLINE bool is_usual(omshm_bytes key, const omshm_record *record)
{
    return LIKELY(key.size <= OMSHM_KEY_MAX) && LIKELY(key.data != NULL) &&
           LIKELY((uintptr_t)key.data - (uintptr_t)record->buffer >= record->room);
}

/* Anything but DONE and NOT_FOUND leaves the lookup to look_up(). */
static ALWAYS_INLINE enum outcome find_and_copy(const struct view *view, const struct key *key,
                                                omshm_record *record, bool will_touch)
{
    struct record_read read;
    enum outcome outcome = key_find(view, key, &read);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (will_touch)
        prefetch_group_of(view, read.item);
    return LIKELY(record_has_room(record, read.blob.sizes)) &&
                   LIKELY(is_far_from_expiry(view, &read))
               ? record_copy(view, &read, record)
               : AGAIN;
}

/*
 * The usual lookup. The next call's first miss overlaps with this one's last only if few
 * instructions lie between them, so all is inline here.
 */
static ALWAYS_INLINE omi_status look_up_usually(omshm *om, omshm_bytes key, omshm_record *record,
                                                bool will_touch)
{
    if (UNLIKELY(om == NULL) || UNLIKELY(record == NULL) ||
        UNLIKELY(!(om->features & OMSHM_RECORDS)) || !is_usual(key, record))
        return look_up(om, key, record);
    struct visit visit = visit_begin(om);
    struct key hashed = key_make(visit.view, key);
    enum outcome outcome = find_and_copy(visit.view, &hashed, record, will_touch);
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

/* ---- Many keys ---- */

/* The hashes of the keys to come, each at its number modulo the room. */
struct pipeline {
    const omshm_bytes *keys;
    size_t count;
    uint32_t hashes[2 * KEYS_AT_ONCE];
};

/* Fetches the bucket of one key, and what the bucket of an earlier one names. */
static ALWAYS_INLINE void fetch_ahead(const struct view *view, struct pipeline *line, size_t at)
{
    uint64_t buckets = LOAD(&directory_of(view, &key_directory)->buckets);
    const struct bucket *first = view->regions[REGION_BUCKETS];
    size_t earlier = at - KEYS_AT_ONCE / 2;
    if (at < line->count) {
        uint32_t hash = line->hashes[at % (2 * KEYS_AT_ONCE)] = key_make(view, line->keys[at]).hash;
        prefetch_bucket(view, &key_directory, hash);
    }
    if (earlier < line->count && LIKELY(buckets <= buckets_within(view, &key_directory))) {
        const struct bucket *bucket =
            first + bucket_number(line->hashes[earlier % (2 * KEYS_AT_ONCE)], buckets);
        uint64_t link = LOAD(&bucket->link);
        prefetch_record(view, pair_low(link), LOAD(&bucket->cells[0]));
        if (pair_high(link) != 0)
            prefetch_record(view, pair_high(link), LOAD(&bucket->cells[1]));
    }
}

static void record_clear(omshm_record *record)
{
    *record = (omshm_record){.buffer = record->buffer, .room = record->room};
    if (record->buffer != NULL)
        record_show(record, (struct sizes){0, 0});
}

/* Looks up keys from `from` on within one visit, and returns the first that it has left undone. */
static size_t look_up_some(omshm *om, struct pipeline *line, size_t from, bool will_touch,
                           omshm_record *records)
{
    struct visit visit = visit_begin(om);
    size_t at = from;
    for (size_t ahead = 0; from == 0 && ahead < KEYS_AT_ONCE; ahead++)
        fetch_ahead(visit.view, line, ahead);
    for (; at < line->count; at++) {
        fetch_ahead(visit.view, line, at + KEYS_AT_ONCE);
        struct key key = {line->keys[at], line->hashes[at % (2 * KEYS_AT_ONCE)]};
        enum outcome outcome = is_usual(key.bytes, &records[at])
                                   ? find_and_copy(visit.view, &key, &records[at], will_touch)
                                   : AGAIN;
        if (outcome == NOT_FOUND)
            record_clear(&records[at]);
        else if (outcome != DONE)
            break;
    }
    visit_end(visit);
    return at;
}

static omi_status look_up_many(omshm *om, const omshm_bytes *keys, size_t n, bool will_touch,
                               omshm_record *records)
{
    struct pipeline line = {keys, n, {0}};
    for (size_t at = 0; (at = look_up_some(om, &line, at, will_touch, records)) < n; at++) {
        omi_status status = look_up(om, keys[at], &records[at]);
        if (status == OMSHM_ENOKEY)
            record_clear(&records[at]);
        else if (status != OMSHM_OK)
            return status;
    }
    return OMSHM_OK;
}

static omi_status touch_many(omshm *om, const omshm_record *records, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        omi_status status = records[i].item != 0 ? omi_touch(om, records[i].item) : OMSHM_OK;
        if (status != OMSHM_OK && status != OMSHM_ESTALE)
            return status;
    }
    return OMSHM_OK;
}

int omshm_lookup_many(omshm *om, const omshm_bytes *keys, size_t n, unsigned flags,
                      omshm_record *records)
{
    if (n != 0 && (keys == NULL || records == NULL))
        return fail_null(keys == NULL ? "keys" : "records");
    struct writer *writer = NULL;
    omi_status status = verify_known_flags(flags, OMSHM_TOUCH);
    if (status == OMSHM_OK)
        status = expect_records(&om);
    for (size_t i = 0; i < n && status == OMSHM_OK; i++)
        status = verify_key(om, keys[i]);
    if (status != OMSHM_OK || (flags != 0 && (status = writer_enter(om, &writer)) != OMSHM_OK))
        return status;
    for (size_t done = 0; done < n && status == OMSHM_OK; done += KEYS_A_VISIT) {
        size_t count = min64(n - done, KEYS_A_VISIT);
        status = look_up_many(om, keys + done, count, flags != 0, records + done);
        if (status == OMSHM_OK && flags != 0)
            status = touch_many(om, records + done, count);
    }
    return writer != NULL ? writer_leave(writer, status) : status;
}
