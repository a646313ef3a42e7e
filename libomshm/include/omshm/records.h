/*
 * Keys, data, times and claims: what a job queue, a scheduler or a cache needs beside the list.
 *
 * A record is an ordinary item that also has a key, data or both. Every call of <omshm.h> works on
 * it, and a delete or a pop takes its key and data with it. All that <omshm.h> says of every call
 * holds here too, but for signals in omshm_take() and omshm_claim(), and for what OMSHM_EVICT
 * drops.
 *
 * These calls need a segment from omshm_open(name, OMSHM_CREATE | OMSHM_RECORDS, ...), and on any
 * other return OMSHM_EFEATURE. Only omshm_take() without OMSHM_CLAIM works on every segment.
 */
#ifndef OMSHM_RECORDS_H
#define OMSHM_RECORDS_H

#include <omshm.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Records ----
 *
 * A key and its data take their sizes and 8 more bytes, rounded up to 64. That is what counts
 * against the option max_bytes. Memory that one record frees serves records of any size.
 */

/* A longer key or longer data is OMSHM_EINVAL. */
#define OMSHM_KEY_MAX 1024U
#define OMSHM_DATA_MAX 16777216U

/* Bytes of any content. `data` may be NULL if `size` is 0. A key of size 0 is no key. */
typedef struct omshm_bytes {
    const void *data;
    size_t size;
} omshm_bytes;

/* Flags of omshm_put(). */
#define OMSHM_REPLACE 0x1000U /* if the key exists, replace its item's data and value */
#define OMSHM_EVICT 0x2000U   /* if the segment is full, drop items from the front */
#define OMSHM_AFTER 0x40000U  /* insert after `before` instead, which may then be OMSHM_HEAD */

/*
 * Inserts a record before `before`, which is OMSHM_TAIL to append. `item` receives the handle and
 * may be NULL. If the key exists, the call returns OMSHM_EDUPKEY and that item's handle. With
 * OMSHM_REPLACE it replaces the data and the value as one instead, and the item keeps its handle,
 * its place and any claim, and loses its times.
 *
 * At max_capacity or max_bytes it returns OMSHM_EFULL, as it always does for a record that is
 * larger than max_bytes. With OMSHM_EVICT it first drops what takes would get, until the record
 * fits, and also when /dev/shm or the cgroup is full. It spares the item that it replaces or, if it
 * inserts, `before`. It drops nothing if that cannot make enough room, but up to a sixteenth of the
 * records may go in vain for the memory of times in a full /dev/shm. Each drop is a delete of its
 * own, which stays done if the caller dies or another process puts the same key first.
 */
OMSHM_API int omshm_put(omshm *om, omshm_item before, omshm_bytes key, omshm_bytes data,
                        uint64_t value, unsigned flags, omshm_item *item);

/* Replaces the data of any item, which keeps all else that it has. It never evicts. */
OMSHM_API int omshm_write(omshm *om, omshm_item item, omshm_bytes data);

/* The same if its data equals `expected`, and otherwise OMSHM_ECHANGED. */
OMSHM_API int omshm_compare_write(omshm *om, omshm_item item, omshm_bytes expected,
                                  omshm_bytes desired);

/* ---- Times ----
 *
 * Until it is *due*, an item keeps its place, and takes, pops and evictions pass over it as over a
 * claimed one. A sleeping consumer has it within a few milliseconds of that time.
 *
 * From the instant at which it *expires*, an unclaimed item is absent for keys, takes, pops, claims
 * and new times, and a put of its key inserts anew. Walks, other calls on its handle and the length
 * may show it until it is freed. Later puts do that in small steps, and always before a call evicts
 * or finds no room. One that waits for room notices within a second. A claimed item does not expire
 * until its claim ends. A call that claims an item or renews it just before its expiry may take
 * effect after a lookup has missed it.
 *
 * Times are those of CLOCK_REALTIME, and follow its steps. So after a step back, an item may be not
 * due again, or present again if it has not been freed. A sleeper notices a step within a second.
 * An item that has had a time takes 48 more bytes, which do not count against max_bytes. The first
 * also makes its segment take 1 more for every item. So new times can meet OMSHM_ENOSPC.
 */

