/*
 * The stored layout that all structures share: the header, the writer slots, and the words of
 * pools, locks, journals and wait queues. Each structure has a layout.h of its own.
 * docs/design/README.md explains them, and numbers the invariants (I1...) that comments cite. Any
 * change to a released layout is a new format, and needs a reader in migrate/.
 */
#ifndef OMSHM_SEGMENT_LAYOUT_H
#define OMSHM_SEGMENT_LAYOUT_H

#include "base/atomics.h"
#include "base/bits.h"

#include <assert.h>
#include <omshm.h>
#include <stdalign.h>

#define SEGMENT_MAGIC UINT64_C(0x0a1a006d68736d6f) /* "omshm\0\x1a\n" */
#define SEGMENT_FORMAT 3U

/* In the tests' tiny builds every range runs out all the time, and segments say so. */
#define BUILD_FEATURES THRESHOLD(UINT64_C(0), UINT64_C(1))
#define CAPACITY_LIMIT (UINT64_C(1) << THRESHOLD(31, 18))

/* Structures share out the numbers below these, in their layouts. */
#define POOL_LIMIT 9U
#define REGION_LIMIT 80U
#define ROLE_LIMIT 24U
#define COUNTER_LIMIT 24U

/* The header, the slots and all regions of fixed size are the *base*. */
#define REGION_BASE (REGION_LIMIT - 1)

/*
 * A pool may have two regions that the engine reads, at these numbers plus its own. The first has a
 * bit for each *chunk* of its elements (segment/chunks.h), and the second a byte for every few of
 * them (engine/changes.h).
 */
#define REGION_ABSENT (REGION_CHANGES - POOL_LIMIT)
#define REGION_CHANGES (REGION_BASE - POOL_LIMIT)
#define CHUNK UINT64_C(64)

/* ---- Handles ----
 *
 * handle      [ 0:9 ][ index:32 ][ generation:23 ]               neither is ever 0
 * free word   [ 3:2 ][ 0:6 ][ retired:1 ][ link:32 ][ next generation:23 ]
 *
 * An element that handles can name keeps a free word while it is free. A word of zeros is one too.
 * The next generation 0 stands for the segment's first, which is random, so that its handles are
 * stale in another. An element whose generations are used up is *retired* for good.
 */

#define INDEX_SHIFT 23
#define GENERATION_MASK ((UINT64_C(1) << INDEX_SHIFT) - 1)
#define LAST_GENERATION THRESHOLD((1U << 23) - 1, 3U)
/* A segment begins after fewer generations than this. */
#define SKIP_LIMIT ((LAST_GENERATION + 1) / 4)
#define FREE_MARK (UINT64_C(3) << 62)
#define RETIRED_WORD (FREE_MARK | UINT64_C(1) << 55)

/* Of a handle, or of any word that ends with a generation. */
static inline uint32_t generation_of(uint64_t word)
{
    return (uint32_t)(word & GENERATION_MASK);
}

/* `word` is a generation, or ends with one. */
static inline uint64_t handle_make(uint32_t index, uint64_t word)
{
    return (uint64_t)index << INDEX_SHIFT | (word & GENERATION_MASK);
}

/* As wide as the handle, so that one range check rejects any stray high bit. */
static inline uint64_t handle_index(uint64_t handle)
{
    return handle >> INDEX_SHIFT;
}

/*
 * A segment goes on giving out handles after a save, so one that is restored from that save *skips*
 * a random number of each index's generations. A free index skips them at once. A live one must
 * keep its handle, and so its chunk of indices has a *floor*, below which no new handle is made.
 */
#define FLOOR_COUNT 32U

struct floors {
    word32 end;   /* of the restored indices; this and all else is 0 in any other segment */
    word32 shift; /* from an index to its chunk */
    word32 skip;
    word32 of_chunk[FLOOR_COUNT];
};

/* ---- Locks: [ version:20 ][ owner:12 ], where the owner is a slot's number plus 1, or 0 ---- */

#define LOCK_OWNER_MASK 0xfffU

/* The gate's version stays below this bit, which is set while updates may have to note changes. */
#define GATE_NOTING (UINT32_C(1) << 31)

/* ---- Wait queues; engine/wait_queue.h explains them ----
 *
 * state     [ wakings:29 ][ QUEUE_POLLED:1 ][ QUEUE_SETTLED:1 ][ QUEUE_JOINED:1 ]
 * watcher   the pair (its attachment's serial, when it looks next in ms), or 0
 */

#define QUEUE_JOINED 1U  /* someone may be asleep */
#define QUEUE_SETTLED 2U /* nothing has come since a sleeper last found nothing */
#define QUEUE_POLLED 4U  /* a poller may be waiting for the next waking */
#define QUEUE_WAKING_STEP 8U

struct wait_queue {
    word32 state;     /* the futex */
    word32 futile_at; /* when a search for a further watcher last found none, in ms */
    word64 watchers[2];
};

#define POLL_CHANNELS 29U
#define SHARED_CHANNEL UINT32_MAX

