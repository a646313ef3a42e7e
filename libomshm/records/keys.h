/*
 * The index of keys: linear hashing, with chains through the items' nodes.
 *
 * A key enters before its item's commit and leaves after its delete, and counts only while the item
 * is live. No two live items have one key, so a search that finds one needs no more proof. One that
 * finds none holds if no node has left the stripe meanwhile.
 */
#ifndef OMSHM_RECORDS_KEYS_H
#define OMSHM_RECORDS_KEYS_H

#include "engine/lock.h"
#include "records/sight.h"

struct key {
    omshm_bytes bytes;
    uint32_t hash;
};

static ALWAYS_INLINE uint32_t bucket_number(uint32_t hash, uint64_t buckets)
{
    uint32_t mask = UINT32_MAX >> __builtin_clz((uint32_t)buckets | 1);
    return (hash & mask) < buckets ? hash & mask : hash & mask >> 1;
}

/* Whether `a` comes before `b` in a chain. */
static ALWAYS_INLINE bool hash_precedes(uint32_t a, uint32_t b)
{
    uint32_t differing = a ^ b;
    return (b & differing & -differing) != 0;
}

uint32_t omi_key_hash(const struct view *view, omshm_bytes key);

/*
 * Takes no lock. On DONE sight->item is 0 if no item has the key. Otherwise the sight's cursor has
 * passed the key, and the caller has yet to see that the sight holds.
 */
enum outcome omi_key_find(const struct view *view, const struct key *key, struct sight *sight);

static inline enum outcome lock_stripe(struct writer *writer, uint32_t hash)
{
    STORE(&record_slot_of(writer)->stripe, hash % STRIPES);
    return lock_take(writer, HOLD_KEYS, &records_of(writer->view)->stripes[hash % STRIPES].lock,
                     "the lock of some keys");
}

/* The caller holds the stripe for these, or has a draft. They are false on damage. */
bool omi_key_add(const struct view *view, uint32_t index, uint32_t hash, uint32_t cell);
bool omi_key_remove(const struct view *view, uint32_t index);  /* if it is there */
bool omi_bucket_cut(const struct view *view, uint32_t bucket); /* what a split has left to do */

/* Says that the item's first cell has changed. Needs no lock. */
void omi_key_hint(const struct view *view, uint32_t index, uint32_t cell);

/* Splits a few buckets if growth has made room for more. It waits for no one. */
void omi_keys_spread(struct writer *writer);

#endif
