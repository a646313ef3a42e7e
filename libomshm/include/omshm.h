/*
 * omshm: ordered data in named shared memory.
 *
 * Processes attach to a segment by name, insert, move and delete items at the same time, and ask
 * which of two items comes first without taking a lock. This header is the API reference.
 * <omshm/lists.h> adds named, ranked and sorted lists, <omshm/records.h> keys, data, claims and
 * times, and <omshm/queue.h> priority queues. <omshm/combine.h> lets processes share a structure of
 * your own.
 *
 * Know before you start:
 *
 *  - A segment lives in memory until it is unlinked or the machine restarts.
 *  - Whoever may write to a segment is trusted: a stray store into the mapping damages it for all.
 *  - No call is async-signal-safe, and none is a cancellation point.
 *  - The library installs the fork handlers of liburcu-bp. A program that uses that flavour of
 *    liburcu itself must not call them again.
 *
 * What holds for every call:
 *
 *  - It returns OMSHM_OK or a negative status, and omshm_errmsg() explains a failure. A call that
 *    fails has changed nothing, unless it is a batch. Signals make no call of this header fail,
 *    but for omshm_wait_room().
 *  - A call on single items is linearizable. If its process dies, or its thread or attachment ends
 *    under it, it has happened entirely or not at all, and all other processes carry on.
 *  - Any number of threads may share one attachment, and it works on both sides of a fork.
 *  - The library starts a thread for a moment after a segment has grown, one for the reads of a
 *    read-only attachment or of a great many threads, and one for an attachment's watches. They
 *    take no signals.
 *  - The library never prints, exits, aborts or installs a signal handler.
 */
#ifndef OMSHM_H
#define OMSHM_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define OMSHM_VERSION "1.1.0"

#if defined(__clang__)
#define OMSHM_API __attribute__((visibility("default")))
#else /* noplt saves a jump in every call */
#define OMSHM_API __attribute__((visibility("default"), noplt))
#endif

/* An attachment, which is one process's connection to one segment; or a named list within one. */
typedef struct omshm omshm;

/*
 * A handle names one item in every process, wherever the item moves, and is stale for good once the
 * item is deleted. Handles of items lie between 0 and 2^63, both excluded, and say nothing about
 * order. Any number is safe to pass, and one segment's handle is almost surely stale in another.
 */
typedef uint64_t omshm_item;

/* The two ends. They can be anchors and can be compared, but they are not items. */
#define OMSHM_HEAD UINT64_C(0xfffffffffffffffe)
#define OMSHM_TAIL UINT64_C(0xffffffffffffffff)

typedef struct omshm_entry {
    omshm_item item;
    uint64_t value;
} omshm_entry;

/* ---- Statuses ---- */

enum omshm_status {
    OMSHM_OK = 0,
    OMSHM_EINVAL = -1,     /* bad name, flag, option or argument */
    OMSHM_ESTALE = -2,     /* the handle names no live item, list or queue */
    OMSHM_ENOENT = -3,     /* no such segment */
    OMSHM_EEXIST = -4,     /* the segment or the list exists already */
    OMSHM_EACCES = -5,     /* permission denied */
    OMSHM_EREADONLY = -6,  /* a write, watch or read section through a read-only attachment */
    OMSHM_EFULL = -7,      /* max_capacity or max_bytes is reached */
    OMSHM_ENOSPC = -8,     /* shared memory is full, or a cgroup's memory limit is near */
    OMSHM_ENOMEM = -9,     /* no memory or address space in this process */
    OMSHM_EEMPTY = -10,    /* nothing to pop within the time given */
    OMSHM_ETIMEDOUT = -11, /* a live process held a lock past lock_timeout_ms */
    OMSHM_EBUSY = -12,     /* no free writer slot, writers never paused, or a nested call */
    OMSHM_ECORRUPT = -13,  /* damaged or foreign data */
    OMSHM_EVERSION = -14,  /* an unknown format, or an old one that is still in use */
    OMSHM_ESYS = -15,      /* another system error; errno has it */
    OMSHM_EFEATURE = -16,  /* the segment or the list lacks the feature */
    OMSHM_ENOKEY = -17,    /* no item has this key, or no list or queue this name */
    OMSHM_EDUPKEY = -18,   /* an item has this key already */
    OMSHM_ECHANGED = -19,  /* the value or the data is not what was expected */
    OMSHM_EINTR = -20,     /* a signal handler ran during a wait */
    OMSHM_EUNLINKED = -21, /* the segment's name was removed during a wait */
    OMSHM_EABANDONED = -22 /* a process died while it was changing the user's own structure */
};

