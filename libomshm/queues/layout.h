/*
 * The stored layout of the priority queues, and nothing else. docs/design/queues.md explains it.
 * Any change here is a new format version.
 *
 * A queue is a *head* and a row of *lanes*, which are the cells of Coulombe's thesis. Each lane is
 * a lock and a heap, whose nodes are *blocks* of sorted elements in the segment's cells. A
 * combining queue has one lane, whose heap is a binary one.
 */
#ifndef OMSHM_QUEUES_LAYOUT_H
#define OMSHM_QUEUES_LAYOUT_H

#include "combine/layout.h"
#include "memory/directory.h"

#include <omshm/queue.h>

enum { STRUCTURE_QUEUES = 4, POOL_LANES = 4 };
enum {
    REGION_LANES = 27,
    REGION_HEADS,
    REGION_LANE_MAP,
    REGION_NAME_ENTRIES,
    REGION_NAME_BUCKETS,
    REGION_NAMES,
    REGION_QUEUES,
    REGION_QUEUE_SLOTS
};
enum { HOLD_QUEUES = 11, HOLD_MERGED_LANE, HOLD_LANE };
enum { COUNT_PUSHES = 16, COUNT_POPS };

/* ---- Blocks ----
 *
 * tree   the pair (its first block, how many blocks it has), or 0
 * fill   [ its elements have bodies:1 ][ cells:31 ][ elements:32 ]
 *
 * A block is one cell that lists up to BLOCK_CELLS others, and all are one chain. In a tree every
 * block is full and sorted, and none of its elements comes after one of a block below it (I16).
 */
#define ELEMENTS_A_CELL 4U
#define BLOCK_CELLS THRESHOLD(8U, 2U)
#define BLOCK_SIZE (ELEMENTS_A_CELL * BLOCK_CELLS)
#define FILL_BODIES (UINT64_C(1) << 63)

struct block {
    word32 cells[8];
    word64 heavy, light; /* trees; the next meld leaves the first alone */
    word64 fill;         /* only of a spare block, and of one on the garbage stack */
    word64 beneath;      /* the next block on that stack */
};

static inline uint32_t tree_weight(uint64_t tree)
{
    return pair_high(tree);
}

/*
 * An element that holds data has the value [ low bits of its stamp:32 ][ its body:32 ]. A body is a
 * blob, whose key is the stamp.
 */
#define STAMP_MASK THRESHOLD(UINT32_MAX, 15U)

struct body {
    uint64_t header;
    uint64_t stamp; /* the number of its put, from 1 */
};

static inline uint64_t cells_of_body(uint64_t size)
{
    return cells_for(sizeof(struct body) + size);
}

/* ---- The binary heap of a combining queue; docs/design/combining.md explains it ----
 *
 * A cell holds a *triple*: a node and its two children. The triples are a complete tree of four
 * branches, and their nodes fill up in that order. A node's *number* is 1 for the root, and 2n and
 * 2n + 1 for the children of n.
 *
 * state   of its lane   [ count:40 ][ 0:9 ][ enum task:2 ][ it is a push:1 ][ client:12 ]
 * root    of its lane   the pair (the first triple, how many there are)
 * blocks  of its lane   the pair of cells that hold its trail, once it has over TRAIL_FROM triples
 * at      of a part     [ 0:8 ][ enum swap:2 ][ the target of that swap:6 ][ a node's number:48 ]
 *
 * While the lane's holder commits another's request, `client` is that slot plus 1, and the count is
 * the higher of those before and after.
 *
 * A *part* is a walk through the heap, which anyone can carry on. It is over once `at` is 0. One
 * that sinks or rises has a hole at that node, and the element that belongs there in its `hand`.
 */
struct stored_element {
    word64 priority, value;
};

struct triple {
    struct stored_element nodes[3];
    word32 below[4];
};

struct part {
    word64 at;
    struct stored_element hand;
};

#define TRAIL_FROM THRESHOLD(8192U, 5U)
#define TRAIL_PARTS 4U

