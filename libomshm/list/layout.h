/*
 * The stored layout of the list, and nothing else. docs/design/README.md explains it and numbers
 * the invariants (I1...) that comments cite. Any change here is a new format version.
 */
#ifndef OMSHM_LIST_LAYOUT_H
#define OMSHM_LIST_LAYOUT_H

#include "segment/layout.h"

#ifdef OMSHM_TINY_RANGES
#define LABEL_LIMIT 64U
#define GROUP_LABEL_BITS 16U
#define GROUP_LIMIT (UINT64_C(1) << 14)
#define INDEX_LIMIT UINT64_C(294400)
#else
#define LABEL_LIMIT 4096U /* item labels lie strictly between 0 and this */
#define GROUP_LABEL_BITS 56U
#define GROUP_LIMIT (UINT64_C(1) << 27)
#define INDEX_LIMIT UINT64_C(2415918592) /* the largest capacity, with ghosts and the retired */
#endif

/* ---- The numbers that the lists and their trees have in the engine ---- */

enum { STRUCTURE_LIST = 0 };
enum { POOL_ITEMS, POOL_GROUPS, POOL_NODES, POOL_LISTS = 6, POOL_RANKS };

enum {
    REGION_POSITIONS,
    REGION_LABELS,
    REGION_NODE_LABELS,
    REGION_VALUES,
    REGION_AUX,
    REGION_ITEM_MAP,
    REGION_LINKS,
    REGION_GROUPS,
    REGION_GROUP_MAP,
    REGION_GHOSTS,
    REGION_GHOST_MAP,
    REGION_LIST_WORDS,
    REGION_NODE_LINKS,
    REGION_NODES,
    REGION_NODE_MAP,
    REGION_HANDOVERS,
    REGION_GENERATIONS = 35,
    REGION_LISTS,
    REGION_SERIALS,
    REGION_LIST_MAP,
    REGION_LIST_ENTRIES,
    REGION_LIST_BUCKETS,
    REGION_LIST_NAMES,
    REGION_RANKS,
    REGION_RANK_PARENTS,
    REGION_RANK_MAP,
    REGION_REVALUATIONS
};

/*
 * The first two are the groups that an update works on, and the third is the fresh group of a
 * transfer. A transfer's sources are thus freed before its target, which readers rely on.
 */
enum { HOLD_FIRST, HOLD_SECOND, HOLD_TARGET, HOLD_LIST, HOLD_NODE, NODE_LOCKS = 6 };

/* The names, with the chains of doomed lists and of markers; and up to two named lists. */
enum { HOLD_NAMES = 14, HOLD_NAMED = 16, HOLD_OTHER_NAMED };

enum {
    COUNT_LABEL_WRITES, /* other than one for each insert */
    COUNT_SETS,
    COUNT_SPLITS,
    COUNT_MERGES,
    COUNT_REBALANCES,
    COUNT_ROOT_LOCKS,
    COUNT_RESIZES,
    COUNT_GHOSTS_MADE,
    COUNT_GHOSTS_FREED,
    COUNT_RETIRED,
    COUNT_NODE_SPLITS,
    COUNT_NODE_REFILLS,
    COUNT_NAMED_IN = 18, /* the quota's `taken` and `given`, for the items of named lists */
    COUNT_NAMED_OUT,
    COUNT_CROSSINGS /* moves between the own list and a named one, which count as both */
};

/* The subject of an insert or a delete is an index, and that of a transfer its target group. */
enum intent_kind {
    INTENT_INSERT = INTENT_TAKE,
    INTENT_DELETE = INTENT_GIVE,
    INTENT_TRANSFER = INTENT_OTHERS,
    INTENT_RECLAIM, /* its subject is a bit of the map of ghosts */
    INTENT_NAMED_INSERT,
    INTENT_NAMED_DELETE
};

/*
 * The tree word, which is the segment's shape: [ K:33 ][ depth:4 ][ shape:3 ], or 0 if it is flat.
 */
#define TREE_DEPTH_SHIFT 3
#define TREE_SUBTREE_SHIFT 7

/* ---- Items ----
 *
 * position word   [ state:2 ][ group:27 ][ label:12 ][ generation:23 ]
 *
 * The position word of a free index is a free word (segment/layout.h), and its value is the pool's.
 * The aux word of a ghost is its *stamp* (engine/epoch.h). That of a live item is for a structure
 * that extends the list.
 *
 * The *marker* of a cursor is a ghost whose stamp is its owner's token, and so is never ripe. Its
 * value is the pair (next, previous) in the chain of all markers.
 *
 * Each absent chunk of indices has a 32-bit word: the highest generation of their next handles.
 */
