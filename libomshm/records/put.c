/* Put, write and compare_write. */
#include "engine/turn.h"
#include "records/evict.h"
#include "records/expiry.h"
#include "records/marks.h"
#include "records/records.h"
#include "records/times.h"
#include "records/update.h"

#include <inttypes.h>

#define SPREAD_EVERY THRESHOLD(16U, 2U) /* new keys */
#define SWEEP_EVERY THRESHOLD(8U, 2U)   /* puts */
#define HOLD_EVERY THRESHOLD(32U, 2U)   /* versions */
#define HOLD_NS_A_CELL UINT64_C(128)    /* several times what copying one takes */
#define SHORTEST_SLEEP_NS UINT64_C(50000)

struct put {
    struct destination destination;
    struct key key;
    struct blob_draft draft;
    uint64_t value;
    unsigned flags;
    const omshm_times *times;    /* NULL to keep the item's */
    const omshm_bytes *expected; /* data; or NULL for any */
    omshm_item item;             /* that has the key or is to be written; or 0 */
    bool has_expired;            /* when it was found */
    bool has_inserted, has_evicted, is_in_open_group;
    bool overdraws; /* it has done its share to bring a named list down to its limit */
    uint64_t held_until;
};

static enum outcome find_key(const struct view *view, struct put *put)
{
    struct record_read read;
    enum outcome outcome = omi_key_find(view, &put->key, &read);
    put->item = 0;
    put->draft.replaces = 0;
    if (outcome != DONE)
        return outcome == NOT_FOUND ? DONE : outcome;
    prefetch_group_of(view, read.item);
    prefetch_timer(view, handle_index(read.item));
    put->item = read.item;
    put->has_expired =
        UNLIKELY(read.body & (BODY_EXPIRES | BODY_PENDING)) && omi_read_has_expired(view, &read);
    put->draft.replaces = cells_of(read.blob.sizes);
    return record_close(view, &read);
}

/* It asks for the cells before the item, since an eviction that makes those also makes this. */
static enum outcome insert(struct writer *writer, struct put *put)
{
    struct place place;
    struct insertion insertion;
    bool after = false;
    omshm_item anchor = put->destination.anchor;
    enum outcome outcome = is_end(anchor) ? DONE : place_of_item(writer, anchor, &place);
    if (outcome == DONE)
        outcome = blob_write_if_large(writer, &put->draft);
    if (outcome == DONE)
        outcome = lock_destination(writer, &put->destination, put->value, &place, &after);
    struct cell_cache cache = cell_cache_of(writer);
    if (outcome == DONE)
        outcome = omi_blob_write(writer, &put->draft, &cache);
    if (outcome == DONE)
        outcome = omi_insertion_prepare(writer, &place, after, put->overdraws, &insertion);
    if (outcome == DONE && put->key.bytes.size != 0 &&
        (outcome = lock_stripe(writer, &key_directory, put->key.hash)) == DONE)
        outcome = find_key(writer->view, put);
    if (outcome != DONE || put->item != 0)
        return outcome != DONE ? outcome : AGAIN;
    insertion.arrival.value = put->value;
    put->has_inserted = true;
    put->is_in_open_group = put->times->due_ns != 0 && !is_closed(writer->view, place.group);
    return omi_insert_record(writer, &insertion, put->key.hash, &put->draft, cache, *put->times,
                             &put->item);
}

/*
 * A reader of a large record would never finish beside a writer that rewrites it without a pause.
 * So now and then a version is *held*: it stays for as long as a reader needs. NULL for the others.
 */
static word64 *hold_of(const struct view *view, uint32_t index, uint64_t cells)
{
    return cells >= LARGE_CELLS &&
                   LOAD(body_of(view, index)) / BODY_VERSION_STEP % HOLD_EVERY == HOLD_EVERY - 1
               ? &records_of(view)->holds[index % HOLDS]
               : NULL;
}

static omi_status await_end_of_hold(struct writer *writer, const struct need *need)
{
    (void)writer;
    uint64_t until = ((const struct put *)need->context)->held_until;
    for (uint64_t now; (now = omi_now_ns()) < until;)
        if (until - now >= SHORTEST_SLEEP_NS)
            omi_sleep_ns(until - now);
    return OMSHM_OK;
}

static enum outcome fail_changed(const struct writer *writer)
{
    return as_outcome(FAIL_BRIEFLY(OMSHM_ECHANGED, segment_of(writer),
                                   "the item's data is not what was expected"));
}

/* The caller holds the item's group. Without a value it keeps the item's own. */
static enum outcome replace(struct writer *writer, const struct place *place, struct put *put,
                            const uint64_t *value)
{
    const struct view *view = writer->view;
    uint32_t index = (uint32_t)handle_index(put->item);
    word64 *hold = hold_of(view, index, put->draft.replaces);
    if (hold != NULL &&
        (put->held_until = LOAD(hold)) - omi_now_ns() <= put->draft.replaces * HOLD_NS_A_CELL)
        return note_need(writer, (struct need){await_end_of_hold, NO_POOL, .context = put});
    enum outcome outcome =
        omi_replace_record(writer, place, &put->draft,
                           value != NULL ? *value : LOAD(&values_of(view)[index]), put->times);
    if (outcome != DONE)
        return outcome;
    if ((hold = hold_of(view, index, put->draft.cells)) != NULL)
        STORE(hold, omi_now_ns() + put->draft.cells * HOLD_NS_A_CELL);
    put->is_in_open_group = put->times != NULL && put->times->due_ns != 0 &&
                            !is_closed(view, position_group(LOAD(&positions_of(view)[index])));
    return DONE;
}

