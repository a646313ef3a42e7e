/*
 * The stored layout of records and claims, and nothing else. docs/design/records.md explains it.
 * Any change to a released layout is a new format.
 */
#ifndef OMSHM_RECORDS_LAYOUT_H
#define OMSHM_RECORDS_LAYOUT_H

#include "list/extension.h"
#include "memory/directory.h"

enum { STRUCTURE_RECORDS = 2, POOL_BUCKETS = 5, HOLD_KEYS = 10 };
enum {
    REGION_ENTRIES = 19,
    REGION_BUCKETS,
    REGION_KEYS,
    REGION_MARKS,
    REGION_RECORDS,
    REGION_REPLACEMENTS
};
enum { COUNT_DATA_BYTES = 12, COUNT_EVICTIONS, COUNT_LAPSED };

/* ---- Records ----
 *
 * A record is a blob, which the *body word* in its item's entry of the directory of keys names.
 *
 * body word    [ version:30 ][ ever claimed:1 ][ pending:1 ][ first cell:32 ]
 *
 * The whole word is 0 unless the item is live. While it is *pending*, it has the number of a slot
 * in place of the cell, and that slot's replacement says which body the item has.
 */
#define BODY_PENDING (UINT64_C(1) << 32)
#define BODY_CLAIMED (UINT64_C(1) << 33)
#define BODY_VERSION_STEP (UINT64_C(1) << THRESHOLD(34, 62))

/* The item has the new body if it has the new value. */
struct replacement {
    alignas(64) word64 old_body;
    word64 new_body, new_value;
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
 * aux word of an item that was ever claimed   the pair (how often, tag or 0)
 * tag                                          [ incarnation:21 ][ claimant:11 ]
 *
 * An item is claimed while its tag is that of its claimant, so one store ends all of a claimant's.
 */
#define CLAIMANTS 2048U

struct claimant {
    word64 token;  /* of an attachment, or 0 */
    word64 state;  /* the pair (at least as many as its claims, its tag); 0 before its first use */
    word64 origin; /* as in a slot, or CLOSING */
};

#define CLOSING UINT64_MAX

/* ---- Marks, which let a take pass over claimed items ----
 *
 * open group     [ edition:36 ][ 0:2 ][ labels to pass at its back:13 ][ at its front:13 ]
 * closed group   [ edition:36 ][ 1:1 ][ the group at the other end of its span, or 0 within:27 ]
 *
 * A mark of another edition than its list's counts as 0. The end of a claimant raises the
 * segment's.
 */
#define MARK_CLOSED (UINT64_C(1) << 27)
#define MARK_EDITION_SHIFT 28
#define MARK_BACK_SHIFT 13

/* ---- The words of the whole segment ---- */

#define HOLDS 64U

struct records {  /* NOLINT(clang-analyzer-optin.performance.Padding): by who writes what */
    word64 wraps; /* raised before a body's version comes round */

    alignas(128) word64 claimants_used; /* the own list's lock guards this, and the edition */

    /* Hints. Times are those of omi_now_ns(). */
    alignas(128) word64 closing; /* the token of the last claimant to begin closing, or 0 */
    word64 probed_at, probed_closely_at;
    word64 holds[HOLDS]; /* until when a large record should stay as it is, by its index */

    alignas(128) struct claimant claimants[CLAIMANTS];
};

static_assert(sizeof(struct claimant) == 24 && offsetof(struct records, claimants) == 896,
              "the stored layout");
static_assert(LABEL_LIMIT < 1U << MARK_BACK_SHIFT, "a mark holds two labels");

static ALWAYS_INLINE struct records *records_of(const struct view *view)
{
    return view->regions[REGION_RECORDS];
}

static ALWAYS_INLINE word64 *body_of(const struct view *view, uint64_t index)
{
    return &entry_of(view, &key_directory, index)->body;
}

static ALWAYS_INLINE word64 *marks_of(const struct view *view)
{
    return view->regions[REGION_MARKS];
}

static ALWAYS_INLINE struct replacement *replacement_of(const struct view *view, uint32_t slot)
{
    return (struct replacement *)view->regions[REGION_REPLACEMENTS] + slot;
}

#endif