#define LABEL_SHIFT 23
#define GROUP_SHIFT 35
#define STATE_SHIFT 62

enum item_state {
    ITEM_LIVE,
    ITEM_DYING, /* deleted; its deleter has yet to choose between the next two */
    ITEM_GHOST, /* deleted, but keeps its place for a read section */
    ITEM_FREE
};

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

static inline uint64_t position_in_state(uint64_t position, enum item_state state)
{
    return (position & ~(UINT64_C(3) << STATE_SHIFT)) | (uint64_t)state << STATE_SHIFT;
}

static inline uint64_t position_moved(uint64_t position, uint32_t group, uint32_t label)
{
    return position_make(position_state(position), group, label, generation_of(position));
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

/* ---- Groups ----
 *
 * label word   [ label:56 ][ tag:8 ]     the tag counts writes
 * links        the pair (next, prev); 0 at an end of the list; see below for a free group
 * occupancy    [ hint:16 ][ GROUP_NAMED:1 ][ count:7 ][ mask of used slots:40 ]
 * listing      the pair (its parent among the rank nodes or 0, its list)
 *
 * The hint is the label of the latest arrival, from which an insert recognises a run.
 * A linked group of a named list has its listing in place of its last two slots.
 *
 * The links of a free group are the pair (the pool's link, GROUP_UNLINKED), or zeros if it has not
 * been used since it got its memory.
 */
#define GROUP_TAG_BITS 8
#define GROUP_SLOTS 40U
#define NAMED_SLOTS 38U
#define NO_HINT 0xffffU
#define GROUP_NAMED (UINT64_C(1) << 47)

struct group {
    word32 lock;
    word32 departed; /* bit (label % 32) is set once a live item has left that label (I9) */
    word64 occupancy;
    word16 labels[GROUP_SLOTS]; /* in no order; 0 in an unused slot */
    union {
        word32 indices[GROUP_SLOTS];
        struct {
            word32 named_indices[NAMED_SLOTS];
            word64 listing;
        };
    };
};

#define GROUP_UNLINKED UINT32_MAX

/*
 * ghost word   [ low bits of the oldest stamp:24 ][ mask of the slots that may have a ghost:40 ]
 *
 * Each group has one, under its lock. The map of ghosts has a bit for each row of so many groups,
 * which is set while one of their words may not be 0.
 */
#define GROUPS_A_BIT THRESHOLD(16U, 2U)

/* A free member has none, so that a reader who meets one is not led to an arbitrary chunk. */
static inline uint32_t links_next(uint64_t links)
{
    return pair_high(links) != GROUP_UNLINKED ? pair_low(links) : 0;
}

static inline uint32_t links_prev(uint64_t links)
{
    return pair_high(links);
}

/* ---- Nodes ----
 *
 * The groups are level 0 of a tree, and its nodes the levels above. A *member* of any level has a
 * label word and links as a group does, which its parent's lock guards. Node 0 is the root of each
 * list, whose lock is that list's. Under any other node a label word also names the parent:
 *
 * label word   [ parent:32 ][ label:24 ][ tag:8 ]     the tag of a node is 0
 *
 * Links run through a whole level of one list, from parent to parent. The label word of node 0
 * counts the stores to the label words of all nodes.
 *
 * A named list is *bare* until its first group splits: that has the parent 0, and there are no
 * nodes.
 */
#define PARENT_SHIFT 32
#define CHILD_LABEL_BITS 24U

struct tree_node {
    alignas(64) word32 lock;
    word64 children;
};

/* The fewest children of a node that is not the only one of its level (I20). */
static inline uint32_t fewest_children(uint32_t fan_out)
{
    return (fan_out + 2) / 3;
}

/* Children on their way from the edge of a node into its neighbour. Each slot has one. */
struct handover {
    /* The pair (the first, how many); 0 unless it has been committed. */
    alignas(64) word64 children;
    word32 source, target;
    word64 level; /* of the children */
    word64 label; /* of the first, with the parent */
    word64 step;  /* from one label to the next; negative if the target comes after the source */
};

/* ---- Lists ----
 *
 * The segment's own list has the number 0, and lies in the base. Named lists come from a pool, and
 * each has a serial word:
 *
 * live     [ 0:2 ][ its serial:62 ]
 * doomed   [ LIST_DOOMED:2 ][ the next that is doomed, or 0:62 ]     destroyed, and not yet freed
 * free     [ LIST_FREE:2 ][ the pool's link:62 ], or zeros
 *
 * The era is odd while a doomed list may have items.
 */

#define LIST_DOOMED (UINT64_C(1) << 62)
#define LIST_FREE (UINT64_C(2) << 62)
#define LIST_LIMIT GROUP_LIMIT

enum list_kind { LIST_PLAIN, LIST_RANKED, LIST_SORTED };

struct list {
    alignas(128) word64 front; /* no live item lies before this group */
    word64 back;               /* the last group */
    word32 retreats;           /* raised before the front moves back over ghosts */
    word32 edition;            /* the low half of the segment's, as far as the list has caught up */
    word64 due; /* of the first item to come by itself, as the last vain pop saw; or 0 */
    struct wait_queue consumers;
    word32 changes; /* a state for pollers, which every update tells */
    word32 kind;

    /* The own list's guards its root. A named list's guards all of that list. */
    alignas(64) word32 lock;

    /* The rest is for a named list. */
    word32
        rank_path; /* a hint: which child the latest update went through, RANK_PATH_BITS a level */
    word64 length; /* the pair (its items but for one that is coming or going, that one's index) */
    union {
        word64 limit;     /* of its length */
        word64 destroyer; /* a token, or 0 if anyone may free it */
    };
    word64 rank_root; /* 0 if it has one group */
    word64 mending;   /* the pair of rank nodes, or 0s, that an update is changing */
    struct wait_queue room;
};

/* What all lists share. */
struct list_words { /* NOLINT(clang-analyzer-optin.performance.Padding): by who writes what */
    struct list own;

    /* Raised by a structure when items may have become available in any list. */
    alignas(128) word64 edition;

    /* The lock of the names guards these. */
    alignas(128) word64 serials; /* given out so far */
    word64 named;                /* lists that are live */
    word64 doomed;               /* the first, or 0 */
    word64 markers;              /* the pair (the first or 0, how many) */
    word64 markers_probed;       /* how many were left when their owners were last asked after */

    word64 limits_set; /* a statistic, which needs no lock */

    /* Hints. */
    alignas(128) word64 ghosts_due; /* the horizon at which a pass may free one; or NEVER */
    word64 ghost_cursor; /* the bit of their map at which a pass goes on; 0 between passes */
    word32 merge_cursor; /* where the search for groups to merge goes on */
};

/* ---- Ranks ----
 *
 * A ranked list with several groups has a B-tree above them (rank/tree.h). Each rank node has a
 * parent word like a group's listing. That of a free node has GROUP_UNLINKED for its list.
 *
 * child word   the pair (a group or a rank node, the live items below)
 */

#define RANK_FAN_OUT THRESHOLD(31U, 4U)
#define RANK_LEVELS 24U
#define RANK_PATH_BITS 5 /* the lowest are for the lowest level */

struct rank_node {
    alignas(64) word32 size;
    word32 level; /* 1 above the groups */
    word64 children[RANK_FAN_OUT];
    /* In a sorted list: no live value below the child is less, and none before it is more. */
    word64 keys[RANK_FAN_OUT];
};

/* ---- New values ----
 *
 * While a new value moves an item, its value word is PENDING_VALUE plus the number of a slot, and
 * that slot's revaluation says which value it has. Any other item may have that number as its
 * value.
 */

#define PENDING_VALUE UINT64_C(0x9e6c63d0676a9000)

/* The item has the new value if it has the new position word. */
struct revaluation {
    alignas(64) word64 subject; /* the pair (its index or 0, how many there have been) */
    word64 old_value, new_value, new_position;
};

static_assert(sizeof(struct list) == 128 && sizeof(struct rank_node) == THRESHOLD(512, 128) &&
                  offsetof(struct group, listing) == 248,
              "the stored layout");
static_assert(sizeof(struct group) == 256 && offsetof(struct group, labels) == 16 &&
                  offsetof(struct group, indices) == 96 && sizeof(struct tree_node) == 64,
              "the stored layout");
static_assert((uint64_t)ITEM_FREE << STATE_SHIFT == FREE_MARK, "a free word is ITEM_FREE");
static_assert(CAPACITY_LIMIT < INDEX_LIMIT && INDEX_LIMIT < UINT32_MAX, "an index fits 32 bits");

#endif
