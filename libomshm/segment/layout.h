/*
 * The stored layout of a segment, and nothing else. docs/design.md explains it and numbers the
 * invariants (I1...) that comments cite. Any change here is a new format version.
 */
#ifndef OMSHM_SEGMENT_LAYOUT_H
#define OMSHM_SEGMENT_LAYOUT_H

#include <assert.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef _Atomic uint64_t word64;
typedef _Atomic uint32_t word32;
typedef _Atomic uint16_t word16;

#define SEGMENT_MAGIC UINT64_C(0x0a1a006d68736d6f) /* "omshm\0\x1a\n" */
#define SEGMENT_FORMAT 1U

/* Required feature bits: a build refuses a segment whose bits differ from its own. */
#define FEATURE_TINY_RANGES UINT64_C(1)

#ifdef OMSHM_TINY_RANGES /* for tests: every range runs out all the time */
#define SEGMENT_FEATURES FEATURE_TINY_RANGES
#define LABEL_LIMIT 64U
#define GROUP_LABEL_BITS 16U
#define LAST_GENERATION 3U
#define GROUP_LIMIT (UINT64_C(1) << 14)
#define CAPACITY_LIMIT (UINT64_C(1) << 18)
#else
#define SEGMENT_FEATURES UINT64_C(0)
#define LABEL_LIMIT 4096U /* item labels lie strictly between 0 and this */
#define GROUP_LABEL_BITS 56U
#define LAST_GENERATION ((1U << 23) - 1)
#define GROUP_LIMIT (UINT64_C(1) << 27)
#define CAPACITY_LIMIT (UINT64_C(1) << 31)
#endif

/* ---- Handles and position words ----
 *
 * handle          [ 0:9 ][ index:32 ][ generation:23 ]        neither is ever 0
 * position word   [ state:2 ][ group:27 ][ label:12 ][ generation:23 ]
 * when free       [ FREE:2 ][ 0:7 ][ next free index:32 ][ next generation:23 ]
 *
 * A word of zeros is an index that was never used; the next free index is the one after it. A free
 * word whose next generation is 0 is a retired index.
 */
#define INDEX_SHIFT 23
#define LABEL_SHIFT 23
#define GROUP_SHIFT 35
#define STATE_SHIFT 62
#define GENERATION_MASK ((UINT64_C(1) << 23) - 1)

enum item_state {
    ITEM_LIVE,
    ITEM_DYING, /* deleted; its deleter has yet to choose between the next two */
    ITEM_GHOST, /* deleted, but keeps its place for a read section */
    ITEM_FREE
};

static inline uint64_t handle_make(uint32_t index, uint64_t position)
{
    return (uint64_t)index << INDEX_SHIFT | (position & GENERATION_MASK);
}

/* As wide as the handle, so that one range check rejects any stray high bit. */
static inline uint64_t handle_index(uint64_t handle)
{
    return handle >> INDEX_SHIFT;
}

static inline uint64_t position_make(enum item_state state, uint64_t group, uint64_t label,
                                     uint32_t generation)
{
    /* NOLINTNEXTLINE(*UndefinedBinaryOperatorResult): the analyser takes a 0 for 32 bits wide */
    return (uint64_t)state << STATE_SHIFT | group << GROUP_SHIFT | label << LABEL_SHIFT |
           generation;
}

static inline enum item_state position_state(uint64_t position)
{
    return (enum item_state)(position >> STATE_SHIFT);
}

static inline uint32_t position_group(uint64_t position)
{
    return (uint32_t)(position >> GROUP_SHIFT) & ((1U << 27) - 1);
}

static inline uint32_t position_label(uint64_t position)
{
    return (uint32_t)(position >> LABEL_SHIFT) & 0xfff;
}

static inline uint32_t position_generation(uint64_t position)
{
    return (uint32_t)(position & GENERATION_MASK);
}

static inline uint64_t position_in_state(uint64_t position, enum item_state state)
{
    return (position & ~(UINT64_C(3) << STATE_SHIFT)) | (uint64_t)state << STATE_SHIFT;
}

static inline uint64_t position_moved(uint64_t position, uint32_t group, uint32_t label)
{
    return position_make(position_state(position), group, label, position_generation(position));
}

static inline bool position_is_live(uint64_t position)
{
    return position != 0 && position_state(position) == ITEM_LIVE;
}

/* Whether the item, live or deleted, has this place. A group's slot counts only if so (I3). */
static inline bool position_is_at(uint64_t position, uint32_t group, uint32_t label)
{
    return position_state(position) != ITEM_FREE && position_group(position) == group &&
           position_label(position) == label;
}

/* The item's group if this is its position word and it is live; else 0, or beyond every group. */
static inline uint64_t group_if_live(uint64_t handle, uint64_t position)
{
    uint64_t bits = position ^ (handle & GENERATION_MASK);
    return (bits >> LABEL_SHIFT | bits << (64 - LABEL_SHIFT)) >> (GROUP_SHIFT - LABEL_SHIFT);
}

