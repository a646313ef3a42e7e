/* Read, find and lookup. sight.h has the method. */
#include "engine/registry.h"
#include "list/handle.h"
#include "records/claims.h"
#include "records/keys.h"
#include "records/records.h"

#include <stdlib.h>

#define COPY_STEP                                                                   \
    ((size_t)16 << 10) /* a long copy that is in vain ends after so many more bytes \
                        */
#define SMALLEST_BUFFER 256U

enum outcome omi_fail_strayed(const struct view *view)
{
    if (view_is_stale(view, view->om->header))
        return STALE_VIEW;
    return as_outcome(
        FAIL(OMSHM_ECORRUPT, name_of(view->om), "a record or its key is damaged (I12, I13)"));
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
    size_t room =
        max64(bytes_of(sizes) + 2, within(2 * record->room, SMALLEST_BUFFER, OMSHM_DATA_MAX));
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

enum outcome omi_record_fill(const struct view *view, struct sight *sight, const void *key,
                             omshm_record *record)
{
    struct sizes sizes = sight->sizes;
    char *data = record->buffer;
    uint64_t claim =
        UNLIKELY(sight->word & BODY_CLAIMED) ? claim_of(view, handle_index(sight->item)) : 0;
    record->state = tag_is_current(view, pair_high(claim)) ? OMSHM_RECORD_CLAIMED : 0;
    if (key != NULL)
        memcpy(data + sizes.data + 1, key, sizes.key);
    else
        sight->strayed |= !cursor_read(&sight->cursor, data + sizes.data + 1, sizes.key);
    for (size_t done = 0; done < sizes.data && (done == 0 || sight_holds(view, sight));
         done += COPY_STEP)
        sight->strayed |=
            !cursor_read(&sight->cursor, data + done, min64(sizes.data - done, COPY_STEP));
    enum outcome outcome = sight_outcome(view, sight);
    record->item = outcome == DONE ? sight->item : 0;
    record->value = sight->value;
    record->claims = pair_low(claim);
    record_show(record, outcome == DONE ? sizes : (struct sizes){0, 0});
    return outcome;
}

/* One try. With a `key`, *item is only the result. Without a `record` it copies nothing. */
static ALWAYS_INLINE enum outcome try_read(const struct view *view, const omshm_bytes *key,
                                           omshm_item *item, omshm_record *record,
                                           struct sight *sight)
{
    enum outcome outcome =
        key != NULL ? omi_key_find(view, &(struct key){*key, omi_key_hash(view, *key)}, sight)
                    : omi_sight_item(view, *item, sight);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (sight->item == 0)
        return as_outcome(FAIL_BRIEFLY(OMSHM_ENOKEY, name_of(view->om), "no item has this key"));
    *item = sight->item;
    if (record != NULL && LIKELY(!sight->strayed && record_has_room(record, sight->sizes)))
        return omi_record_fill(view, sight, key != NULL ? key->data : NULL, record);
    outcome = sight_outcome(view, sight);
    return outcome == DONE && record != NULL ? NO_SPARE : outcome;
}

static ALWAYS_INLINE omi_status read_record(omshm *om, const omshm_bytes *key, omshm_item *item,
                                            omshm_record *record)
{
    for (;;) {
        struct sight sight;
        enum outcome outcome = try_read(view_enter(om), key, item, record, &sight);
        view_leave();
        if (LIKELY(is_final(outcome)))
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

/* The key may be the record's own, which the copy overwrites. */
static NOINLINE omi_status look_up_a_copy(omshm *om, omshm_bytes key, omshm_record *record)
{
    char copy[OMSHM_KEY_MAX];
    omshm_item item = 0;
    key.data = memcpy(copy, key.data, key.size);
    return read_record(om, &key, &item, record);
}

int omshm_lookup(omshm *om, omshm_bytes key, unsigned flags, omshm_record *record)
{
    struct writer *writer = NULL;
    omi_status status = record != NULL ? expect_records(om) : fail_null("record");
    if (status == OMSHM_OK)
        status = verify_key(om, key);
    if (status == OMSHM_OK && flags != 0 &&
        (status = verify_known_flags(flags, OMSHM_TOUCH)) == OMSHM_OK)
        status = register_writer(om, &writer);
    if (status != OMSHM_OK)
        return status;
    omshm_item item = 0;
    status = UNLIKELY((uintptr_t)key.data - (uintptr_t)record->buffer < record->room)
                 ? look_up_a_copy(om, key, record)
                 : read_record(om, &key, &item, record);
    if (status != OMSHM_OK || writer == NULL)
        return status;
    status = omshm_move_before(om, record->item, OMSHM_TAIL);
    return status == OMSHM_ESTALE ? OMSHM_OK : status;
}