/* A sinking part that a pop has left to later ones. Each cell of a trail has two. */
struct trailer {
    struct part part;
    word32 cell;   /* that of its node, or 0; out of date while the lane has a task */
    word32 oldest; /* of the first only: the trail's oldest part, modulo TRAIL_PARTS */
};

/* With TASK_FILL the root is a hole that no part has, and there is one node more than the count. */
enum task { TASK_NONE, TASK_SINK, TASK_RISE, TASK_FILL }; /* of the lane's own part */
enum swap { SWAP_NONE, SWAP_BEGUN, SWAP_HALF }; /* a spreading part has the node's old element */

#define STATE_PUSH (UINT64_C(1) << 12)
#define TASK_SHIFT 13
#define NUMBER_MASK ((UINT64_C(1) << 48) - 1)
#define TARGET_SHIFT 48
#define SWAP_SHIFT 54

/* ---- Batches ----
 *
 * stage   [ serial:48 ][ 0:4 ][ waiters are to help:1 ][ enum batch_stage:3 ][ parts:8 ]
 * claim   [ the batch's serial:48 ][ 0:4 ][ the slot that has claimed the part plus 1, or 0:12 ]
 *
 * The combining queues share a few of these. One belongs to a lane from before its first request
 * commits until its last part is over.
 */
#define BATCH_MOST 64U
#define BATCH_COUNT THRESHOLD(8U, 1U)

enum batch_stage {
    BATCH_IDLE,
    BATCH_POPPING, /* each pop that has committed has left the hole of one part */
    BATCH_PAIRING, /* each push that has committed has put its element into one part's hand */
    BATCH_PUSHING, /* each push that has committed has put its element into a new node, a *target*
                    */
    BATCH_SINKING, /* in this and the next the parts are under way */
    BATCH_SPREADING
};

#define STAGE_SHIFT 8
#define STAGE_HELP (UINT64_C(1) << 11)

struct batch_part {
    alignas(64) struct part part;
    word64 claim;
    word32 steps;  /* the comparisons that it has made */
    word32 begins; /* those that come before its first, one after the other */
};

struct batch {
    alignas(128) word64 lane; /* or 0 */
    word64 stage;
    word64 base; /* the lane's count when it began */

    alignas(64) word32 tickets;          /* a hint: so many parts have been claimed */
    word32 preparation;                  /* the combiner's comparisons before the parts began */
    word64 batches, steps, path, shares; /* as in omshm_stats */
    struct batch_part parts[BATCH_MOST];
};

static ALWAYS_INLINE enum batch_stage stage_of(uint64_t stage)
{
    return (enum batch_stage)(stage >> STAGE_SHIFT & 7);
}

static inline unsigned parts_of(uint64_t stage)
{
    return (unsigned)min64(stage & 255, BATCH_MOST);
}

/* ---- Lanes ----
 *
 * state    [ count:40 ][ 0:2 ][ flip:1 ][ cells:4 ][ least:5 ][ back:6 ][ taken:6 ]
 * blocks   the pair (back block, hook)
 * intake   the pair (spare block, [ flip:1 ][ reach:31 ])
 *
 * Pushes gather in the unsorted *back* block, and pops take from that or from the root block. Both
 * commit with one store of the state. Elements that have been *taken* stay in the tree, and become
 * zeros before it changes, which keeps them first.
 *
 * `loose` is a tree that is still to be melded with the light tree of the block `hook`, or with the
 * root if that is 0. The *spare* is a second back block, still to be poured into the first.
 *
 * `reach` is the last member whose lane this one has absorbed, or 0. An absorption changes the
 * state first, so while the two flips differ the count includes the next member.
 */
#define LANE_LIMIT ((UINT64_C(1) << 31) - 64)

struct lane {
    union {
        word32 lock;
        struct station station; /* of a combining queue. A late caller may still add to it. */
    };
    word64 state;
    word64 root; /* a tree, as is `loose` */
    union {
        struct {
            word64 loose;
            word64 least_priority, least_value; /* a hint for choosing a lane, never too late */
        };
        struct part part; /* of a combining queue */
    };
    word64 blocks;
    word64 intake;
};