/* Where those sleep who wait for several queues at once. */
struct pollers {
    struct wait_queue queue;
    /* The pair (0, what all its sleepers wait for, or SHARED_CHANNEL; its broadcasts so far). */
    word64 channels[POLL_CHANNELS];
    word64 alarms[POLL_CHANNELS]; /* a hint: stands for a time that one of them is to wake at */
};

/* ---- Pools; memory/pool.h and memory/quota.h explain them ----
 *
 * A pool hands out the numbers of its elements, from 1 on. Its *size* is how many it has, counting
 * element 0, and is a multiple of 64. The header keeps it in the pair (size, version). The version
 * is odd while the holder of the grow lock adds memory that it may yet give back.
 */

struct pool {
    alignas(128) word32 lock; /* guards all up to `room`, and the slots' allowances */
    word64 usable;            /* a size that every current view has */
    word64 fresh;             /* elements from here on were never handed out */
    word64 in_map;            /* free elements whose bits are set in the map */
    word64 rover;             /* the word of the map at which the next search begins */
    word64 stack;             /* the pair (first element of the top chain, elements in all) */
    word64 limit;             /* of the quota; 0 if it has none */
    word64 granted;           /* the sum of the allowances */
    word64 donor;             /* the slot whose credit was last revoked; a hint */
    word64 alarm_at;          /* wake `alarm` once so much is granted; 0 for never */
    word64 peak;              /* the most that were not free here, in this window (memory/trim.h) */
    struct wait_queue alarm;

    alignas(128) struct wait_queue room; /* of those who wait until the quota has some */

    struct floors floors; /* written once, by a restore */
};

/* One slot's share of a pool. Only the slot's owner writes it, but for the allowance. */
struct cache {
    word64 ready;        /* the chain of free elements that it takes from */
    word64 taken, given; /* what it has charged to the quota and refunded, over all time */
    word64 allowance;    /* up to which `taken - given` may rise; it may be below zero */
    word64 freed;        /* the chain of those that are on their way back to the pool */
};

/* A *frozen* allowance is so much less. One that a death leaves so thaws at its next need. */
#define FROZEN (UINT64_C(1) << 62)

static inline bool is_frozen_allowance(uint64_t allowance)
{
    return (int64_t)allowance < -(int64_t)(FROZEN / 2);
}

/* ---- Writer slots ----
 *
 * token     [ 0:1 ][ read-only:1 ][ 1:1 ][ serial:39 ][ process id:22 ]
 * intent    [ kind:31 ][ parity of the counter that the update will raise:1 ][ subject:32 ]
 * journal   [ journals so far:23 ][ JOURNAL_GUARDED:1 ][ length:8 ]
 * address   [ JOURNAL_UNDO:1 ][ region:7 ][ the number of a 64-bit word in that region:56 ]
 *
 * A token names an attachment, and is never used twice. No attachment has the serial 0. The library
 * ignores a lock on more than one byte from TOKEN_READONLY on, and Python takes such locks.
 *
 * An intent is a journal in one word, for the updates that cannot afford more. It is 0 between
 * updates. The first two kinds take or give one element of pool 0, and structures add their own.
 */

#define SLOT_LIMIT LOCK_OWNER_MASK
#define JOURNAL_ENTRIES 14U
#define JOURNAL_UNDO (UINT64_C(1) << 63)
#define JOURNAL_LENGTH_MASK 0xffU
#define JOURNAL_GUARDED 0x100U
#define JOURNAL_SERIAL_STEP 0x200U
#define ADDRESS_SHIFT 56

#define TOKEN_PID_BITS 22
#define TOKEN_MARK (UINT64_C(1) << 61)
#define TOKEN_READONLY (UINT64_C(1) << 62)

/* A lease (engine/visit.h) locks two bytes at [ 1:4 ][ withdrawals so far:36 ][ random:24 ]. */
#define LEASE_MARK (UINT64_C(1) << 60)
#define LEASE_SHIFT 24

enum { INTENT_TAKE = 1, INTENT_GIVE, INTENT_OTHERS };

static inline uint64_t intent_make(uint32_t kind, uint64_t counter, uint32_t subject)
{
    return pair_make(subject, 2 * kind + (uint32_t)(counter & 1));
}

static inline uint32_t intent_kind(uint64_t intent)
{
    return (uint32_t)(intent >> 33);
}

/* Whether the update has yet to raise its counter. */
static inline bool intent_uncounted(uint64_t intent, uint64_t counter)
{
    return (pair_high(intent) & 1) == (counter & 1);
}

struct journal_entry {
    word64 address, value;
};

/* NOLINTNEXTLINE(*Padding): the words that others write have a line of their own */
struct slot {
    word64 turn; /* odd from before an update takes its first lock until after it frees its last */
    word64 visits; /* odd while its thread reads without a turn (engine/visit.h) */
    word64 intent;
    union {
        word64 intent_cache;      /* what the chain of pool 0 becomes if the intent commits */
        word64 turn_before_aside; /* of a slot that stands aside */
    };
    struct cache caches[POOL_LIMIT];
    word32 held[ROLE_LIMIT]; /* the number of the lock that it may hold in each role */