/* A short, constant description of a status. */
OMSHM_API const char *omshm_strerror(int status);

/*
 * This thread's last failure in detail: the segment, the cause and what to do. Empty before the
 * first failure, and valid until the next.
 */
OMSHM_API const char *omshm_errmsg(void);

/* The version of the library in use, to compare with OMSHM_VERSION. */
OMSHM_API const char *omshm_version(void);

/*
 * The instructions that this process uses: "avx512", "avx2" or "portable". It is the first of them
 * that the processor has, or no earlier than the one in the environment variable OMSHM_VECTORS.
 */
OMSHM_API const char *omshm_vectors(void);

/* ---- Segments ---- */

/* Flags of omshm_open(). With none, it attaches to an existing segment for writing. */
#define OMSHM_CREATE 0x1U   /* create the segment if there is none */
#define OMSHM_EXCL 0x2U     /* with OMSHM_CREATE: fail if there is one */
#define OMSHM_READONLY 0x4U /* needs read permission only, and maps nothing writable */
#define OMSHM_POPULATE 0x8U /* take the page faults at open, and after growth in updates */

/*
 * Features, which are flags too. A segment has those that it was created with, and attaching needs
 * none; one that the segment lacks gives OMSHM_EFEATURE.
 */
#define OMSHM_RECORDS 0x10U  /* keys, data, claims and times: see <omshm/records.h> */
#define OMSHM_QUEUES 0x20U   /* priority queues: see <omshm/queue.h> */
#define OMSHM_COMBINER 0x40U /* sharing a structure of your own: see <omshm/combine.h> */

/* Where a segment's memory lies, growth included. A process that may not say so does without. */
enum {
    OMSHM_NUMA_DEFAULT = 0,    /* as the policy of the process that allocates it says */
    OMSHM_NUMA_LOCAL = 1,      /* on the node of the thread that allocates it */
    OMSHM_NUMA_INTERLEAVE = 2, /* spread over all nodes */
    OMSHM_NUMA_NODE = 3        /* on numa_node, while that has room */
};

/*
 * The list's items lie in groups of up to 40. A tree shape puts levels of nodes above the groups,
 * each with its own lock (Gilbert, 2003). That bounds the work of one insert, and lets distant
 * groups split at the same time, but omshm_order() takes a step more for each level. Every call
 * means the same on every shape. Any shape but the flat one is a feature.
 *
 * The depth, the option tree_depth, is from 1 to 8. K, the option tree_subtree, is about the most
 * groups under one child of the root. It is at least 2^depth, or 2 in the exponential shape, and at
 * most 2^32, or 65,536 at depth 1.
 */
enum {
    OMSHM_TREE_FLAT = 0,        /* no nodes: one insert may relabel a large share of all groups */
    OMSHM_TREE_UNIFORM = 1,     /* `depth` levels, 2 by default, with K^(1/depth) children a node */
    OMSHM_TREE_EXPONENTIAL = 2, /* K^(1/2), K^(1/4) ... 2 children; at most `depth` levels */
    OMSHM_TREE_HYBRID = 3,     /* the same down to K^(1/depth), which repeats; depth 4 by default */
    OMSHM_TREE_FLATTEN = 0x100 /* flat too, even where 0 would take a snapshot's shape */
};

/*
 * Start from OMSHM_OPTIONS_INIT. A field left at 0 takes its default, which follows the colon. All
 * but lock_timeout_ms and the owner matter only to the call that creates the segment.
 */
