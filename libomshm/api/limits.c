/* Changing a segment's limits, and waiting for room under them. */
#include "api/open.h"
#include "engine/turn.h"
#include "list/extension.h"
#include "list/list.h"
#include "memory/bytes.h"

#include <inttypes.h>

struct limits {
    struct list_id list;
    uint64_t max_capacity, max_bytes; /* as in the call */
};

/*
 * Behind the gate no update has seen a credit that it has yet to spend. A slot that is taken
 * meanwhile freezes itself if it sees the new limit, and is frozen here otherwise.
 */
static enum outcome try_set_limits(struct writer *writer, void *argument)
{
    const struct limits *limits = argument;
    const omshm *om = attachment_of(writer);
    struct header *header = writer->header;
    bool changes_a_quota = limits->list.number == 0 || limits->max_bytes != 0;
    struct list *list;
    enum outcome outcome = changes_a_quota ? omi_gate_close(writer) : DONE;
    if (outcome != DONE || (outcome = enter_list(writer, limits->list, &list)) != DONE)
        return outcome;
    struct journal journal;
    journal_begin(&journal, writer);
    if (limits->max_capacity != 0 && limits->list.number != 0) {
        journal_add_to(&journal, list, &list->limit, min64(limits->max_capacity, CAPACITY_LIMIT));
        notify_all(header, &list->room);
        FETCH_ADD(&list_words(writer->view)->limits_set, 1);
    } else if (limits->max_capacity != 0) {
        uint64_t most = min64(limits->max_capacity, CAPACITY_LIMIT);
        journal_add(
            &journal, &header->pools[POOL_ITEMS].limit,
            min64(max64(quota_limit(om, POOL_ITEMS), omi_quota_used(writer->view, POOL_ITEMS)),
                  most));
        journal_add(&journal, &header->reserved, min64(LOAD(&header->reserved), most));
        journal_add(&journal, &header->max_capacity, most);
    }
    if (limits->max_bytes != 0 && has_bytes(om)) {
        uint64_t most = limits->max_bytes != UINT64_MAX ? limits->max_bytes : 0;
        journal_add(&journal, &header->pools[POOL_CELLS].limit, cells_allowed(most));
        journal_add(&journal, &header->max_bytes, most);
    }
    if (changes_a_quota)
        omi_quota_freeze(om, POOL_ITEMS);
    if (changes_a_quota && has_bytes(om))
        omi_quota_freeze(om, POOL_CELLS);
    omi_journal_commit(&journal);
    if (limits->max_bytes != 0) /* a poller may have had no use for bytes so far */
        for (unsigned channel = 0; channel < QUEUE_CHANNELS; channel++)
            omi_channel_wake(&header->pollers, channel, true);
    for (unsigned pool = 0; changes_a_quota && pool < POOL_LIMIT; pool++) {
        if (is_overdrawn(om, pool))
            omi_quota_freeze(om, pool);
        notify_all(header, &header->pools[pool].room);
    }
    return DONE;
}

int omshm_set_limits(omshm *om, uint64_t max_capacity, uint64_t max_bytes)
{
    struct limits limits = {list_meant_by(om), max_capacity, max_bytes};
    omi_status status = resolve_alias(&om);
    if (status == OMSHM_OK)
        status = omi_limits_verify(max_capacity != UINT64_MAX ? max_capacity : 0, max_bytes);
    if (status == OMSHM_OK && max_bytes != UINT64_MAX)
        status = expect_bytes_to_limit(om, max_bytes);
    return status == OMSHM_OK ? update(om, try_set_limits, &limits) : status;
}

/* ---- Waiting for room ---- */

static omi_status wait_room(struct writer *writer, struct list_id list, uint64_t items,
                            uint64_t bytes, struct limit *limit)
{
    const omshm *om = attachment_of(writer);
    uint64_t cells =
        bytes != 0 && has_bytes(om) ? cells_for(min64(bytes, INT64_MAX) + BLOB_HEADER_BYTES) : 0;
    if ((list.number == 0 && items > LOAD(&om->header->max_capacity)) ||
        cells > quota_limit(om, POOL_CELLS))
        return FAIL(OMSHM_EFULL, name_of(om),
                    "%" PRIu64 " items and %" PRIu64 " bytes can never fit its limits", items,
                    bytes);
    omi_status status = items == 0 ? OMSHM_OK
                        : list.number != 0
                            ? omi_named_await_room(writer, list, items, limit)
                            : omi_quota_await(writer, POOL_ITEMS, items, omi_acquire_room, limit);
    return status == OMSHM_OK && cells != 0
               ? omi_quota_await(writer, POOL_CELLS, cells, omi_cells_acquire, limit)
               : status;
}

int omshm_wait_room(omshm *om, uint64_t items, uint64_t bytes, int timeout_ms)
{
    struct writer *writer = NULL;
    omi_status status = omi_verify_timeout(om, timeout_ms);
    if (status != OMSHM_OK || (status = writer_enter(om, &writer)) != OMSHM_OK)
        return status;
    return writer_leave(writer, wait_room(writer, list_meant_by(om), items, bytes,
                                          &(struct limit){timeout_ms, .heeds_signals = true}));
}
