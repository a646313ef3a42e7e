/*
 * A directory finds an element of a pool by a name, which is the key of that element's blob. It
 * serves the keys of records, and the names of lists and queues.
 *
 * It is a linear hash table, with chains through one *entry* for each element. A chain is sorted by
 * its hashes, read from their lowest bit, as in Shalev and Shavit's split-ordered lists. Splitting
 * a bucket is then one cut, and joining two is one link. The buckets that share their lowest bits
 * share a *stripe*, which locks them. A reader takes no lock, and a search that finds nothing holds
 * if no entry has left the stripe meanwhile.
 *
 * The hash is XXH3 with a random secret for each segment, since names may come from strangers.
 */
#ifndef OMSHM_MEMORY_DIRECTORY_H
#define OMSHM_MEMORY_DIRECTORY_H

#include "memory/bytes.h"

/* ---- The stored layout ---- */

#define SECRET_BYTES 192U

struct entry {
    word64 body; /* its low half is the first cell of the blob; the owner uses the rest */
    word64 link; /* the pair (the next element in its bucket or 0, its own hash) */
};

/* All but the first element only says what to prefetch. */
struct bucket {
    word64 link;     /* the pair (the first element or 0, the second) */
    word32 cells[2]; /* the first of each one's blob */
};

struct stripe {
    alignas(64) word32 lock;
    word64 removals; /* raised after an entry has left a chain, and before its link changes */
};

struct directory {
    unsigned char secret[SECRET_BYTES];
    word64 buckets; /* in use */
    struct stripe stripes[];
};

#define DIRECTORY_BYTES(stripes) (sizeof(struct directory) + (stripes) * sizeof(struct stripe))

struct directory_plan {
    unsigned pool;
    unsigned bucket_pool;           /* that their region follows: the same, or one of their own */
    const struct pool_plan *growth; /* of the latter; or NULL */
    unsigned entries, buckets, directory; /* regions */
    unsigned sharers;                     /* elements for each bucket */
    unsigned stripes;                     /* a power of two */
    unsigned role;                        /* of their locks */
    const char *lock_name;
};

static ALWAYS_INLINE struct directory *directory_of(const struct view *view,
                                                    const struct directory_plan *plan)
{
    return view->regions[plan->directory];
}

static ALWAYS_INLINE struct entry *entry_of(const struct view *view,
                                            const struct directory_plan *plan, uint64_t element)
{
    return (struct entry *)view->regions[plan->entries] + element;
}

static ALWAYS_INLINE struct stripe *stripe_for(const struct view *view,
                                               const struct directory_plan *plan, uint32_t hash)
{
    return &directory_of(view, plan)->stripes[hash & (plan->stripes - 1)];
}

static ALWAYS_INLINE uint64_t buckets_within(const struct view *view,
                                             const struct directory_plan *plan)
{
    return min64(view->sizes[plan->bucket_pool] / plan->sharers, UINT64_C(1) << 31);
}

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

uint32_t omi_directory_hash(const struct view *view, const struct directory_plan *plan,
                            omshm_bytes name);

/* STALE_VIEW, or else damage. */
enum outcome omi_fail_directory(const struct view *view) __attribute__((cold));

/* ---- Searching ---- */

static ALWAYS_INLINE void prefetch_bucket(const struct view *view,
                                          const struct directory_plan *plan, uint32_t hash)
{
    prefetch_to_read(view->regions[plan->buckets],
                     bucket_number(hash, LOAD(&directory_of(view, plan)->buckets)) *
                         sizeof(struct bucket));
}

struct lookup {
    uint32_t hash;
    const word64 *removals;
    uint64_t removed;            /* when it began */
    const struct bucket *bucket; /* NULL if the buckets in use reach beyond the view */
    uint64_t link;               /* that leads on */
    uint64_t steps;
};