    /* The grow lock guards these. */
    word64 awaited;     /* the pair (turn, visits) of which a grace period needs the odd to end */
    word64 awaited_for; /* the count of withdrawals at which that was noted */

    alignas(64) word64 owner; /* a token, or 0 */
    word64 epoch;             /* at most the epoch of its read section, or 0 outside one */
    word64 origin;   /* the owner's token scrambled with its PID namespace; may be out of date */
    word32 pin;      /* an index that its section keeps in place, or 0 */
    word16 pin_only; /* 1 if its section keeps nothing else */
    word16 aside;    /* 1 if its turns run the user's code, and no update */
    struct wait_queue bell; /* of those who wait for its turn to end */
    word32 long_turn;       /* hints: the low bits of a turn that has been found to last long, */
    word32 halted_turn;     /* and of one whose thread has been found not to run */

    word64 counters[COUNTER_LIMIT]; /* statistics, which are summed over the slots */
    word32 journal_state;
    struct journal_entry guard;
    struct journal_entry journal[JOURNAL_ENTRIES];

    word32 is_copying; /* 1 while it needs updates to note their changes */
};

static inline bool is_in_turn(const struct slot *slot)
{
    return LOAD(&slot->turn) % 2 == 1;
}

/* The gate neither stops such a slot nor waits for it. */
static inline bool stands_aside(const struct slot *slot)
{
    return LOAD(&slot->aside) != 0;
}

/* ---- The header ---- */

#define ERA_STEP 2U /* which leaves the lowest bit to a structure */
#define KEEPER_MARKS 13U
#define INHERITED_COUNTS 22U

enum { DEMAND_NONE, DEMAND_MADE, DEMAND_MET };

/* It is written once, before the segment has a name. Every format begins with these two fields. */
struct identity {
    uint64_t magic;
    uint32_t format;
    uint32_t page_bytes;
    uint64_t features;
    uint64_t shape;  /* a word that the structures read as they see fit */
    uint64_t layout; /* a digest of the regions that follow from those two */
    uint32_t numa_policy;
    uint32_t numa_node;
    uint64_t created_ms;          /* Unix time */
    uint64_t generations_skipped; /* below SKIP_LIMIT */
    uint64_t checksum;            /* of all the above */
};

/* Giving memory back; memory/trim.h explains it. Times are those of omi_now_ns(). */
struct trimming {
    /* The grow lock guards these. */
    alignas(128) word64 withdrawals; /* raised with each change that makes chunks absent */
    word64 cleared;                  /* no one can touch the chunks of so many any more */
    word64 noticed;                  /* every turn and visit from before so many is visible */

    /* Hints, by which many calls share the work. */
    word64 stage, cursor;
    word64 windows, window_end, stepped_at;
    word64 punched;               /* the withdrawals whose memory has gone back */
    word64 kept[POOL_LIMIT];      /* elements that the last window has shown to be needed */
    word64 left_over[POOL_LIMIT]; /* beyond those, after the caches were last emptied */
};

/* Fields are 128 bytes apart according to who writes them, and how often. */
struct header { /* NOLINT(clang-analyzer-optin.performance.Padding) */
    struct identity identity;

    alignas(128) word32 gate; /* a lock that keeps all other updates out */
    word32 slots_used;        /* slots from here on have never had an owner */
    word64 growths;           /* raised after each change of the sizes */
    word64 sizes[POOL_LIMIT];
    word64 max_capacity, max_bytes;
    word64 reserved;     /* the capacity that was asked for by name */
    word32 slots_backed; /* those that have memory */
    word32 demand;       /* for the regions that get memory only on demand */

    /* No word that a reader validates repeats within an era (I9). Eras go in steps of ERA_STEP. */
    alignas(128) word64 era;
    word64 absent[POOL_LIMIT]; /* elements in absent chunks */
    word64 rounds;             /* begun by those who copy the segment */
    word32 round;              /* what a change is noted with: 1 to 255, or 0 if no one copies */

    alignas(128) word64 epoch; /* read sections begun */
    word64 horizon;            /* every section with a smaller epoch has ended */
    word64 inheritances;       /* sections that have passed to a forked child */

    struct pool pools[POOL_LIMIT];
    struct trimming trimming;

    alignas(128) word32 grow_lock;
    word64 serial; /* of the latest token */
    word64 recoveries;
    word64 keepers[KEEPER_MARKS];       /* tokens that have called omshm_maintain(); for display */
    word64 inherited[INHERITED_COUNTS]; /* what omshm_stats had counted before a conversion */

    alignas(128) word64 counters[OMSHM_COUNTERS]; /* the user's */

    alignas(128) struct wait_queue vacancy;      /* of those who wait for a slot */
    word64 active_slots[(SLOT_LIMIT + 63) / 64]; /* has the bit of each slot that is in use */

    alignas(128) struct pollers pollers;
};

static_assert(ATOMIC_LONG_LOCK_FREE == 2 && sizeof(long) == 8, "needs a 64-bit machine");
static_assert(sizeof(struct slot) == 1024 && sizeof(struct pool) == 384 &&
                  sizeof(struct header) <= 8192,
              "the stored layout");

#endif