typedef struct omshm_options {
    size_t size;              /* sizeof(omshm_options) */
    uint64_t capacity;        /* items with memory from the start: few, but a capacity of 65,536 */
    uint64_t max_capacity;    /* growth stops here: 2^31, which is also the limit */
    uint32_t mode;            /* permission bits, applied whatever the umask: 0600 */
    uint32_t lock_timeout_ms; /* the longest wait for a lock's holder; 0: as long as it lives */
    uint32_t numa_policy;     /* OMSHM_NUMA_... */
    uint32_t numa_node;       /* the system's number of the node, for OMSHM_NUMA_NODE */
    uint32_t set_group;       /* 1 to give the segment to the group below */
    uint32_t group;           /* a group id */
    uint64_t max_bytes;       /* memory for keys, data and queues' elements: no limit */
    uint64_t features;        /* for omshm_restore(): features to add to those of the snapshot */
    uint32_t tree_shape;      /* OMSHM_TREE_... */
    uint32_t tree_depth;      /* the levels of a tree: see the shapes above */
    uint64_t tree_subtree;    /* K, as above: 65,536 */
    uint32_t has_owner;       /* 1 to name the user below */
    uint32_t owner;           /* a user id: see omshm_open() and omshm_restore() */
} omshm_options;

/* clang-format off */
#define OMSHM_OPTIONS_INIT {sizeof(omshm_options), 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}
/* clang-format on */

/*
 * Attaches to the segment `name`, which is 1 to 200 bytes of A-Z a-z 0-9 . _ - after an optional
 * "/". "jobs" is the POSIX shared-memory object "/omshm.jobs". `options` may be NULL. On failure
 * *om is NULL.
 *
 * Processes that race to create a segment all end up in the same one, and none sees it half made.
 *
 * The first open for writing converts a segment of an older release, and needs room for a second
 * copy meanwhile. A read-only open of such a segment is OMSHM_EVERSION, and so is any open while a
 * process of that release is attached.
 *
 * Another user could take the name first. So OMSHM_CREATE accepts an existing segment only if it is
 * the caller's own or that of the option `owner`. Unless everyone may write to it, it also accepts
 * root's, and one whose group may write to it and is a group of the caller. Any other is
 * OMSHM_EACCES, for root too. Without OMSHM_CREATE, the permissions alone decide.
 */
OMSHM_API int omshm_open(const char *name, unsigned flags, const omshm_options *options,
                         omshm **om);

/*
 * Detaches, and ends this attachment's read sections and watches. Close its cursors and named lists
 * first. NULL is OK. No other call should be using it: one that is, on another thread or under a
 * signal handler that exits, may crash or hang this process. The segment and its other users come
 * to no harm. Closing a named list ends only the watches that were made through it.
 */
OMSHM_API void omshm_close(omshm *om);

/*
 * Removes the name. Those attached carry on, and the memory is freed when the last one closes. It
 * first sets the object's sticky bit, by which omshmd tells this from a name that has vanished.
 */
OMSHM_API int omshm_unlink(const char *name);

/*
 * A full segment doubles its capacity by itself, and takes memory in small steps as it is used.
 * This raises the capacity to at least `capacity` items, by an eighth or more, while everyone keeps
 * working. It takes their memory at once and keeps it, as the option `capacity` does.
 */
OMSHM_API int omshm_reserve(omshm *om, uint64_t capacity);

/*
 * Changes the limits while others work. 0 leaves one as it is, and UINT64_MAX lifts it. Lowering a
 * limit drops nothing. While there is too much, inserts get OMSHM_EFULL, and an evicting put that
 * needs room drops up to 4,096 records more. It waits for the updates under way. Through a named
 * list, `max_capacity` is that list's limit.
 */
OMSHM_API int omshm_set_limits(omshm *om, uint64_t max_capacity, uint64_t max_bytes);