/* Finding the key and finding a sorted place each wait for memory twice. */
static void overlap_the_searches(const struct view *view, const struct put *put)
{
    const struct list *list = list_at(view, put->destination.list.number);
    if (!is_sorted(list))
        return;
    prefetch_bucket(view, &key_directory, put->key.hash);
    size_t group = omi_prefetch_sorted(view, list, put->value);
    prefetch_to_read(marks_of(view), group * sizeof(struct mark));
    prefetch_to_read(view->regions[REGION_DUES], group * sizeof(word64[2]));
}

/* It first deletes an item that has the key and has expired. */
static enum outcome try_put(struct writer *writer, void *argument)
{
    struct put *put = argument;
    if (put->destination.list.number != 0 && put->key.bytes.size != 0)
        overlap_the_searches(writer->view, put);
    enum outcome outcome = put->key.bytes.size != 0 ? find_key(writer->view, put) : DONE;
    if (outcome != DONE || put->item == 0)
        return outcome == DONE ? insert(writer, put) : outcome;
    if ((put->flags & OMSHM_REPLACE) == 0 && !put->has_expired)
        return as_outcome(
            FAIL_BRIEFLY(OMSHM_EDUPKEY, segment_of(writer),
                         "an item has this key already; OMSHM_REPLACE would replace it"));
    struct place place;
    outcome = put->has_expired ? DONE : blob_write_if_large(writer, &put->draft);
    if (outcome == DONE)
        outcome = UNLIKELY(put->has_expired) ? omi_lock_unexpired(writer, put->item, &place)
                                             : lock_item(writer, put->item, &place);
    if (outcome == DONE)
        outcome = put->has_expired ? AGAIN : replace(writer, &place, put, &put->value);
    return outcome == as_outcome(OMSHM_ESTALE) ? AGAIN : outcome;
}

static omi_status make_room(struct writer *writer, struct put *put, struct need need)
{
    const omshm *om = attachment_of(writer);
    if (put->draft.cells > quota_limit(om, POOL_CELLS))
        return FAIL(OMSHM_EFULL, name_of(om),
                    "a record of %zu bytes takes %" PRIu64
                    ", and so can never fit its max_bytes of %" PRIu64,
                    put->draft.key.size + put->draft.data.size, put->draft.cells * CELL_BYTES,
                    LOAD(&om->header->max_bytes));
    if ((put->flags & OMSHM_EVICT) == 0) {
        omi_status status = need.supply(writer, &need);
        return status == OMSHM_ENOSPC && omi_free_expired(writer, 1, true) ? OMSHM_OK : status;
    }
    omshm_item spared = put->item != 0 ? put->item : put->destination.anchor;
    if (need.pool == POOL_LISTS)
        return omi_evict_below_limit(writer, &need, spared, &put->overdraws);
    writer->shortage.pool = NO_POOL;
    writer->is_evicting = put->has_evicted = true;
    omi_status status = need.charge != 0 ? omi_evict_for(writer, put->destination.list, &need,
                                                         spared, put->item == 0)
                                         : need.supply(writer, &need);
    writer->is_evicting = false;
    return status == OMSHM_ENOSPC ? omi_evict_for_memory(writer, put->destination.list, spared)
                                  : status;
}

/* A refusal stands unless another process has put the key meanwhile, so that less is needed. */
static ALWAYS_INLINE omi_status run(struct writer *writer, attempt_function *attempt,
                                    struct put *put)
{
    struct need refused = {.pool = NO_POOL, .charge = UINT64_MAX};
    enum outcome outcome;
    while (UNLIKELY((outcome = attempt_quickly(writer, attempt, put, true)) == NEEDS)) {
        struct need need = writer->need;
        bool stands = need.pool == refused.pool && need.charge >= refused.charge;
        outcome = as_outcome(stands ? OMSHM_EFULL : make_room(writer, put, need));
        if (outcome == as_outcome(OMSHM_EFULL) && !stands)
            refused = need;
        else if (outcome != DONE)
            break;
    }
    tidy_if_due(writer);
    return as_status(outcome);
}

static omi_status verify_data(omshm **om, omshm_bytes data)
{
    omi_status status = expect_records(om);
    return status == OMSHM_OK ? verify_bytes(*om, data, "data", OMSHM_DATA_MAX) : status;
}

/* A process may make only one put, so its first one sweeps. */
static void sweep_if_due(struct writer *writer)
{
    if (record_writer(writer)->puts++ % SWEEP_EVERY == 0)
        omi_expire_in_passing(writer);
}