struct lane_state {
    uint64_t count;
    unsigned taken;
    unsigned back, least; /* elements in the back block, and which of them comes first */
    unsigned cells;       /* that the back block lists; with 0 there is no such block */
    bool flip;
};

#define COUNT_SHIFT 24

static ALWAYS_INLINE struct lane_state state_unpack(uint64_t word)
{
    return (struct lane_state){word >> COUNT_SHIFT, word & 63,       word >> 6 & 63,
                               word >> 12 & 31,     word >> 17 & 15, word >> 21 & 1};
}

static ALWAYS_INLINE uint64_t state_pack(struct lane_state state)
{
    return state.count << COUNT_SHIFT | (unsigned)state.flip << 21 | state.cells << 17 |
           state.least << 12 | state.back << 6 | state.taken;
}

static inline uint64_t intake_make(uint32_t spare, uint32_t reach, bool flip)
{
    return pair_make(spare, (uint32_t)flip << 31 | reach);
}

static inline uint32_t intake_reach(uint64_t intake)
{
    return pair_high(intake) & INT32_MAX;
}

static inline bool intake_flip(uint64_t intake)
{
    return intake >> 63;
}

/* ---- Heads ----
 *
 * bond   of a root     [ 1:2 ][ rank:7 ][ its last member:32 ][ generation:23 ]
 *        of a child    [ 2:2 ][ 0:7 ][ its parent's handle:55 ]
 *        destroyed     that of a root, with [ 0:2 ]
 *        free          a free word (segment/layout.h)
 * entry  [ kind:2 ][ width - 1:8 ][ next member:31 ][ generation, or 0 if it is free:23 ]
 *
 * A handle has the index of a head, and its lanes have that index and the next ones. Such a *run*
 * has a power of two of them. The heads of all but the first keep their free words.
 *
 * Merged queues are a union-find tree. Its *members* are also one list, from the root on, in which
 * those that were merged earlier stay side by side (I17). No value that a helper may expect of
 * either word ever comes back.
 */

enum bond_kind { BOND_DESTROYED, BOND_ROOT, BOND_CHILD, BOND_FREE };
enum queue_kind { QUEUE_PLAIN, QUEUE_BYTES, QUEUE_COMBINING };

struct head {
    word64 bond;
    word64 entry;
    struct wait_queue consumers;
};

#define HANDLE_MASK ((UINT64_C(1) << 55) - 1)

static inline uint64_t bond_make(enum bond_kind kind, unsigned rank, uint64_t handle)
{
    return (uint64_t)kind << 62 | (uint64_t)rank << 55 | handle;
}

static inline enum bond_kind bond_kind(uint64_t bond)
{
    return (enum bond_kind)(bond >> 62);
}

static inline unsigned bond_rank(uint64_t bond)
{
    return bond >> 55 & 127;
}

static inline uint32_t bond_index(uint64_t bond)
{
    return (uint32_t)(bond >> INDEX_SHIFT);
}

static inline uint64_t entry_make(enum queue_kind kind, unsigned width, uint32_t generation)
{
    return (uint64_t)kind << 62 | (uint64_t)(width - 1) << 54 | generation;
}

static inline enum queue_kind entry_kind(uint64_t entry)
{
    return (enum queue_kind)(entry >> 62);
}

static inline unsigned entry_width(uint64_t entry)
{
    return (entry >> 54 & 255) + 1;
}

/* A doomed member that has become the last gets this, as a late helper may still expect a 0. */
#define NO_MORE_MEMBERS 0x7fffffffU

static inline uint32_t entry_next(uint64_t entry)
{
    uint32_t next = (uint32_t)(entry >> INDEX_SHIFT) & NO_MORE_MEMBERS;
    return next != NO_MORE_MEMBERS ? next : 0;
}

