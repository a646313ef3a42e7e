/*
 * Priority queues that can be merged, after Coulombe's MergeArray.
 *
 * A segment holds any number of queues beside its list. They need a segment from
 * omshm_open(name, OMSHM_CREATE | OMSHM_QUEUES, ...), and on any other these calls return
 * OMSHM_EFEATURE. All that <omshm.h> says of every call holds here too, but for signals in a wait.
 *
 * A queue has a *width*, which is the number of its *lanes*: heaps that each have their own lock.
 * Width 1 is exact. A wider queue lets several processes work at once, and a pop returns an element
 * near the first: on average, fewer than `width` elements come before it. A call passes over a lane
 * that another process holds, even a stopped one.
 *
 * A *combining* queue is another exact kind, after Aksenov, Kuznetsov and Shalyto. Callers that
 * find it busy leave their requests to the one at work, which carries them out as a batch. No
 * caller can be overtaken again and again, and in a large batch the callers share the work.
 */
#ifndef OMSHM_QUEUE_H
#define OMSHM_QUEUE_H

#include <omshm.h>
#include <omshm/records.h>

#ifdef __cplusplus
extern "C" {
#endif

/*
 * A handle names one queue in every process and after a restore, and is stale for good once the
 * queue is destroyed. It is never 0, and any number is safe to pass.
 */
typedef uint64_t omshm_queue;

/* The lowest priority comes first, and among equals the lowest value. */
typedef struct omshm_element {
    uint64_t priority, value;
} omshm_element;

/* ---- Queues ----
 *
 * A handle takes 124 bytes for each lane, with the width rounded up to a power of two, until its
 * queue is destroyed. An element takes about 20 bytes, and one with data also takes its size and 16
 * more bytes, rounded up to 64. Elements and names count against the option max_bytes.
 */

#define OMSHM_QUEUE_WIDTH_MAX 256U
#define OMSHM_QUEUE_NAME_MAX 1024U

/* Flags of omshm_queue_open(), which choose its *kind* and exclude each other. */
#define OMSHM_QUEUE_BYTES 0x100000U     /* its elements hold data, and it is for put and take */
#define OMSHM_QUEUE_COMBINING 0x400000U /* it has width 1, and cannot be merged */

/*
 * Finds the queue with this name, or creates it. With a NULL name it always creates one. A name is
 * any text of 1 to OMSHM_QUEUE_NAME_MAX bytes. The width is 1 to OMSHM_QUEUE_WIDTH_MAX, and an
 * existing queue of another width or kind is OMSHM_EINVAL. Finding takes no lock, and works through
 * a read-only attachment.
 */
OMSHM_API int omshm_queue_open(omshm *om, const char *name, unsigned width, unsigned flags,
                               omshm_queue *queue);

/* The queue with this name, whatever its width and kind, or OMSHM_ENOKEY. It takes no lock. */
OMSHM_API int omshm_queue_find(omshm *om, const char *name, omshm_queue *queue);

/*
 * Drops the queue's elements, and all its handles and names. A pop that sleeps on it returns
 * OMSHM_ESTALE. It takes time in proportion to the number of handles, and only for a combining
 * queue to the length. Later calls that need memory, and omshm_maintain(), free the rest of a long
 * queue, and any lane that another process has held for over 25 ms.
 */
OMSHM_API int omshm_queue_destroy(omshm *om, omshm_queue queue);

/*
 * Makes two queues one. Both handles and names, and all that were merged with them, then mean that
 * queue. *merged is 1 if this call joined them and 0 if they were one already; `merged` may be
 * NULL. Different widths or kinds are OMSHM_EINVAL, and so is a combining queue.
 *
 * It takes no lock and a few stores, whatever the lengths. Each lane's heaps are joined by the next
 * pop that comes to it, which takes time in proportion to the number of merges since the last. If
 * that pop's timeout ends first, it may return OMSHM_ETIMEDOUT, and the next goes on from there.
 */
OMSHM_API int omshm_queue_merge(omshm *om, omshm_queue a, omshm_queue b, int *merged);

/*
 * The number of elements, as exact as omshm_length(). It takes no lock, except that an attachment
 * which may write first joins the heaps of merged queues, as a pop does.
 */
OMSHM_API int omshm_queue_length(omshm *om, omshm_queue queue, uint64_t *elements);

/* Start from OMSHM_QUEUE_INFO_INIT. */
typedef struct omshm_queue_info {
    size_t size;      /* sizeof(omshm_queue_info) */
    omshm_queue root; /* the same for all handles of one queue, until its next merge */
    uint32_t width;
    uint32_t flags;                      /* as in omshm_queue_open() */
    char name[OMSHM_QUEUE_NAME_MAX + 8]; /* that this handle was created with; or empty */
} omshm_queue_info;

/* clang-format off */
#define OMSHM_QUEUE_INFO_INIT {sizeof(omshm_queue_info), 0, 0, 0, {0}}
/* clang-format on */

/* Tells a queue's width, kind and name. It takes no lock. */
OMSHM_API int omshm_queue_describe(omshm *om, omshm_queue queue, omshm_queue_info *info);

/*
 * Lists the handles of all queues: the first for an `after` of 0, and 0 after the last. `after` may
 * have become stale. It takes no lock.
 */
OMSHM_API int omshm_queue_next(omshm *om, omshm_queue after, omshm_queue *next);

/* ---- Elements ----
 *
 * These are OMSHM_EINVAL on a queue with OMSHM_QUEUE_BYTES. Each takes time in proportion to the
 * logarithm of the length at most.
 */

/* Adds an element. At max_bytes it returns OMSHM_EFULL. */
OMSHM_API int omshm_queue_push(omshm *om, omshm_queue queue, uint64_t priority, uint64_t value);

/*
 * Removes the first element, or one near it if the width is above 1, for exactly one caller.
 * `element` may be NULL. It needs no memory, so it works on a full segment.
 *
 * While there is none it sleeps, and the timeout and signals end that as in omshm_take(). At any
 * width, OMSHM_EEMPTY means that the whole queue was empty at some instant of the call.
 */
OMSHM_API int omshm_queue_pop(omshm *om, omshm_queue queue, int timeout_ms, omshm_element *element);

/* omshm_queue_push() for each element. It fails and counts as the _many calls of <omshm.h> do. */
OMSHM_API int omshm_queue_push_many(omshm *om, omshm_queue queue, const omshm_element *elements,
                                    size_t n, size_t *done);

/*
 * omshm_queue_pop() up to `max` times (at least 1). It waits for the first element only, and stops
 * where another would take a wait. If it has any, it returns OMSHM_OK.
 */
OMSHM_API int omshm_queue_pop_many(omshm *om, omshm_queue queue, int timeout_ms,
                                   omshm_element *elements, size_t max, size_t *count);

/* ---- Elements with data ----
 *
 * These are for a queue with OMSHM_QUEUE_BYTES, and OMSHM_EINVAL on any other. They do not need
 * OMSHM_RECORDS. At width 1 the older of two elements of equal priority comes first, also after a
 * merge.
 */

/* omshm_queue_push() for up to OMSHM_DATA_MAX bytes. */
OMSHM_API int omshm_queue_put(omshm *om, omshm_queue queue, uint64_t priority, omshm_bytes data);

/*
 * omshm_queue_pop() into a record, which may be NULL. Its `value` is the priority, its `item` is 0,
 * and its key is empty.
 */
OMSHM_API int omshm_queue_take(omshm *om, omshm_queue queue, int timeout_ms, omshm_record *record);

/* ---- Elements that may have to go back ----
 *
 * These are for a consumer that can fail to pass an element on, and work on every kind of queue.
 */

/*
 * omshm_queue_pop() or omshm_queue_take(), as the queue's kind asks. For an element with data,
 * `record` receives that, and element->value is the number of its put. `record` may be NULL.
 */
OMSHM_API int omshm_queue_borrow(omshm *om, omshm_queue queue, int timeout_ms,
                                 omshm_element *element, omshm_record *record);

/*
 * Returns a borrowed element to its place among its equals. For one with data, a value of 0 puts it
 * behind them instead. Others may have taken its memory meanwhile, so max_bytes does not limit this
 * call; a snapshot that is saved while the limit is exceeded has it raised to fit. It can still
 * fail, as with OMSHM_ENOSPC, and the caller then has the only copy.
 */
OMSHM_API int omshm_queue_put_back(omshm *om, omshm_queue queue, omshm_element element,
                                   omshm_bytes data);

#ifdef __cplusplus
}
#endif

#endif
