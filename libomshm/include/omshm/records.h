/*
 * Keys, data and claims: what a job queue or a cache needs beside the list.
 *
 * A record is an ordinary item that also has a key, data or both. Every call of <omshm.h> works on
 * it, and a delete or a pop takes its key and data with it. All that <omshm.h> says of every call
 * holds here too, but for signals in omshm_take() and for what OMSHM_EVICT drops.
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
 * its place and any claim.
 *
 * At max_capacity or max_bytes it returns OMSHM_EFULL, as it always does for a record that is
 * larger than max_bytes. With OMSHM_EVICT it first drops unclaimed items from the front until the
 * record fits, and also when /dev/shm or the cgroup is full. It spares the item that it replaces
 * or, if it inserts, `before`. It drops nothing if that cannot make enough room. Each drop is a
 * delete of its own, which stays done if the caller dies or another process puts the same key
 * first.
 */
OMSHM_API int omshm_put(omshm *om, omshm_item before, omshm_bytes key, omshm_bytes data,
                        uint64_t value, unsigned flags, omshm_item *item);

/* Replaces the data of any item, which keeps its key, value, place and any claim. Never evicts. */
OMSHM_API int omshm_write(omshm *om, omshm_item item, omshm_bytes data);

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
 * omshm_find() and omshm_read() at one instant. With OMSHM_TOUCH it then moves the item to the
 * back of its list, unless it has been deleted meanwhile. The move is an update, so it takes locks
 * and needs write access. Lookups with OMSHM_TOUCH and puts with OMSHM_EVICT make an exact LRU
 * cache.
 */
OMSHM_API int omshm_lookup(omshm *om, omshm_bytes key, unsigned flags, omshm_record *record);

/* ---- Taking and claiming ----
 *
 * A claim keeps other consumers from an item while its job is being done. Deleting the item
 * finishes the job. If the claimant closes its attachment or dies, the item is offered again: a
 * sleeping consumer has it within 100 ms. There is no timeout, so a stopped claimant keeps it.
 *
 * A claim locks nothing. Anyone may delete the item, which cancels the job, or replace its data.
 * The claimant does not see new data and deletes it with the job: to run a job anew, delete and
 * put.
 *
 * A claim belongs to the attachment, not to a thread. A forked child inherits none, and a snapshot
 * holds none. Up to 2,048 attachments can be claimants at once.
 */

/* Flags of omshm_take(). */
#define OMSHM_BACK 0x8000U          /* the last unclaimed item, not the first */
#define OMSHM_CLAIM 0x10000U        /* claim it and leave it in its place */
#define OMSHM_WHILE_LINKED 0x20000U /* do not wait on a segment that has lost its name */

/*
 * Removes the first item that is not claimed, and copies it into `record` for exactly one caller.
 * `record` may be NULL, except with OMSHM_CLAIM, where `claims` includes this time.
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
 * NULL and the item has another value, it returns OMSHM_ECHANGED instead. So a cache can drop an
 * entry that has expired, but spare one that another process has replaced meanwhile. `record` may
 * be NULL.
 */
OMSHM_API int omshm_extract(omshm *om, omshm_item item, const uint64_t *expected,
                            omshm_record *record);

/* Offers an item again. OMSHM_ESTALE if it is gone; OMSHM_EINVAL unless `om` has claimed it. */
OMSHM_API int omshm_release(omshm *om, omshm_item item);

#ifdef __cplusplus
}
#endif

#endif