static ALWAYS_INLINE omi_status put_record(omshm *om, omshm_item before, omshm_bytes key,
                                           omshm_bytes data, uint64_t value, unsigned flags,
                                           omshm_times times, omshm_item *item)
{
    struct destination destination = {list_meant_by(om), before, flags & OMSHM_AFTER};
    struct writer *writer = NULL;
    omi_status status = verify_data(&om, data);
    if (status == OMSHM_OK)
        status = verify_key(om, key);
    if (status == OMSHM_OK)
        status = verify_known_flags(flags, OMSHM_REPLACE | OMSHM_EVICT | OMSHM_AFTER);
    if (status != OMSHM_OK || (status = writer_enter(om, &writer)) != OMSHM_OK)
        return status;
    if (before == (flags & OMSHM_AFTER ? OMSHM_TAIL : OMSHM_HEAD))
        return writer_leave(writer, omi_fail_outside(om, before));
    struct put put = {destination,
                      key.size != 0 ? key_make(writer->view, key) : (struct key){key, 0},
                      blob_draft_make(key, data),
                      value,
                      flags,
                      .times = &times};
    status = run(writer, try_put, &put);
    if (UNLIKELY(put.has_evicted)) {
        omi_quota_end_overdraft(writer, POOL_ITEMS);
        omi_quota_end_overdraft(writer, POOL_CELLS);
    }
    if (put.has_inserted && key.size != 0 && put.key.hash / KEY_STRIPES % SPREAD_EVERY == 0)
        omi_directory_spread(writer, &key_directory);
    if (status == OMSHM_OK && put.is_in_open_group)
        omi_close_around(writer, put.item, times.due_ns);
    if (status == OMSHM_OK && UNLIKELY(writer->view->sizes[POOL_TIMERS] != 0))
        sweep_if_due(writer);
    if (item != NULL && (status == OMSHM_OK || status == OMSHM_EDUPKEY))
        *item = put.item;
    return writer_leave(writer, status);
}

int omshm_put(omshm *om, omshm_item before, omshm_bytes key, omshm_bytes data, uint64_t value,
              unsigned flags, omshm_item *item)
{
    return put_record(om, before, key, data, value, flags, (omshm_times){0, 0}, item);
}

int omshm_put_timed(omshm *om, omshm_item before, omshm_bytes key, omshm_bytes data, uint64_t value,
                    unsigned flags, omshm_times times, omshm_item *item)
{
    return put_record(om, before, key, data, value, flags, times, item);
}

/* It compares the data without the lock, and under it only if the item has changed meanwhile. */
static enum outcome try_write(struct writer *writer, void *argument)
{
    struct put *put = argument;
    const struct view *view = writer->view;
    struct record_read read;
    enum outcome outcome = omi_record_open(view, put->item, &read);
    if (outcome != DONE)
        return outcome;
    bool differs = put->expected != NULL && !omi_blob_has_data(view, &read.blob, *put->expected);
    if ((outcome = record_close(view, &read)) != DONE || differs)
        return outcome != DONE ? outcome : fail_changed(writer);
    struct place place;
    put->draft.replaces = cells_of(read.blob.sizes);
    if ((outcome = blob_write_if_large(writer, &put->draft)) != DONE ||
        (outcome = lock_item(writer, put->item, &place)) != DONE)
        return outcome;
    if (put->expected != NULL && !read_holds(view, &read)) {
        struct blob blob = blob_of_item(view, put->item);
        if (!omi_blob_has_data(view, &blob, *put->expected))
            return fail_changed(writer);
    }
    return replace(writer, &place, put, NULL);
}

struct own_key {
    omshm_item item;
    struct sizes sizes;
    char bytes[OMSHM_KEY_MAX];
};

static enum outcome try_read_key(struct writer *writer, void *argument)
{
    struct own_key *key = argument;
    struct record_read read;
    enum outcome outcome = omi_record_open(writer->view, key->item, &read);
    if (outcome != DONE)
        return outcome;
    key->sizes = read.blob.sizes;
    omi_blob_read_key(writer->view, &read.blob, key->bytes);
    return record_close(writer->view, &read);
}

/* An item's key never changes, so it can be read first. */
static omi_status write_data(omshm *om, omshm_item item, const omshm_bytes *expected,
                             omshm_bytes data)
{
    struct writer *writer = NULL;
    omi_status status = verify_data(&om, data);
    if (status != OMSHM_OK || (status = writer_enter(om, &writer)) != OMSHM_OK)
        return status;
    struct own_key key;
    key.item = item;
    if ((status = as_status(attempt_until_done(writer, try_read_key, &key))) == OMSHM_OK) {
        struct put put = {.draft = blob_draft_make((omshm_bytes){key.bytes, key.sizes.key}, data),
                          .expected = expected,
                          .item = item};
        status = run(writer, try_write, &put);
    }
    return writer_leave(writer, status);
}

int omshm_write(omshm *om, omshm_item item, omshm_bytes data)
{
    return write_data(om, item, NULL, data);
}

int omshm_compare_write(omshm *om, omshm_item item, omshm_bytes expected, omshm_bytes desired)
{
    omi_status status = verify_data(&om, expected);
    return status == OMSHM_OK ? write_data(om, item, &expected, desired) : status;
}