static ALWAYS_INLINE struct lookup lookup_begin(const struct view *view,
                                                const struct directory_plan *plan, uint32_t hash)
{
    struct lookup lookup = {hash, &stripe_for(view, plan, hash)->removals, .link = UINT32_MAX};
    lookup.removed = LOAD(lookup.removals);
    uint64_t buckets = LOAD(&directory_of(view, plan)->buckets);
    if (LIKELY(buckets <= buckets_within(view, plan))) {
        lookup.bucket =
            (const struct bucket *)view->regions[plan->buckets] + bucket_number(hash, buckets);
        lookup.link = LOAD(&lookup.bucket->link);
    }
    return lookup;
}

/* Whether no entry has left the stripe since the lookup began. */
static ALWAYS_INLINE bool lookup_holds(const struct lookup *lookup)
{
    return LIKELY(!differs(lookup->removals, lookup->removed));
}

/*
 * Finds the next element whose name has the hash, for the caller to compare. After the last it
 * returns NOT_FOUND, or AGAIN if the lookup must begin anew.
 */
static ALWAYS_INLINE enum outcome lookup_next(const struct view *view,
                                              const struct directory_plan *plan,
                                              struct lookup *lookup, uint32_t *element)
{
    while (LIKELY((*element = pair_low(lookup->link)) != 0)) {
        COUNT_STEP();
        if (UNLIKELY(*element >= view->sizes[plan->pool]) ||
            UNLIKELY(++lookup->steps > view->sizes[plan->pool]))
            return lookup_holds(lookup) ? omi_fail_directory(view) : AGAIN;
        lookup->link = LOAD(&entry_of(view, plan, *element)->link);
        if (LIKELY(pair_high(lookup->link) == lookup->hash))
            return DONE;
        if (hash_precedes(lookup->hash, pair_high(lookup->link)))
            break;
    }
    return lookup_holds(lookup) ? NOT_FOUND : AGAIN;
}

/* ---- Changing it. The caller holds the stripe, or has a draft. ---- */

static inline enum outcome lock_stripe(struct writer *writer, const struct directory_plan *plan,
                                       uint32_t hash)
{
    return lock_take_noted(writer, plan->role, hash & (plan->stripes - 1),
                           &stripe_for(writer->view, plan, hash)->lock, plan->lock_name);
}

/* One store that changes a chain. */
struct relink {
    unsigned region;
    word64 *word; /* NULL on damage */
    uint64_t value;
};

/* Prepares the element's entry, and returns the store that enters it. */
struct relink omi_directory_enter(const struct view *view, const struct directory_plan *plan,
                                  uint32_t element, uint32_t hash);

/* Adds the two stores that take the element out. False on damage. */
bool omi_directory_remove(struct journal *journal, const struct directory_plan *plan,
                          uint32_t element);

/* Brings what the hash's bucket says to prefetch up to date, after either. */
void omi_directory_hint(const struct view *view, const struct directory_plan *plan, uint32_t hash);

/* Says that the element's blob has changed. It needs no lock. */
void omi_directory_hint_blob(const struct view *view, const struct directory_plan *plan,
                             uint32_t element, uint32_t cell);

/* ---- Upkeep ---- */

void omi_directory_create(const struct view *view, const struct directory_plan *plan);

/* For a draft: puts all buckets of an empty directory to use, and enters an element. */
void omi_directory_widen(const struct view *view, const struct directory_plan *plan);
void omi_directory_add(const struct view *view, const struct directory_plan *plan, uint32_t element,
                       uint32_t hash);

/* Splits a few buckets if they are too few. It is called outside a turn, and waits for no one. */
void omi_directory_spread(struct writer *writer, const struct directory_plan *plan);

/* The `contract` of a pool of buckets. */
enum outcome omi_directory_contract(struct writer *writer, const struct directory_plan *plan,
                                    uint64_t size, uint64_t *in_use);

/* Verifies that the buckets hold exactly the `named` elements, each in its place (I13). */
omi_status omi_directory_check(const struct view *view, const struct directory_plan *plan,
                               struct tally named);

#endif
