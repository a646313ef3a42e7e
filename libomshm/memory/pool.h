/*
 * The allocator. A *pool* hands out the numbers of its elements: items, groups, cells and so on.
 *
 * Each slot has a *cache* of every pool, so most updates take and free elements without a lock, and
 * write nothing that all writers share. A cache holds chains, and an update changes it with its
 * commit. Caches trade with the pool in batches, under the pool's lock. A pool that runs out grows,
 * and the batches are small enough for that to matter little. Only when the system has no more
 * memory does a writer empty the caches of others, behind the gate. What may be used is a separate
 * question, which memory/quota.h answers.
 *
 * A free element that no cache has is in one of four places:
 *
 *   fresh       It was never handed out. Such elements are zeros, and need no work.
 *   the map     A bitmap, which hands elements out by rising number. That makes runs of neighbours
 *               again from what was freed in any order.
 *   the stack   Whole chains, for a pool whose updates cannot afford the map's work for each one.
 *   absent      Its chunk has been withdrawn from the map, and its word there means nothing.
 *
 * A link holds the distance to the next element less 1, so zeros are a chain of neighbours.
 */
#ifndef OMSHM_MEMORY_POOL_H
#define OMSHM_MEMORY_POOL_H

#include "engine/journal.h"
#include "engine/structure.h"
#include "segment/chunks.h"

struct pool_plan {
    unsigned number;
    const char *name; /* of its elements, for messages */
    unsigned map;     /* a region of one word for each chunk; 0 if it has `contract` instead */

    unsigned links;      /* a region of 32-bit links, unless there is a `free_mark` */
    uint64_t free_mark;  /* else that has 64-bit words, and a free element's has these bits */
    unsigned link_shift; /* and its link here */

    bool has_stack;
    unsigned stack; /* a region of 64-bit words, which a free element may lend to its chain */

    bool rests; /* a reader may still see a freed element, so its reuse takes a new era (I9) */

    /* Slot n trades 1 / (share * n) of the pool at once, within these bounds. */
    uint32_t share, least_batch, most_batch;
    uint32_t largest_step; /* by which it grows, unless more is needed */
    uint64_t largest_size;

    /* The rest may be NULL, and its sizes count the present elements (memory/resize.h). */

    /* Grows the pools that this one needs at the new size, before this one grows. */
    enum outcome (*grow_others)(struct writer *writer, uint64_t size, bool may_sleep);

    /* The size that it must keep, however few elements are in use. */
    uint64_t (*least_size)(const omshm *om);

    /* Readies so many fresh elements, which no one else can use yet. */
    void (*prepare)(const struct view *view, uint32_t first, uint32_t count);

    /*
     * False unless all of the chunk is free. It then stores what a snapshot needs to know of the
     * chunk in `into`, which is the same view or that of a copy.
     */
    bool (*summarise)(const struct view *view, uint64_t chunk, const struct view *into);

    /*
     * For a pool whose first *in_use elements are in use, and no others: lowers that by a step,
     * towards `size`. The caller holds the pool's lock.
     */
    enum outcome (*contract)(struct writer *writer, uint64_t size, uint64_t *in_use);
};

static ALWAYS_INLINE struct pool *pool_of(const struct writer *writer, unsigned pool)
{
    return &writer->header->pools[pool];
}

static inline enum outcome lock_pool(struct writer *writer, unsigned pool)
{
    return lock_take_noted(writer, HOLD_POOL, pool, &pool_of(writer, pool)->lock, "the pool lock");
}

/* One past the elements that were ever handed out. Writers may overtake the caller's view. */
static inline uint64_t pool_end(const struct view *view, unsigned pool)
{
    return min64(LOAD(&view->om->header->pools[pool].fresh), view->sizes[pool]);
}

/* The free elements that no cache has. It is exact under the pool's lock. */
uint64_t omi_pool_available(const omshm *om, unsigned pool);

/* The others that are present. */
static inline uint64_t pool_handed_out(const omshm *om, unsigned pool)
{
    uint64_t present = present_count(om, pool);
    return present - min64(omi_pool_available(om, pool), present);
}

static inline word64 *map_of(const struct view *view, const struct pool_plan *plan)
{
    return view->regions[plan->map];
}

/* The elements that are neither free nor cached. It is exact while no call is under way. */
uint64_t omi_pool_in_use(const omshm *om, unsigned pool);

omi_status omi_fail_pool(const omshm *om, const struct pool_plan *plan) __attribute__((cold));

/* ---- Chains ---- */

static ALWAYS_INLINE uint32_t link_to(uint32_t element, uint32_t next)
{
    return next - element - 1;
}

static ALWAYS_INLINE uint32_t link_follow(uint32_t element, uint32_t link)
{
    return element + 1 + link;
}

/* The element is within the view, here and in the next. */
static ALWAYS_INLINE uint32_t chain_next(const struct view *view, const struct pool_plan *plan,
                                         uint32_t element)
{
    const void *links = view->regions[plan->links];
    return link_follow(element,
                       plan->free_mark != 0
                           ? (uint32_t)(LOAD((const word64 *)links + element) >> plan->link_shift)
                           : LOAD((const word32 *)links + element));
}

/* ---- Trading with the pool. These are called outside a turn, unless they say otherwise. ---- */

struct refill {
    uint64_t least;       /* elements that the cache's ready chain must have */
    uint64_t keep;        /* that must be left in the pool */
    uint64_t grows_up_to; /* below this size it would rather grow than scrape the map */
    bool may_sleep;
};

