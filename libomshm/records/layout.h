/*
 * The stored layout of records, claims and times, and nothing else. docs/design/records.md explains
 * it. Any change to a released layout is a new format.
 */
#ifndef OMSHM_RECORDS_LAYOUT_H
#define OMSHM_RECORDS_LAYOUT_H

#include "list/extension.h"
#include "memory/directory.h"

enum { STRUCTURE_RECORDS = 2, POOL_BUCKETS = 5, POOL_TIMERS = 8 };
enum { HOLD_KEYS = 10, HOLD_CALENDAR = 18 };
enum {
    REGION_ENTRIES = 19,
    REGION_BUCKETS,
    REGION_KEYS,
    REGION_MARKS,
    REGION_RECORDS,
    REGION_RECORD_SLOTS,
    REGION_TIMERS = 46,
    REGION_TIMER_OWNERS,
    REGION_TIMER_MAP,
    REGION_DUES,
    REGION_CALENDAR /* and one for each further level */
};
enum { COUNT_DATA_BYTES = 12, COUNT_EVICTIONS, COUNT_LAPSED, COUNT_EXPIRED = 21 };

/* ---- Records ----
 *
 * A record is a blob, which the *body word* in its item's entry of the directory of keys names.
 *
 * body word    [ version:25 ][ the flags below:7 ][ first cell:32 ]
 *
 * The whole word is 0 unless the item is live. While it is *pending*, it has the number of a slot
 * in place of the cell, and that slot's replacement says which body the item has.
 */
#define BODY_PENDING (UINT64_C(1) << 32)
#define BODY_CLAIMED (UINT64_C(1) << 33) /* at any time so far */
#define BODY_REPLACED                                                                            \
    (UINT64_C(1) << 34)                  /* by another than its claimant, since its latest claim \
                                          */
#define BODY_TIMER (UINT64_C(1) << 35)   /* it has one */
#define BODY_SIDE (UINT64_C(1) << 36)    /* of that, which counts */
#define BODY_DUE (UINT64_C(1) << 37)     /* that side has this time */
#define BODY_EXPIRES (UINT64_C(1) << 38) /* likewise */
#define BODY_TIMES (BODY_DUE | BODY_EXPIRES)
#define BODY_VERSION_STEP (UINT64_C(1) << THRESHOLD(39, 62))

struct record_slot {
    /* Its replacement. The item has the new body if it has the new value. */
    alignas(64) word64 old_body;
    word64 new_body, new_value;

    word32 reshaping; /* 1 more than the number of a list whose spans it is changing, or 0 */
};

#define KEY_STRIPES THRESHOLD(512U, 4U)

extern const struct pool_plan omi_bucket_pool;

static const struct directory_plan key_directory = {
    .pool = POOL_ITEMS,
    .bucket_pool = POOL_BUCKETS,
    .growth = &omi_bucket_pool,
    .entries = REGION_ENTRIES,
    .buckets = REGION_BUCKETS,
    .directory = REGION_KEYS,
    .sharers = 1,
    .stripes = KEY_STRIPES,
    .role = HOLD_KEYS,
    .lock_name = "the lock of some keys",
};

/* ---- Claims ----
 *
 * claim   the pair (how often, tag or 0)
 * tag     [ incarnation:21 ][ claimant:11 ]
 *
 * The claim of an item that was ever claimed is its aux word, or else lies in its timer.
 * An item is claimed while its tag is that of its claimant, so one store ends all of a claimant's.
 */
#define CLAIMANTS 2048U

struct claimant {
    word64 token;  /* of an attachment, or 0 */
    word64 state;  /* the pair (at least as many as its claims, its tag); 0 before its first use */
    word64 origin; /* as in a slot, or CLOSING */
};

#define CLOSING UINT64_MAX

/* Where those sleep who wait to claim an item, by its index. */
struct claim_queue {
    struct wait_queue queue;
    word64 interest; /* the index that they all wait for, SEVERAL_ITEMS, or 0 */
    word64 starved;  /* a hint: an index that a waiter has lately had to wait long for, or 0 */
};

#define CLAIM_QUEUES THRESHOLD(64U, 2U)
#define SEVERAL_ITEMS UINT64_MAX

/* ---- Times, in nanoseconds of the wall clock ----
 *
 * aux word of an item with a timer   the pair (that timer, TIMER_TAG)
 * owner word of a timer              its item's index; or FREE_MARK and the pool's link; or zeros
 * word of the calendar               [ flag:1 ][ 2^63 - 1, less the bound:63 ]
 */
#define TIMER_TAG 1U /* which no claimant has */

struct times {
    word64 due, expires;
};

struct timer {
    struct times sides[2];
    word64 claim;
};

#define CALENDAR_LEVELS 3U /* below its root; a leaf is for a chunk of indices */
#define CALENDAR_FAN_OUT_BITS THRESHOLD(6U, 1U)
#define CALENDAR_OMITS_CLAIMED                                                            \
    (UINT64_C(1) << 63)                     /* a leaf's: a claimed item may expire sooner \
                                             */