/* In nanoseconds since 1970, or 0 for none. */
typedef struct omshm_times {
    uint64_t due_ns, expires_ns;
} omshm_times;

/* omshm_put() with times, which with OMSHM_REPLACE change at the same instant as the rest. */
OMSHM_API int omshm_put_timed(omshm *om, omshm_item before, omshm_bytes key, omshm_bytes data,
                              uint64_t value, unsigned flags, omshm_times times, omshm_item *item);

/* Replaces both times of any item, so give the expiry again to keep it. A due time and then
 * omshm_release() make a retry with a delay.
 */
OMSHM_API int omshm_set_times(omshm *om, omshm_item item, omshm_times times);

/* It takes no lock, as the calls of the next section. */
OMSHM_API int omshm_get_times(omshm *om, omshm_item item, omshm_times *times);

/* Frees the items of all lists that have expired, in a time that goes by their number. */
OMSHM_API int omshm_expire(omshm *om);

/* ---- Reading records ----
 *
 * These take no lock and never see half of a write. They answer while a writer is stopped or dead
 * in the middle of an update, and through a read-only attachment.
 */

/*
 * A private copy of a record. Start from OMSHM_RECORD_INIT. Calls copy into a buffer that the
 * record owns and that grows as needed, so one record serves any number of calls. `key` and `data`
 * are valid until the next, and mean nothing after a failure. Each is followed by a zero byte, and
 * `data` is aligned for any type.
 */
typedef struct omshm_record {
    omshm_item item;
    uint64_t value;
    omshm_bytes key, data;
    uint32_t claims; /* how often it has been claimed */
    uint32_t state;  /* OMSHM_RECORD_... */
    void *buffer;    /* this and `room` are the library's */
    size_t room;
} omshm_record;

/* A bit of omshm_record.state. A dead claimant's claim shows until a consumer finds it dead. */
#define OMSHM_RECORD_CLAIMED 0x1U

/* clang-format off */
#define OMSHM_RECORD_INIT {0, 0, {NULL, 0}, {NULL, 0}, 0, 0, NULL, 0}
/* clang-format on */

/* Copies the item. One that is no record has an empty key and empty data. */
OMSHM_API int omshm_read(omshm *om, omshm_item item, omshm_record *record);

/* Frees the record's buffer, and leaves it as OMSHM_RECORD_INIT. NULL is OK. */
OMSHM_API void omshm_record_free(omshm_record *record);

/* The handle of the item with this key, or OMSHM_ENOKEY. */
OMSHM_API int omshm_find(omshm *om, omshm_bytes key, omshm_item *item);

/* A flag of omshm_lookup(). */
#define OMSHM_TOUCH 0x4000U

/*
 * omshm_find() and omshm_read() at one instant. With OMSHM_TOUCH it then moves the item to the back
 * of its list, unless it has been deleted meanwhile. The move is an update, so it takes locks and
 * needs write access. Lookups with OMSHM_TOUCH and puts with OMSHM_EVICT make an exact LRU cache.
 */
OMSHM_API int omshm_lookup(omshm *om, omshm_bytes key, unsigned flags, omshm_record *record);

/*
 * omshm_lookup() for each key, into the record of the same number, with the cache misses
 * overlapped. An absent key is no failure, and leaves that record's `item` 0. Each lookup has an
 * instant of its own. A key may lie in its own record, but not in another of the array.
 */
OMSHM_API int omshm_lookup_many(omshm *om, const omshm_bytes *keys, size_t n, unsigned flags,
                                omshm_record *records);

