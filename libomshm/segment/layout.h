/*
 * The stored layout that all structures share, and nothing else: the header, the writer slots, and
 * indices with their handles. Each structure has its own layout.h. docs/design/README.md explains
 * them and numbers the invariants (I1...) that comments cite. Any change here is a new format
 * version.
 *
 * *Legacy* means of release 1.0, whose processes may share a segment with this one's. They neither
 * read nor write the words that are marked "not legacy".
 */
#ifndef OMSHM_SEGMENT_LAYOUT_H
#define OMSHM_SEGMENT_LAYOUT_H

#include "base/atomics.h"
#include "base/bits.h"

#include <assert.h>
#include <stdalign.h>
#include <stddef.h>

#define SEGMENT_MAGIC UINT64_C(0x0a1a006d68736d6f) /* "omshm\0\x1a\n" */
#define SEGMENT_FORMAT 2U /* of a segment with features; any other has format 1 */

/* One of the required feature bits, which must match. The others each mark a structure. */
#define FEATURE_TINY_RANGES UINT64_C(1)

/*
 * The feature of a list with levels of nodes, which no flag asks for.
 *
 * tree word   [ K:33 ][ depth:4 ][ shape:3 ]     0 for the flat list; shape.h reads it
 */
#define FEATURE_TREE UINT64_C(0x80)
#define TREE_DEPTH_SHIFT 3
#define TREE_SUBTREE_SHIFT 7

#ifdef OMSHM_TINY_RANGES /* for tests: every range runs out all the time */
#define SEGMENT_FEATURES FEATURE_TINY_RANGES
#define LAST_GENERATION 3U
#define CAPACITY_LIMIT (UINT64_C(1) << 18)
#define ROOM_LIMIT UINT64_C(294400)
#else
#define SEGMENT_FEATURES UINT64_C(0)
#define LAST_GENERATION ((1U << 23) - 1)
#define CAPACITY_LIMIT (UINT64_C(1) << 31)
#define ROOM_LIMIT UINT64_C(2415918592) /* the capacity, and indices that replace retired ones */
#endif

/* ---- Indices ----
 *
 * handle       [ 0:9 ][ index:32 ][ generation:23 ]        neither is ever 0
 * free word    [ 3:2 ][ 0:7 ][ next free index:32 ][ next generation:23 ]
 * chain word   the pair (first index of the pool's next chain, size of this chain)
 *
 * The structure that uses the indices lends the pool two of its words for each free one. The chain
 * word counts only for the first index of a chain in the pool.
 *
 * A free word of zeros is an index that was never used; the next free index is the one after it. A
 * free word whose next generation is 0 is a retired index.
 *
 * Each segment skips a random number of its indices' first generations, so that its handles are
 * stale in another. A legacy process skips none, which is as good: each index starts only once.
 */
#define SKIP_LIMIT ((LAST_GENERATION + 1) / 4)
#define INDEX_SHIFT 23
#define GENERATION_MASK ((UINT64_C(1) << 23) - 1)
#define FREE_MARK (UINT64_C(3) << 62)
#define INDEX_RETIRED FREE_MARK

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

static inline uint64_t free_make(uint32_t next_index, uint32_t next_generation)
{
    return FREE_MARK | (uint64_t)next_index << INDEX_SHIFT | next_generation;
}

static inline uint32_t free_next(uint64_t free_word, uint32_t index)
{
    return free_word == 0 ? index + 1 : (uint32_t)(free_word >> INDEX_SHIFT);
}

static inline uint32_t free_generation(uint64_t free_word, uint32_t first_generation)
{
    return free_word == 0 ? first_generation : generation_of(free_word);
}

/*
 * A segment goes on giving out handles after a save, so one that is restored from that save *skips*
 * a random number of each index's generations. A free index skips them at once. A live one must
 * keep its handle, and so its chunk of indices has a *floor*, below which no new handle is made.
 * engine/generations.h works with these.
 */
#define FLOOR_COUNT 32U

struct floors {
    word32 end;   /* of the restored indices; this and all else is 0 in any other segment */
    word32 shift; /* from an index to its chunk */
    word32 skip;
    word32 of_chunk[FLOOR_COUNT];
};

enum { FLOORS_OF_ITEMS, FLOORS_OF_QUEUES, FLOOR_KINDS };