#define CALENDAR_RISING (UINT64_C(1) << 63) /* any other's: a sweeper is about to raise it */
#define LEAF_LOCKS THRESHOLD(128U, 2U)

/* ---- Marks, which let a take pass over what it cannot take ----
 *
 * state of an open group    [ edition:31 ][ 0:7 ][ labels to pass at its back:13 ][ its front:13 ]
 * state of a closed group   [ edition:31 ][ the flags below:6 ][ link:27 ]
 *
 * The link is the group's parent in its span, and for the root the span's last group. In place of
 * their outer children, the first group has SPAN_END and the root, and the last has SPAN_END and
 * the first. The end of a claimant raises the segment's edition.
 *
 * Two flags come once for the group itself, and one bit higher for its subtree. So does the time at
 * which it may have an item to take, in the region of dues. Without timers, every such time is 0.
 */
#define MARK_LINK_MASK ((UINT64_C(1) << 27) - 1)
#define MARK_ROOT (UINT64_C(1) << 27)
#define MARK_HAS_DUE (UINT64_C(1) << 28) /* or else that time is NEVER */
#define MARK_HELD (UINT64_C(1) << 30)    /* that time counts only within its edition */
#define MARK_CLOSED (UINT64_C(1) << 32)
#define MARK_EDITION_SHIFT 33
#define MARK_BACK_SHIFT 13
#define SPAN_END (1U << 31)

struct mark {
    word64 state;
    word32 children[2]; /* of a closed group */
};

/* ---- The words of the whole segment ---- */

#define HOLDS 64U

struct records {  /* NOLINT(clang-analyzer-optin.performance.Padding): by who writes what */
    word64 wraps; /* raised before a body's version comes round */

    word64 calendar_root;
    word64 calendar_edition; /* the segment's, as far as the calendar has caught up with that */
    word64 held_since;       /* the latest expiry that a mark may rely on, or 0 */

    alignas(128) word64 claimants_used; /* the own list's lock guards this, and the edition */

    /* Hints. Times are those of omi_now_ns(). */
    alignas(128) word64 closing; /* the token of the last claimant to begin closing, or 0 */
    word64 probed_at, probed_closely_at;
    word64 sweep_cursor; /* the index at which the next sweep begins */
    word64 holds[HOLDS]; /* until when a large record should stay as it is, by its index */

    alignas(128) struct claimant claimants[CLAIMANTS];
    struct claim_queue claim_queues[CLAIM_QUEUES];
    word32 calendar_locks[LEAF_LOCKS + 1]; /* the last is for raising the upper words */
};

static_assert(sizeof(struct claimant) == 24 && sizeof(struct mark) == 16 &&
                  sizeof(struct timer) == 40 && offsetof(struct records, claimants) == 896,
              "the stored layout");
static_assert(LABEL_LIMIT < 1U << MARK_BACK_SHIFT, "a mark holds two labels");

/* What a writer keeps in its own memory. */
struct record_writer {
    uint64_t next_look; /* the count of evictions at which it looks for credit in all slots */
    omshm_item claimed; /* the latest */
    uint32_t puts;
    uint32_t paused_in; /* the edition in which its present crossing first paused, if it has */
    bool has_paused;
};

static inline struct record_writer *record_writer(struct writer *writer)
{
    return (void *)writer->locals[STRUCTURE_RECORDS];
}

static ALWAYS_INLINE struct records *records_of(const struct view *view)
{
    return view->regions[REGION_RECORDS];
}

static ALWAYS_INLINE word64 *body_of(const struct view *view, uint64_t index)
{
    return &entry_of(view, &key_directory, index)->body;
}

static ALWAYS_INLINE struct mark *marks_of(const struct view *view)
{
    return view->regions[REGION_MARKS];
}

static ALWAYS_INLINE struct record_slot *record_slot_of(const struct view *view, uint32_t slot)
{
    return (struct record_slot *)view->regions[REGION_RECORD_SLOTS] + slot;
}

/* NULL unless the number can be that of a timer. */
static ALWAYS_INLINE struct timer *timer_at(const struct view *view, uint32_t number)
{
    return view_has(view, POOL_TIMERS, number) && is_present(view, POOL_TIMERS, number)
               ? (struct timer *)view->regions[REGION_TIMERS] + number
               : NULL;
}

/* For an item whose body has BODY_TIMER. */
static ALWAYS_INLINE struct timer *timer_of(const struct view *view, uint64_t index)
{
    return timer_at(view, pair_low(LOAD(&aux_of(view)[index])));
}

static inline word64 *timer_owner(const struct view *view, uint32_t number)
{
    return (word64 *)view->regions[REGION_TIMER_OWNERS] + number;
}

#endif
