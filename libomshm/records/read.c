/* Read, find and lookup. sight.h has the method. */
#include "engine/registry.h"
#include "list/handle.h"
#include "records/claims.h"
#include "records/keys.h"
#include "records/records.h"

#include <stdlib.h>

#define SMALLEST_BUFFER 256U

enum outcome omi_fail_strayed(const struct view *view)
{
    return stale_or_damaged(view, "a record or its key is damaged (I12, I13)");
}

enum outcome omi_sight_item(const struct view *view, omshm_item item, struct sight *sight)
{
    bool is_within = view_has_index(view, handle_index(item));
    if (is_within && sight_take(view, (uint32_t)handle_index(item), sight) && sight->item == item)
        return DONE;
    return !is_within && view_is_stale(view, view->om->header)
               ? STALE_VIEW
               : as_outcome(omi_fail_handle(view->om, item));
}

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

void omshm_record_free(omshm_record *record)
{
    if (record == NULL)
        return;
    free(record->buffer);
    *record = (omshm_record)OMSHM_RECORD_INIT;
}

/* Sets and claims leave the body word alone. A claim's word never returns to an earlier value. */
static void copy_claim(const struct view *view, const struct sight *sight, omshm_record *record)
{
    uint64_t index = handle_index(sight->item);
    uint64_t claim;
    bool is_current;
    do {
        claim = claim_of(view, index);
        is_current = tag_is_current(view, pair_high(claim));
        if ((sight->word & BODY_PENDING) == 0)
            record->value = LOAD(&values_of(view)[index]);
    } while (claim != claim_of(view, index) ||
             is_current != tag_is_current(view, pair_high(claim)));
    record->claims = pair_low(claim);
    record->state = is_current ? OMSHM_RECORD_CLAIMED : 0;
}

void omi_record_copy_slowly(const struct view *view, struct sight *sight, omshm_record *record)
{
    copy_claim(view, sight, record);
    size_t size = sight->sizes.data;
    char *data = record->buffer;
    struct cursor cursor = sight_cursor(view, sight);
    sight->strayed |= !omi_cursor_read(&cursor, data + size + 1, sight->sizes.key);
    for (size_t done = 0; done < size && (done == 0 || sight_holds(view, sight)); done += COPY_STEP)
        sight->strayed |= !omi_cursor_read(&cursor, data + done, min64(size - done, COPY_STEP));
}

static omi_status fail_no_key(const omshm *om)
{
    return FAIL_BRIEFLY(OMSHM_ENOKEY, name_of(om), "no item has this key");
}

/* One try. With a `key`, *item is only the result. Without a `record` it copies nothing. */
static enum outcome try_read(const struct view *view, const omshm_bytes *key, omshm_item *item,
                             omshm_record *record, struct sight *sight)
{
    enum outcome outcome =
        key != NULL ? omi_key_find(view, &(struct key){*key, omi_key_hash(view, *key)}, sight)
                    : omi_sight_item(view, *item, sight);
    if (outcome != DONE || sight->item == 0)
        return outcome != DONE ? outcome : as_outcome(fail_no_key(view->om));
    *item = sight->item;
    if (record != NULL && !sight->strayed && record_has_room(record, sight->sizes))
        return record_fill(view, sight, record);
    outcome = sight_outcome(view, sight);
    return outcome == DONE && record != NULL ? NO_SPARE : outcome;
}

static omi_status read_record(omshm *om, const omshm_bytes *key, omshm_item *item,
                              omshm_record *record)
{
    for (;;) {
        struct sight sight;
        enum outcome outcome = try_read(view_enter(om), key, item, record, &sight);
        view_leave();
        if (is_final(outcome))
            return as_status(outcome);
        omi_status status = outcome == STALE_VIEW ? omi_view_refresh(om)
                            : outcome == NO_SPARE ? omi_record_grow(om, record, sight.sizes)
                                                  : OMSHM_OK;
        if (status != OMSHM_OK)
            return status;
    }
}

int omshm_read(omshm *om, omshm_item item, omshm_record *record)
{
    omi_status status = record != NULL ? expect_records(om) : fail_null("record");
    return status == OMSHM_OK ? read_record(om, NULL, &item, record) : status;
}

int omshm_find(omshm *om, omshm_bytes key, omshm_item *item)
{
    omi_status status = item != NULL ? expect_records(om) : fail_null("item");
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
    omi_status status = record != NULL ? expect_records(om) : fail_null("record");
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
    if (UNLIKELY(om == NULL) || UNLIKELY(record == NULL) || UNLIKELY(!has_records(om)) ||
        UNLIKELY(key.size > OMSHM_KEY_MAX) || UNLIKELY(key.data == NULL) ||
        UNLIKELY((uintptr_t)key.data - (uintptr_t)record->buffer < record->room))
        return look_up(om, key, record);
    const struct view *view = view_enter(om);
    struct sight sight;
    enum outcome outcome = key_find(view, &(struct key){key, omi_key_hash(view, key)}, &sight);
    if (LIKELY(outcome == DONE) && LIKELY(sight.item != 0)) {
        if (will_touch)
            prefetch_group_of(view, sight.item);
        outcome = LIKELY(record_has_room(record, sight.sizes)) ? record_fill(view, &sight, record)
                                                               : AGAIN;
    }
    view_leave();
    if (UNLIKELY(outcome != DONE))
        return look_up(om, key, record);
    return LIKELY(sight.item != 0) ? OMSHM_OK : fail_no_key(om);
}

static NOINLINE omi_status look_up_and_touch(omshm *om, omshm_bytes key, unsigned flags,
                                             omshm_record *record)
{
    struct writer *writer = NULL;
    omi_status status = verify_known_flags(flags, OMSHM_TOUCH);
    if (status == OMSHM_OK && (status = expect_records(om)) == OMSHM_OK)
        status = register_writer(om, &writer);
    if (status != OMSHM_OK || (status = look_up_usually(om, key, record, true)) != OMSHM_OK)
        return status;
    status = omshm_move_before(om, record->item, OMSHM_TAIL);
    return status == OMSHM_ESTALE ? OMSHM_OK : status;
}

int omshm_lookup(omshm *om, omshm_bytes key, unsigned flags, omshm_record *record)
{
    return flags != 0 ? look_up_and_touch(om, key, flags, record)
                      : look_up_usually(om, key, record, false);
}