/*
 * Gives free memory back to the system now. No one has to call this: updates, waiting consumers,
 * omshm_close() and omshm_maintain() give back what has not been needed for 4 to 8 seconds. About 9
 * bytes stay for each item that the segment has ever held at once, and so does the capacity that
 * was asked for by name. Items do not move, so each keeps the pages that it lies in. Nothing goes
 * back while a process that may be reading is stopped; it follows once that goes on or ends.
 */
OMSHM_API int omshm_trim(omshm *om);

/*
 * For a producer that has met OMSHM_EFULL: sleeps until max_capacity has room for so many items,
 * and max_bytes for a record whose key and data have so many bytes. Either may be 0. Another
 * process may take the room first, so try again in a loop. After `timeout_ms` (-1 for no limit), or
 * at once if so much can never fit, it returns OMSHM_EFULL. As in omshm_take(), the timeout covers
 * locks too, and a signal handler ends the wait with OMSHM_EINTR.
 */
OMSHM_API int omshm_wait_room(omshm *om, uint64_t items, uint64_t bytes, int timeout_ms);

/* Start from OMSHM_STATS_INIT. Counts run from the segment's creation. */
typedef struct omshm_stats {
    size_t size;       /* sizeof(omshm_stats) */
    uint64_t items;    /* of all lists; exact whenever no call is under way, also after crashes */
    uint64_t capacity; /* items that fit the own list before its next doubling */
    uint64_t max_capacity; /* where growth stops */
    uint64_t bytes;        /* shared memory in use */
    uint64_t resizes;      /* times that the capacity grew */
    uint64_t recoveries;   /* calls that a dead process left unfinished, now repaired */
    uint64_t label_writes; /* labels written, of items, groups and nodes */
    uint64_t inserts;      /* items inserted */
    uint64_t deletes;      /* items deleted or popped */
    uint64_t sets;       /* values, data and times replaced; a death may lose one from this count */
    uint64_t deferred;   /* deleted items whose room is not yet reused: see omshm_read_lock() */
    uint64_t retired;    /* item indices that have used up their handles */
    uint64_t groups;     /* groups that the list is divided into */
    uint64_t splits;     /* groups split or labelled afresh */
    uint64_t merges;     /* pairs of groups merged */
    uint64_t rebalances; /* times that a range of labels was spread out */
    uint64_t numa_policy;   /* as in omshm_options */
    uint64_t numa_node;     /* as in omshm_options */
    uint64_t format;        /* the version of the stored layout */
    uint64_t created_ms;    /* when it was created or restored, in milliseconds since 1970 */
    uint64_t unlinked;      /* 1 once the name no longer leads to this segment */
    uint64_t features;      /* as the flags of omshm_open() */
    uint64_t max_bytes;     /* as in omshm_options */
    uint64_t data_bytes;    /* the sizes of all keys and data, added up */
    uint64_t used_bytes;    /* what they and the queues' elements take; max_bytes limits it */
    uint64_t claimed;       /* items that are claimed; a death in a call may leave it 1 too high */
    uint64_t lapsed;        /* claims that ended with their claimant's close or death */
    uint64_t evictions;     /* items that OMSHM_EVICT dropped; a death may lose one from this */
    uint64_t queues;        /* priority queues; those that have been merged are one */
    uint64_t queued;        /* their elements, with those that a destruction has yet to free */
    uint64_t queue_pushes;  /* elements pushed or put */
    uint64_t queue_pops;    /* elements popped or taken */
    uint64_t queue_changes; /* queues created, merged and destroyed */
    uint64_t abandoned;     /* 1 while omshm_combine() returns OMSHM_EABANDONED */

    /* Of the combiner and the combining queues. A death may lose some from these counts. */
    uint64_t combined;     /* requests that another caller has carried out */
    uint64_t batches;      /* times that a queue has carried out several as one */
    uint64_t batch_steps;  /* comparisons of elements in those batches */
    uint64_t batch_path;   /* those on each batch's longest chain, which no processor can share */
    uint64_t batch_shares; /* parts of those batches that the waiting callers have done */

    /* Of the tree. A death may lose one from these counts, and from a tree's splits and merges. */
    uint64_t tree_shape;   /* as in omshm_options, with the defaults filled in */
    uint64_t tree_depth;   /* likewise */
    uint64_t tree_subtree; /* likewise */
    uint64_t tree_levels;  /* levels of nodes between the groups and the root */
    uint64_t nodes;        /* on those levels */
    uint64_t node_splits;  /* nodes split */
    uint64_t node_refills; /* times that a small node joined a neighbour, or took from it */
    uint64_t root_locks;   /* times that the lock of the own list's root was taken */

    uint64_t lists;        /* named lists */
    uint64_t listed;       /* those of the items that are in them */
    uint64_t list_changes; /* named lists created, destroyed and given a limit */
    uint64_t cursors;      /* that hold a place; one of the dead counts until it is cleared away */

    uint64_t expired; /* items freed after their expiry; a death may lose one from this count */
} omshm_stats;