/* ---- Taking and claiming ----
 *
 * A claim keeps other consumers from an item while its job is being done. omshm_finish() ends the
 * job. If the claimant closes its attachment or dies, the item is offered again: a sleeping
 * consumer has it within 100 ms. There is no timeout, so a stopped claimant keeps it.
 *
 * A claim keeps out only other takes and claims. Others may delete the item, which cancels the job,
 * or replace its data, which makes omshm_finish() offer it again.
 *
 * A claim belongs to the attachment, not to a thread. A forked child inherits none, and a snapshot
 * holds none. Up to 2,048 attachments can be claimants at once.
 */

/* Flags of omshm_take(). */
#define OMSHM_BACK 0x8000U          /* the last such item, not the first */
#define OMSHM_CLAIM 0x10000U        /* claim it and leave it in its place */
#define OMSHM_WHILE_LINKED 0x20000U /* do not wait on a segment that has lost its name */

/*
 * Removes the first item that is unclaimed, due and not expired, and copies it into `record` for
 * exactly one caller. `record` may be NULL, except with OMSHM_CLAIM, where `claims` includes this
 * time.
 *
 * While there is no such item it sleeps for up to `timeout_ms`: not at all for 0, without limit for
 * -1. Then it returns OMSHM_EEMPTY. A timeout above 0 bounds the whole call, which returns
 * OMSHM_ETIMEDOUT if the time ends while another process holds a lock.
 *
 * With 0 it waits for a holder that runs or only lacks a processor. It returns OMSHM_ETIMEDOUT at
 * once if a signal has stopped the holder, and after 0.1 s if that is frozen, asleep or held by a
 * debugger. A holder that /proc does not show, as in another container, gets 0.5 s.
 *
 * A signal handler that runs during a wait ends it with OMSHM_EINTR, even with SA_RESTART. The call
 * wakes by itself now and then, and misses a signal at just that moment, so a program that must not
 * miss one gives a timeout and looks at its own flag. With OMSHM_WHILE_LINKED the call returns
 * OMSHM_EUNLINKED within a second of the name's removal, but hands out the remaining items first.
 */
OMSHM_API int omshm_take(omshm *om, unsigned flags, int timeout_ms, omshm_record *record);

/*
 * Deletes the item, and copies it into `record` as it was at that instant. If `expected` is not
 * NULL and the item has another value, it returns OMSHM_ECHANGED instead. `record` may be NULL.
 */
OMSHM_API int omshm_extract(omshm *om, omshm_item item, const uint64_t *expected,
                            omshm_record *record);

/* Offers an item again. OMSHM_ESTALE if it is gone; OMSHM_EINVAL unless `om` has claimed it. */
OMSHM_API int omshm_release(omshm *om, omshm_item item);

/* The same for a clean stop: it also takes this claim out of the item's `claims`. */
OMSHM_API int omshm_unclaim(omshm *om, omshm_item item);

/*
 * Deletes an item that `om` has claimed, and fails as omshm_release() does. If someone else has
 * replaced its data since the claim, it offers the item again instead, and returns OMSHM_ECHANGED.
 * The claimant's own writes are those through `om`, and a put by the thread whose latest claim this
 * is. New times alone do not count.
 */
OMSHM_API int omshm_finish(omshm *om, omshm_item item);

/*
 * Claims this very item, even before it is due, which makes it a lock that a death releases. While
 * anyone has it, this attachment included, the call waits as omshm_take() does, and then returns
 * OMSHM_EEMPTY. It returns OMSHM_ESTALE once the item is gone. Once a waiter has lost it to others
 * for a millisecond, those who may wait take turns. `record` may be NULL.
 */
OMSHM_API int omshm_claim(omshm *om, omshm_item item, int timeout_ms, omshm_record *record);

/* The process id of the item's live claimant, as in omshm_client, or 0. It takes no lock. */
OMSHM_API int omshm_claimant(omshm *om, omshm_item item, uint32_t *pid);

/*
 * Ends any claim on the item, whoever has it, and sets its `claims` to 0. That is for a claim that
 * is stuck, whose claimant is not told and may still be at work, and for a job that is to begin
 * anew.
 */
OMSHM_API int omshm_reset_claims(omshm *om, omshm_item item);

#ifdef __cplusplus
}
#endif

#endif