static inline uint64_t entry_followed_by(uint64_t entry, uint32_t next)
{
    return (entry & ~handle_make(NO_MORE_MEMBERS, 0)) |
           handle_make(next != 0 ? next & NO_MORE_MEMBERS : NO_MORE_MEMBERS, 0);
}

/* The lanes in the run of a queue of this width. */
static inline uint32_t run_size(unsigned width)
{
    return width == 1 ? 1 : 2U << (31 - __builtin_clz(width - 1));
}

/* ---- Names ----
 *
 * A name is the key of a blob, which the entry of its queue's head names. The directory's one lock
 * is *the queues' lock*. The name of a destroyed queue stays until its run is freed.
 */
#define LANES_A_BUCKET 4U

static const struct directory_plan name_directory = {
    .pool = POOL_LANES,
    .bucket_pool = POOL_LANES,
    .entries = REGION_NAME_ENTRIES,
    .buckets = REGION_NAME_BUCKETS,
    .directory = REGION_NAMES,
    .sharers = LANES_A_BUCKET,
    .stripes = 1,
    .role = HOLD_QUEUES,
    .lock_name = "the lock for creating queues",
};

/* ---- What all queues share ----
 *
 * merging   [ merges and destructions begun:52 ][ the slot whose proposal is under way, plus 1:12 ]
 */
struct queue_slot {
    alignas(64) word64
        proposal[2]; /* handles: a root, and the root to become its child or 0 to destroy it */
    word64 redo;     /* the pair of blocks that are to get the halves of `image`; or 0 */
    alignas(64) omshm_element image[2 * BLOCK_SIZE];
};

struct queues {
    alignas(128) word64 merging;
    alignas(128) word64 stamps;

    /* The queues' lock guards these. */
    alignas(128) word64 opened;
    word64 dropped; /* elements of destroyed queues */
    word64 born;    /* a handle whose bond the lock's holder has yet to store, or 0 */
    word64 dying;   /* a root that the lock's holder may have destroyed, or 0 */
    word64 doomed;  /* the first in a list of destroyed queues' members */
    word64 garbage; /* the top of a stack of their blocks, each with its trees */

    struct batch batches[BATCH_COUNT];
};

static_assert(sizeof(struct block) == CELL_BYTES && sizeof(struct lane) == 64 &&
                  sizeof(struct head) == 40 && sizeof(struct body) == 16 &&
                  offsetof(struct queue_slot, image) == 64 &&
                  ELEMENTS_A_CELL * sizeof(omshm_element) == CELL_BYTES,
              "queue layout");

static_assert(sizeof(struct triple) == CELL_BYTES && 2 * sizeof(struct trailer) == CELL_BYTES &&
                  sizeof(struct batch_part) == 64 && offsetof(struct batch, parts) == 128 &&
                  offsetof(struct lane, part.at) == offsetof(struct lane, loose),
              "binary heap layout");
static_assert(OMSHM_QUEUE_WIDTH_MAX <= LONGEST_RUN && OMSHM_QUEUE_NAME_MAX <= OMSHM_KEY_MAX,
              "a run and a key fit any queue");

static ALWAYS_INLINE struct lane *lanes_of(const struct view *view)
{
    return view->regions[REGION_LANES];
}

static ALWAYS_INLINE struct head *heads_of(const struct view *view)
{
    return view->regions[REGION_HEADS];
}

static ALWAYS_INLINE struct queues *queues_of(const struct view *view)
{
    return view->regions[REGION_QUEUES];
}

/* The heads and lanes that the view reaches. */
static ALWAYS_INLINE uint32_t lanes_within(const struct view *view)
{
    return (uint32_t)view->sizes[POOL_LANES];
}

/* `owner` is a slot plus 1. */
static ALWAYS_INLINE struct queue_slot *queue_slot_at(const struct view *view, uint32_t owner)
{
    return (struct queue_slot *)view->regions[REGION_QUEUE_SLOTS] + (owner - 1);
}

#endif