/* clang-format off */
#define OMSHM_STATS_INIT \
    {sizeof(omshm_stats), 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, \
     0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0}
/* clang-format on */

/* Fills in the statistics. It takes no lock and changes nothing. */
OMSHM_API int omshm_stat(omshm *om, omshm_stats *stats);

/*
 * The number of items, claimed ones included. It takes no lock. It is exact as of one instant of
 * the call, unless writers never pause. It is then off by at most their updates during the call.
 */
OMSHM_API int omshm_length(omshm *om, uint64_t *items);

#define OMSHM_COUNTERS 8U

/*
 * Every segment has so many counters for its users, which begin at 0. This adds `amount` to one,
 * modulo 2^64, and stores the sum in *total, which may be NULL. It takes no lock and no memory, so
 * it works in a full segment. An amount of 0 needs no write access. A snapshot holds no counters.
 */
OMSHM_API int omshm_count(omshm *om, unsigned counter, uint64_t amount, uint64_t *total);

/* Bits of omshm_client.state. */
#define OMSHM_CLIENT_SELF 0x1U      /* the attachment that asked */
#define OMSHM_CLIENT_READONLY 0x2U  /* attached with OMSHM_READONLY */
#define OMSHM_CLIENT_DEAD 0x4U      /* ended without closing, and not yet cleared away */
#define OMSHM_CLIENT_READING 0x8U   /* in a read section, which holds back reuse */
#define OMSHM_CLIENT_UPDATING 0x10U /* inside an update, or inside omshm_combine() */
#define OMSHM_CLIENT_KEEPER 0x20U   /* calls omshm_maintain(), as omshmd does */
#define OMSHM_CLIENT_CLAIMING 0x40U /* has claimed items that are still in the list */

/* Bits of omshm_client.locks. */
#define OMSHM_LOCK_GROUP 0x1U      /* a few dozen neighbouring items */
#define OMSHM_LOCK_LIST 0x2U       /* the root: the list of groups, or of the top nodes */
#define OMSHM_LOCK_POOL 0x4U       /* one kind of free memory, and its limit */
#define OMSHM_LOCK_GROW 0x8U       /* growth */
#define OMSHM_LOCK_GATE 0x10U      /* all updates */
#define OMSHM_LOCK_KEYS 0x20U      /* one key in 512 */
#define OMSHM_LOCK_LANE 0x40U      /* a lane of a priority queue */
#define OMSHM_LOCK_QUEUES 0x80U    /* creating and destroying priority queues */
#define OMSHM_LOCK_COMBINER 0x100U /* updates of the user's own structure */
#define OMSHM_LOCK_NODE 0x200U     /* splitting and emptying the groups under one node of a tree */
#define OMSHM_LOCK_NAMED 0x400U    /* all updates of one named list */
#define OMSHM_LOCK_NAMES 0x800U    /* creating and ending lists and cursors */
#define OMSHM_LOCK_TIMES 0x1000U   /* the expiries of one item in 128 */