/* ---- Locks: [ version:20 ][ owner:12 ], where the owner is a slot's number plus 1, or 0 ---- */
#define LOCK_OWNER_MASK 0xfffU

/* ---- Writer slots ----
 *
 * intent   [ kind:31 ][ parity of the counter that the update will raise:1 ][ subject:32 ]
 * token    [ 0:1 ][ read-only:1 ][ not legacy:1 ][ serial:39 ][ process id:22 ]
 *
 * A token names an attachment, and is never used twice. No attachment has the serial 0. The
 * library ignores a lock on more than one byte from TOKEN_READONLY on, and Python takes such locks.
 *
 * An intent is 0 between updates. Each structure has kinds of its own.
 */
#define SLOT_COUNT 1280U
#define JOURNAL_ENTRIES 7U
#define LOCK_NOTES 3U
#define TOKEN_PID_BITS 22
#define TOKEN_MODERN (UINT64_C(1) << 61)
#define TOKEN_READONLY (UINT64_C(1) << 62)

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
    word64 address; /* [ high bits of a 64-bit word's number:24 ][ its region:8 ][ low bits:32 ] */
    word64 value;
};

/* The `lent` fields, here and in the header, belong to the segment's first structure. */
struct slot {
    word64 turn; /* odd from before an update takes its first lock until after it frees its last */
    word64 intent;
    union {
        word64 intent_cache;      /* what `cache` becomes if the intent commits */
        word64 turn_before_aside; /* of a slot that stands aside */
    };
    word64 cache; /* chain of free indices */
    word64 lent_0[2];
    word32 held[LOCK_NOTES]; /* the numbers of the locks in regions that it may hold */
    word32 journal_length;

    word64 owner; /* a token, or 0 */
    word64 epoch; /* at most the epoch of its read section, or 0 outside one */
    word64 lent_1[2];
    word64 retired; /* indices that it has retired */
    word64 lent_2;
    word64 origin; /* the owner's token scrambled with its PID namespace; may be out of date */
    word64 lent_3;

    struct journal_entry journal[JOURNAL_ENTRIES];

    /* Not legacy. Under a legacy owner all but the bell are left over, and mean nothing. */
    word32 bell;       /* futex: 1 if someone waits for its turn to end */
    word32 gate_scope; /* while it holds the gate: the one slot kept out, plus 1; 0 for all */
    word32 pin;        /* an index that its section keeps in place, or 0 */
    word16 pin_only;   /* 1 if its section keeps nothing else */
    word16 aside;      /* format 2: 1 if its turns run the user's code, and no update */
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

static inline bool has_modern_owner(const struct slot *slot)
{
    return (LOAD(&slot->owner) & TOKEN_MODERN) != 0;
}

/* ---- Header ----
 *
 * The object holds the header, the slots, and then one extent for each step of growth. An extent
 * holds, for each region in turn, the whole pages by which that region grew.
 *
 * A *room* is the pair (indices, cells) that exist once an extent does. Format 1 has no cells, and
 * an extent after the first adds only one of the two. The regions that grow with the cells have
 * memory behind them only as far as the header's `cells` says, and are a hole in the object beyond.
 * The queues' lanes have the same room as the cells, and memory as far as `lanes` says.
 */
#define REGION_TABLE 24U
#define FIRST_REGIONS 16U /* those that format 1 can have */
#define REGION_BASE 6U    /* in a journal, the header and the slots; no region has this number */

enum scale { SCALE_INDICES, SCALE_CELLS, SCALE_LANES };

/* With room for r on its scale, a region has r / units_each + extra elements. Unused ones are 0. */
struct region {
    uint32_t element_bytes;
    uint32_t units_each;
    uint32_t extra;
    uint32_t scale;
};

#define CELL_BYTES 64U
#define CELL_STEP THRESHOLD(1024U, 64U) /* cells and lanes come in multiples of this */
#define CELL_LIMIT ((UINT64_C(1) << 32) - CELL_STEP)
#define ROOM_STEP 512U
#define EXTENT_LIMIT 256U
#define KEEPER_MARKS 13U
#define USER_COUNTERS 8U
#define LENT_HEADER_BYTES 256U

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
    struct region regions[FIRST_REGIONS];
    uint64_t created_ms;          /* Unix time */
    uint64_t generations_skipped; /* not legacy; below SKIP_LIMIT */
    uint64_t max_bytes;           /* format 2 */
    struct region more_regions[REGION_TABLE - FIRST_REGIONS];
    uint64_t tree; /* format 2: a tree word */
    uint64_t reserved[5];
    uint64_t checksum; /* of all the above */
};