static inline uint64_t free_make(uint32_t next_index, uint32_t next_generation)
{
    return (uint64_t)ITEM_FREE << STATE_SHIFT | (uint64_t)next_index << INDEX_SHIFT |
           next_generation;
}

#define POSITION_RETIRED ((uint64_t)ITEM_FREE << STATE_SHIFT)

static inline uint32_t free_next(uint64_t position, uint32_t index)
{
    return position == 0 ? index + 1 : (uint32_t)(position >> INDEX_SHIFT);
}

static inline uint32_t free_generation(uint64_t position)
{
    return position == 0 ? 1 : position_generation(position);
}

/* ---- Pairs: two 32-bit numbers that change with one store ----
 *
 * chain   (first, count)   a singly linked list, which ends by count and not by a mark
 * links   (next, prev)     of a group; group 0 closes the ring; prev is GROUP_UNLINKED when free
 * aux     (next, stamp)    of a ghost: its successor in limbo and the low bits of its epoch
 * aux     (next, count)    of the first index of a chain in the pool: the next chain, its own size
 */
static inline uint64_t pair_make(uint32_t low, uint32_t high)
{
    return (uint64_t)high << 32 | low;
}

static inline uint32_t pair_low(uint64_t pair)
{
    return (uint32_t)pair;
}

static inline uint32_t pair_high(uint64_t pair)
{
    return (uint32_t)(pair >> 32);
}

static inline uint32_t chain_first(uint64_t chain)
{
    return pair_low(chain);
}

static inline uint32_t chain_count(uint64_t chain)
{
    return pair_high(chain);
}

#define GROUP_UNLINKED UINT32_MAX

static inline uint32_t links_next(uint64_t links)
{
    return pair_low(links);
}

static inline uint32_t links_prev(uint64_t links)
{
    return pair_high(links);
}

/* ---- Locks: [ version:20 ][ owner:12 ], where the owner is a slot's number plus 1, or 0 ---- */
#define LOCK_OWNER_MASK 0xfffU

/* ---- Groups ----
 *
 * group label word   [ label:56 ][ tag:8 ]     the tag counts writes
 * occupancy             [ hint:16 ][ count:8 ][ mask of used slots:40 ]
 *
 * The hint is the label of the latest arrival, from which an insert recognises a run.
 */
#define GROUP_TAG_BITS 8
#define GROUP_LABEL_LIMIT (UINT64_C(1) << GROUP_LABEL_BITS)
#define GROUP_SLOTS 40U
#define NO_HINT 0xffffU

struct group {
    word32 lock;
    word32 departed; /* bit (label % 32) is set once a live item has left that label (I9) */
    word64 occupancy;
    word16 labels[GROUP_SLOTS]; /* in no order; 0 in an unused slot */
    word32 indices[GROUP_SLOTS];
};

/* ---- Writer slots ----
 *
 * intent   [ kind:31 ][ parity of the counter that the update will raise:1 ][ index:32 ]
 * token    [ serial:40 ][ process id:22 ], naming an attachment; never used twice
 */
#define SLOT_COUNT 1280U
#define JOURNAL_ENTRIES 8U
#define TOKEN_PID_BITS 22

enum intent_kind { INTENT_NONE, INTENT_INSERT, INTENT_DELETE, INTENT_TRANSFER };