typedef struct omshm_client {
    uint32_t pid;     /* as the process itself sees it; for display only */
    uint32_t state;   /* OMSHM_CLIENT_... */
    uint32_t locks;   /* OMSHM_LOCK_...: what it holds at this moment */
    uint32_t threads; /* its writer slots: at most one a thread, and one for omshm_combine() */
} omshm_client;

/*
 * Describes up to `max` attachments, and sets *count to how many there are, which may be more.
 * Takes no lock and changes nothing.
 */
OMSHM_API int omshm_clients(omshm *om, omshm_client *clients, size_t max, size_t *count);

/*
 * Verifies every invariant and accounts for every index; OMSHM_ECORRUPT names the first fault.
 * It checks a private copy, taken as by omshm_save(). Writers wait for the whole check only if
 * there is no memory for that, or to confirm a fault. A read-only attachment can neither hold
 * writers back nor repair after a dead one, so it returns OMSHM_EBUSY if it finds no quiet moment
 * within lock_timeout_ms (a second by default).
 */
OMSHM_API int omshm_check(omshm *om);

/*
 * Does what writers would otherwise do when they need it: repairs after the dead, frees expired
 * items and deleted items' room, and gives free memory back. Unless `grow_at_percent` is 0, it
 * doubles the capacity while more than that is taken, and keeps some memory ready. Then sleeps
 * until it may be needed again, or for `timeout_ms` at most; a signal ends the sleep too. Calling
 * this in a loop is the heart of omshmd. No one depends on it.
 */
OMSHM_API int omshm_maintain(omshm *om, unsigned grow_at_percent, int timeout_ms);

/* ---- Snapshots ---- */

/*
 * Writes the segment as of one instant to a file or pipe: lists, handles, values, keys, data,
 * times, queues and what keeps stale handles stale, but no claims. It takes a private copy first,
 * at 20 bytes an item and the memory of any records and queues. Writers are slower meanwhile, and
 * pause now and then for a small part of the time of that copy, but never for the writing. A
 * read-only attachment needs a quiet moment, as in omshm_check(). A failure to write is OMSHM_ESYS
 * and raises no signal. It neither syncs nor closes `fd`.
 */
OMSHM_API int omshm_save(omshm *om, int fd);

/*
 * Creates a segment from a snapshot, or creates nothing. A file must end where the snapshot does; a
 * pipe is read that far. Options left at 0 take the snapshot's max_capacity, max_bytes and tree
 * shape. They take its capacity too, but at most four times what it needs or 65,536, whichever is
 * more. A capacity that is too small for the snapshot is raised, and only one that is given has its
 * memory at once. The segment has the snapshot's features and those of the options. Owner, group,
 * mode and NUMA policy are not in a snapshot. Here the option `owner` gives the segment to that
 * user, which takes root. Handles that the old segment gave out after the save are almost surely
 * stale in the new one, as another segment's are.
 */
OMSHM_API int omshm_restore(const char *name, int fd, const omshm_options *options);

/*
 * The whole list as of one instant, in an array to free(). It is taken as by omshm_save(), or as by
 * omshm_range() for a named list that is a small part of the segment.
 */
OMSHM_API int omshm_copy(omshm *om, omshm_entry **entries, size_t *count);

/* ---- Updating items ---- */

/*
 * Inserts `value` next to `anchor`, in amortised constant time. `item` receives the handle and may
 * be NULL. Append with (before, OMSHM_TAIL) and prepend with (after, OMSHM_HEAD).
 */
OMSHM_API int omshm_insert_after(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item);
OMSHM_API int omshm_insert_before(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item);

/* Removes the item, whose handle is then stale. */
OMSHM_API int omshm_delete(omshm *om, omshm_item item);

/* Moves `item` next to `anchor`, which must not be the item itself. It keeps its handle. */
OMSHM_API int omshm_move_after(omshm *om, omshm_item item, omshm_item anchor);
OMSHM_API int omshm_move_before(omshm *om, omshm_item item, omshm_item anchor);

/* Replaces the item's value. */
OMSHM_API int omshm_set(omshm *om, omshm_item item, uint64_t value);