/*
 * Brings the writer's cache up to `least`, or to a batch if that is more, and its credit with it.
 * It returns NO_ROOM if the pool has too little and is at `grows_up_to`.
 */
enum outcome omi_pool_refill(struct writer *writer, const struct pool_plan *plan,
                             struct refill refill);

/* The same, but then it grows further. It returns DONE or a failure. */
enum outcome omi_pool_supply(struct writer *writer, const struct pool_plan *plan,
                             struct refill refill);

/* Works out the writer's batch afresh. */
uint32_t omi_pool_batch(struct writer *writer, const struct pool_plan *plan);

/*
 * Gives back the cache's freed chain, its ready chain if that is longer than `most_ready`, and the
 * credit that goes with them. It waits for no one, and is false if it could not.
 */
bool omi_pool_spill(struct writer *writer, const struct pool_plan *plan, uint64_t most_ready);

/* omi_pool_spill() if the cache holds more than a batch or two. */
void omi_pool_tidy(struct writer *writer, const struct pool_plan *plan);

/*
 * Moves a batch of the free elements that lie elsewhere in the pool into its map, or else the
 * writer's cache. In that case it returns NOT_FOUND.
 */
enum outcome omi_pool_gather(struct writer *writer, const struct pool_plan *plan, bool may_sleep);

/* Empties the caches of all other slots into the pool. It waits for no writer that has stopped. */
enum outcome omi_pool_drain(struct writer *writer, const struct pool_plan *plan, bool may_sleep);

/* ---- Runs of neighbours, which go past the caches. The caller holds the pool's lock. ---- */

#define LONGEST_RUN 256U /* it adds up to six entries to the journal */

/* Returns the first of so many free elements, or 0 if the pool must grow. */
uint32_t omi_pool_take_run(struct journal *journal, const struct pool_plan *plan, uint32_t count);
void omi_pool_give_run(struct journal *journal, const struct pool_plan *plan, uint32_t first,
                       uint32_t count);

/* ---- Drafts and the check ---- */

/* Takes so many fresh elements of a draft, which are a chain, and returns the first; or 0. */
uint32_t omi_pool_take_fresh(const struct view *view, unsigned pool, uint64_t count);

/* Puts one of those into the map. */
void omi_pool_stock(const struct view *view, const struct pool_plan *plan, uint32_t element);

/* Adds a chain's elements to `tally`. False if it strays. */
bool omi_tally_chain(const struct view *view, const struct pool_plan *plan, uint64_t chain,
                     struct tally *tally);

/* Verifies that each element is either among `used` or free, once (I6). */
omi_status omi_pool_check(const struct view *view, const struct pool_plan *plan, struct tally used);

/* ---- Generations, for a pool whose elements have handles (segment/layout.h) ---- */

static ALWAYS_INLINE uint64_t free_word_make(uint32_t link, uint32_t next_generation)
{
    return FREE_MARK | (uint64_t)link << INDEX_SHIFT | next_generation;
}

/* The generation of a free element's next handle, where `first` is that of one never used. */
static ALWAYS_INLINE uint32_t next_generation(const struct view *view, unsigned pool,
                                              uint32_t index, uint64_t free_word, uint32_t first)
{
    uint32_t usual = generation_of(free_word) != 0 ? generation_of(free_word) : first;
    if (LIKELY(index >= view->restored_ends[pool]))
        return usual;
    const struct floors *floors = &view->om->header->pools[pool].floors;
    uint32_t floor = LOAD(&floors->of_chunk[(index >> LOAD(&floors->shift) % 32) % FLOOR_COUNT]);
    return (uint32_t)max64(usual, floor & LAST_GENERATION);
}

/* Whether an element retires after this handle, as too few generations are left to skip. */
static ALWAYS_INLINE bool is_last_handle(const struct view *view, unsigned pool, uint64_t handle)
{
    return generation_of(handle) >= view->last_generations[pool];
}

/* The rest is for a restore. */

/*
 * The fewer the indices, the sooner each is reused, and the less it costs to retire them early. So
 * a few skip one to two million, and many skip at least 2^14, which retires them after 340
 * restores.
 */
static inline uint32_t choose_skip(uint64_t indices, uint64_t dice)
{
    uint64_t least = within((UINT64_C(1) << 30) / (indices + 1), 1U << 14, 1U << 20);
    return least < SKIP_LIMIT ? (uint32_t)(least + dice % least) : 0; /* tiny ranges skip none */
}

static inline void floors_begin(struct floors *floors, uint32_t end, uint32_t skip)
{
    uint32_t shift = 0;
    while (end >> shift >= FLOOR_COUNT)
        shift++;
    STORE(&floors->end, end);
    STORE(&floors->shift, shift);
    STORE(&floors->skip, skip);
}

/* The free word of an index whose last handle had this generation. */
static inline uint64_t free_word_after_skip(const struct floors *floors, uint32_t generation)
{
    uint32_t next = generation + LOAD(&floors->skip) + 1;
    return next > LAST_GENERATION ? RETIRED_WORD : free_word_make(0, next);
}

/* For a live handle, whose index is below the end. */
static inline void floors_raise_above(struct floors *floors, uint64_t handle)
{
    word32 *floor = &floors->of_chunk[handle_index(handle) >> LOAD(&floors->shift)];
    STORE(floor,
          (uint32_t)max64(LOAD(floor),
                          generation_of(free_word_after_skip(floors, generation_of(handle)))));
}

#endif