static inline uint64_t intent_make(enum intent_kind kind, uint64_t counter, uint32_t index)
{
    return pair_make(index, 2 * kind + (uint32_t)(counter & 1));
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

/* The locks that one update can hold, in the order of release. */
enum lock_role {
    HOLD_FIRST,
    HOLD_SECOND,
    HOLD_TARGET, /* the fresh group of a transfer */
    HOLD_LIST,
    HOLD_POOL,
    HOLD_GROW,
    HOLD_GATE,
    HOLD_ROLES,
    HOLD_GROUPS = HOLD_LIST
};

struct journal_entry {
    word64 address; /* pair (64-bit word's number, region); REGION_KNOWN for header and slots */
    word64 value;
};

struct slot {
    word64 turn; /* odd from before an update takes its first lock until after it frees its last */
    word64 intent;
    word64 intent_cache; /* what `cache` becomes if the intent commits */
    word64 cache;        /* chain of free indices */
    word64 inserts;
    word64 deletes;
    word32 held[HOLD_GROUPS]; /* groups whose locks it may hold */
    word32 journal_length;

    word64 owner; /* a token, or 0 */
    word64 epoch; /* at most the epoch of its read section, or 0 outside one */
    word64 limbo; /* chain of ghosts, oldest first */
    word64 limbo_last;
    word64 retired;
    word64 label_writes; /* other than one for each insert */
    word64 origin; /* the owner's token scrambled with its PID namespace; may be out of date */
    word64 sets;

    struct journal_entry journal[JOURNAL_ENTRIES];
};

/* ---- Header ----
 *
 * The object holds the header, the slots, and then one extent for each step of growth. An extent
 * holds, for each region in turn, the whole pages by which that region grew.
 */
enum region_kind {
    REGION_POSITIONS,
    REGION_LABELS,
    REGION_VALUES,
    REGION_AUX,
    REGION_LINKS,
    REGION_GROUPS,
    REGION_KNOWN,
    REGION_TABLE = 16
};

/* With room for r indices a region has r / indices_each + extra elements. Unused entries are 0. */
struct region {
    uint32_t element_bytes;
    uint32_t indices_each;
    uint32_t extra;
    uint32_t reserved;
};

#define INDICES_PER_GROUP 18U
#define EXTRA_GROUPS 8U
#define ROOM_STEP 512U
#define ROOM_LIMIT ((GROUP_LIMIT - EXTRA_GROUPS) * INDICES_PER_GROUP / ROOM_STEP * ROOM_STEP)
#define EXTENT_LIMIT 256U
#define KEEPER_MARKS 13U

/* Written once, before the segment has a name. */
struct identity {
    uint64_t magic;
    uint32_t format;
    uint32_t page_bytes;
    uint64_t required_features;
    uint64_t optional_features; /* a build may ignore those that it does not know */
    uint64_t max_capacity;
    uint32_t numa_policy;
    uint32_t numa_node;
    struct region regions[REGION_TABLE];
    uint64_t created_ms; /* Unix time */
    uint64_t reserved[24];
    uint64_t checksum; /* of all the above */
};

/* Fields are 128 bytes apart according to who writes them, and how often. */
struct header {
    struct identity identity;

    alignas(128) word32 gate; /* a lock that keeps all other updates out */
    word32 slots_used;        /* slots from here on have never had an owner */
    word64 extents;
    word64 capacity;
    word64 replaced; /* retired indices that have been made up for */
    word64 resizes;

    alignas(128) word64 era; /* no word that a reader validates repeats within an era (I9) */

    alignas(128) word64 epoch; /* read sections begun */
    word64 horizon;            /* every section with a smaller epoch has ended */
    word64 inheritances;       /* sections that have passed to a forked child */

    alignas(128) word64 front; /* no live item lies before this group */
    word32 sleepers;           /* futex: enum sleepers */

    alignas(128) word32 list_lock;
    word32 sweep;       /* where the search for groups to merge goes on */
    word64 spare;       /* chain of free groups */
    word64 resting;     /* chain of groups freed in this era */
    word64 fresh_group; /* groups from here on were never used */
    word64 splits;
    word64 merges;
    word64 rebalances;

    alignas(128) word32 pool_lock;
    word32 alarm;       /* futex: wake omshm_maintain() once so many indices are out; 0 for never */
    word64 pool;        /* (first index of the first chain, indices in all chains) */
    word64 fresh_index; /* indices from here on were never handed out */

    alignas(128) word32 grow_lock;
    word64 serial; /* of the latest token */
    word64 recoveries;
    word64 keepers[KEEPER_MARKS]; /* tokens that have called omshm_maintain(); for display */

    alignas(2048) word64 rooms[EXTENT_LIMIT]; /* indices that exist once each extent does */
};

enum sleepers { SLEEPERS_NONE, SLEEPERS_WAITING, SLEEPERS_WAKING };

static_assert(ATOMIC_LONG_LOCK_FREE == 2 && sizeof(long) == 8, "needs a 64-bit machine");
static_assert(sizeof(struct group) == 256 && offsetof(struct group, labels) == 16 &&
                  offsetof(struct group, indices) == 96,
              "group layout");
static_assert(sizeof(struct slot) == 256 && offsetof(struct slot, owner) == 64 &&
                  offsetof(struct slot, journal) == 128,
              "slot layout");
static_assert(sizeof(struct identity) == 512 && offsetof(struct identity, regions) == 48,
              "identity layout");
static_assert(sizeof(struct header) == 4096 && offsetof(struct header, gate) == 512 &&
                  offsetof(struct header, era) == 640 && offsetof(struct header, epoch) == 768 &&
                  offsetof(struct header, front) == 896 &&
                  offsetof(struct header, list_lock) == 1024 &&
                  offsetof(struct header, pool_lock) == 1152 &&
                  offsetof(struct header, grow_lock) == 1280 &&
                  offsetof(struct header, rooms) == 2048,
              "header layout");
static_assert(SLOT_COUNT < LOCK_OWNER_MASK, "a lock can name every slot");
static_assert(CAPACITY_LIMIT < ROOM_LIMIT && ROOM_LIMIT < UINT32_MAX, "an index fits 32 bits");

#endif