/*
 * Replaces the item's value with `desired` if it is *expected. Otherwise it returns OMSHM_ECHANGED,
 * and stores the value that it found in *expected.
 */
OMSHM_API int omshm_compare_set(omshm *om, omshm_item item, uint64_t *expected, uint64_t desired);

/*
 * Removes the first item that omshm_take() would, and hands it to exactly one caller. While there
 * is none it sleeps for up to `timeout_ms`: not at all for 0, without limit for -1. One item wakes
 * one sleeper. `entry` may be NULL. If the caller then dies, the item is gone: see OMSHM_CLAIM.
 *
 * `timeout_ms` does not cover locks: behind a process that has stopped with one, only
 * lock_timeout_ms bounds this call. omshm_take() has a timeout for the whole call.
 */
OMSHM_API int omshm_pop_front(omshm *om, int timeout_ms, omshm_entry *entry);

/* ---- Reading items ----
 *
 * These take no lock. They answer while a writer is stopped or dead in the middle of an update, and
 * through a read-only attachment. The first walk over deleted items that a read section keeps takes
 * time in proportion to their number, and the attachment's later walks jump over them.
 */

/* Sets *cmp to -1 if `a` comes first, 0 if they are the same, and 1 if `b` comes first. */
OMSHM_API int omshm_order(omshm *om, omshm_item a, omshm_item b, int *cmp);

/* The item's value. */
OMSHM_API int omshm_get(omshm *om, omshm_item item, uint64_t *value);

/* The neighbours. OMSHM_TAIL follows the last item, and OMSHM_HEAD precedes the first. */
OMSHM_API int omshm_next(omshm *om, omshm_item item, omshm_item *next);
OMSHM_API int omshm_prev(omshm *om, omshm_item item, omshm_item *prev);

/*
 * Copies up to `max` (at least 1) of the entries that follow `after`. *count may fall short of
 * `max` anywhere, and is 0 only at the end. To go through a list that others change, use a cursor:
 * a loop of scans goes astray if its last entry is moved, and fails if that is deleted outside a
 * read section.
 */
OMSHM_API int omshm_scan(omshm *om, omshm_item after, omshm_entry *entries, size_t max,
                         size_t *count);

/*
 * A read section lets a walk survive deletes. Until the matching unlock, this thread can still pass
 * an item deleted since the lock to get, next, prev and scan. They never return such an item, and
 * all other calls find it stale. Sections are per thread and nest, and updates are allowed inside.
 * A section blocks no one, and deleted items do not count towards the capacity. But their memory is
 * not reused until it ends, so a long one can make the segment grow. The unlock frees that memory,
 * or leaves it to the next updates, and holds up no one meanwhile.
 */
OMSHM_API int omshm_read_lock(omshm *om);
OMSHM_API int omshm_read_unlock(omshm *om);

/* ---- Cursors ----
 *
 * A cursor goes through a list while others change it. It reports every item that stays in place
 * exactly once and in order, whatever is moved or deleted meanwhile, its latest item included. An
 * item that comes or moves meanwhile is reported if it arrives at the tail, or behind an item that
 * the cursor has yet to report.
 *
 * A cursor belongs to no thread, but only one may use it at a time. After a fork each process goes
 * on by itself, if the child reads before the parent closes it or forks again. It holds back no
 * memory but that of one item, and a death frees that too. It keeps its place in the list as an
 * update does, and so may wait for a writer there. Each other cursor at the same place costs a read
 * a step.
 *
 * Through a read-only attachment, or if shared memory is full, it reads a copy as by omshm_copy().
 * In the second case a read after the end is OMSHM_ENOSPC.
 */

typedef struct omshm_cursor omshm_cursor;

/* Opens a cursor at OMSHM_HEAD, or after an item of any list. On failure *cursor is NULL. */
OMSHM_API int omshm_cursor_open(omshm *om, omshm_item after, omshm_cursor **cursor);

/*
 * Copies up to `max` (at least 1) of the next entries. *count is 0 only at the end, and a later
 * read finds what has been appended since. OMSHM_ESTALE once the list has been destroyed.
 */