static inline const struct region *region_of(const struct identity *identity, unsigned region)
{
    return region < FIRST_REGIONS ? &identity->regions[region]
                                  : &identity->more_regions[region - FIRST_REGIONS];
}

/* Fields are 128 bytes apart according to who writes them, and how often. */
struct header {
    struct identity identity;

    alignas(128) word32 gate; /* a lock that keeps all other updates out */
    word32 slots_used;        /* slots from here on have never had an owner */
    word64 extents;
    word64 capacity;
    word64 replaced; /* retired indices that have been made up for */
    word64 resizes;
    word64 cells; /* format 2: those that have memory behind them */
    word64 lanes; /* likewise */
    word64
        cells_overdrawn; /* the most by which elements that were put back have exceeded max_bytes */

    alignas(128) word64 era; /* no word that a reader validates repeats within an era (I9) */

    alignas(128) word64 epoch; /* read sections begun */
    word64 horizon;            /* every section with a smaller epoch has ended */
    word64 inheritances;       /* sections that have passed to a forked child */

    alignas(128) unsigned char lent[LENT_HEADER_BYTES];

    alignas(128) word32 pool_lock;
    word32 alarm;       /* futex: wake omshm_maintain() once so many indices are out; 0 for never */
    word64 pool;        /* (first index of the first chain, indices in all chains) */
    word64 fresh_index; /* indices from here on were never handed out */
    word64 cells_out;   /* format 2, as are the next two; cells/layout.h explains them */
    word64 cells_lent;
    word64 cell_rover;

    alignas(128) word32 grow_lock;
    word32 cell_lock;     /* format 2: for raising `cells` and `lanes` */
    word64 legacy_serial; /* of the latest legacy token */
    word64 recoveries;
    word64 keepers[KEEPER_MARKS]; /* tokens that have called omshm_maintain(); for display */

    /* Not legacy. */
    alignas(128) word64 serial;           /* of the latest other token */
    word64 active_slots[SLOT_COUNT / 64]; /* has the bit of each slot that such a token uses */
    word32 depot;      /* a slot that is kept free to hold long chains, plus 1; or 0 */
    word32 straggler;  /* a slot whose turn has been found to last long, plus 1; or 0 */
    word64 straggling; /* that turn; the two are a hint */

    alignas(128) word64 counters[USER_COUNTERS]; /* the user's */

    struct floors floors[FLOOR_KINDS]; /* written once, by a restore */

    alignas(2048) word64 rooms[EXTENT_LIMIT]; /* one for each extent */
};

static_assert(ATOMIC_LONG_LOCK_FREE == 2 && sizeof(long) == 8, "needs a 64-bit machine");
static_assert(sizeof(struct slot) == 256 && offsetof(struct slot, held) == 48 &&
                  offsetof(struct slot, owner) == 64 && offsetof(struct slot, retired) == 96 &&
                  offsetof(struct slot, origin) == 112 && offsetof(struct slot, journal) == 128 &&
                  offsetof(struct slot, bell) == 240,
              "slot layout");
static_assert(sizeof(struct identity) == 512 && offsetof(struct identity, regions) == 48,
              "identity layout");
static_assert(sizeof(struct header) == 4096 && offsetof(struct header, gate) == 512 &&
                  offsetof(struct header, era) == 640 && offsetof(struct header, epoch) == 768 &&
                  offsetof(struct header, lent) == 896 &&
                  offsetof(struct header, pool_lock) == 1152 &&
                  offsetof(struct header, grow_lock) == 1280 &&
                  offsetof(struct header, legacy_serial) == 1288 &&
                  offsetof(struct header, serial) == 1408 &&
                  offsetof(struct header, counters) == 1664 &&
                  offsetof(struct header, rooms) == 2048,
              "header layout");
static_assert(SLOT_COUNT < LOCK_OWNER_MASK, "a lock can name every slot");
static_assert(CAPACITY_LIMIT < ROOM_LIMIT && ROOM_LIMIT < UINT32_MAX, "an index fits 32 bits");

#endif