OMSHM_API int omshm_cursor_read(omshm_cursor *cursor, omshm_entry *entries, size_t max,
                                size_t *count);

/* NULL is OK. */
OMSHM_API void omshm_cursor_close(omshm_cursor *cursor);

/* ---- Watching, with poll and epoll ---- */

/* Events of omshm_watch(). */
#define OMSHM_ON_READY 0x4000000U   /* a take may succeed, also after a death, or at a due time */
#define OMSHM_ON_ROOM 0x8000000U    /* a put may fit */
#define OMSHM_ON_CHANGE 0x10000000U /* the list has been updated */

/*
 * Gives a descriptor that becomes readable on any of the events, and at once if one of the first
 * two holds already. Read 8 bytes from it, and then try until you get OMSHM_EEMPTY or OMSHM_EFULL,
 * or look at the list. A wake-up may be spurious, and is never lost: if a process dies in the midst
 * of one, it comes within a second. One comes too when the list is destroyed, and within a second
 * when the segment loses its name.
 *
 * One item makes one descriptor readable, and the others if it is still there a millisecond later.
 * Writers make a system call only for a watch that is waiting.
 *
 * The descriptor is non-blocking and close-on-exec. Do not close it: omshm_unwatch() and
 * omshm_close() do. A forked child must watch anew. On failure *fd is -1.
 */
OMSHM_API int omshm_watch(omshm *om, unsigned events, int *fd);

/* Ends the watch and closes its descriptor, even if the list has been destroyed. */
OMSHM_API int omshm_unwatch(omshm *om, int fd);

/* ---- Batches ----
 *
 * A _many call gives the results of the single calls made in array order, but overlaps their cache
 * misses. It is not atomic: others see its elements take effect one by one. It stops at the first
 * failure and returns it, and the elements before that stay done. If the process dies, the elements
 * already done stay done. *done counts them; `done` and the inserts' `items` may be NULL.
 */

/* omshm_order() for each pair. */
OMSHM_API int omshm_order_many(omshm *om, const omshm_item *a, const omshm_item *b, size_t n,
                               int8_t *cmp, size_t *done);

/* omshm_insert_after() for each anchor and value. */
OMSHM_API int omshm_insert_many(omshm *om, const omshm_item *anchors, const uint64_t *values,
                                size_t n, omshm_item *items, size_t *done);

/*
 * Puts the values after `anchor`, or at the end for OMSHM_TAIL, in order and not interleaved with
 * another run. Others see them arrive one by one, and may pop or delete them meanwhile; if the
 * latest is moved, the rest follow it. It fails and counts as a _many call does. A long run shows
 * as OMSHM_CLIENT_READING, but holds back the room of its latest item only.
 */
OMSHM_API int omshm_insert_run(omshm *om, omshm_item anchor, const uint64_t *values, size_t n,
                               omshm_item *items, size_t *done);

/* omshm_delete() for each item. */
OMSHM_API int omshm_delete_many(omshm *om, const omshm_item *items, size_t n, size_t *done);

/* omshm_move_before() for each item and its anchor. */
OMSHM_API int omshm_move_many(omshm *om, const omshm_item *items, const omshm_item *anchors,
                              size_t n, size_t *done);

/*
 * omshm_pop_front() up to `max` times (at least 1). It waits for the first item only. After that it
 * stops at an empty list or at a busy lock, so *count may fall short of `max` while items are left.
 * If it has any, it returns OMSHM_OK.
 */
OMSHM_API int omshm_pop_many(omshm *om, int timeout_ms, omshm_entry *entries, size_t max,
                             size_t *count);

/*
 * Sorts handles into list order, without a lock, while others insert and delete other items. They
 * may repeat, and include the ends. If one is stale the array stays as it was. If one is moved
 * meanwhile the order is unspecified.
 */
OMSHM_API int omshm_sort(omshm *om, omshm_item *items, size_t n);

#ifdef __cplusplus
}
#endif

#endif
