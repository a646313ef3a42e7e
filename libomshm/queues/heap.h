/*
 * The heap in one locked lane: Okasaki's maxiphobic heap, whose nodes are sorted blocks.
 *
 * A push or a pop commits with one store (heap.c). What changes the heap's shape is a row of steps
 * that each leave the same elements in it (meld.c), and whoever holds the lane next takes the steps
 * that a dead process has left. A lane that has none left is *settled*.
 */
#ifndef OMSHM_QUEUES_HEAP_H
#define OMSHM_QUEUES_HEAP_H

#include "queues/blocks.h"

struct heap {
    struct writer *writer;
    struct lane *lane;
    struct arena arena;
};

static ALWAYS_INLINE struct queue_slot *queue_slot_of(const struct writer *writer)
{
    return queue_slot_at(writer->view, writer->owner);
}

static ALWAYS_INLINE struct lane_state state_of(const struct lane *lane)
{
    return state_unpack(LOAD(&lane->state));
}

static ALWAYS_INLINE uint32_t root_block(const struct lane *lane)
{
    return pair_low(LOAD(&lane->root));
}

static ALWAYS_INLINE uint32_t back_block(const struct lane *lane)
{
    return pair_low(LOAD(&lane->blocks));
}

static inline void journal_add_lane(struct journal *journal, word64 *word, uint64_t value)
{
    journal_add_in(journal, REGION_LANES, word, value);
}

/* Guards the commit of a push or a pop, which is to store `state`. The journal counts the call. */
static ALWAYS_INLINE void guard_state(struct journal *journal, const struct heap *heap,
                                      uint64_t state, unsigned counter)
{
    journal_count(journal, counter, 1);
    journal_guard(journal, REGION_LANES, &heap->lane->state, state);
}

/* The chain from which a queue can take so many cells, or NULL. */
static ALWAYS_INLINE uint64_t *cells_at_hand(const struct writer *writer, struct cell_cache *cache,
                                             uint64_t count)
{
    return cells_are_covered(writer, cache, count) ? cell_cache_source(cache, count, true) : NULL;
}

enum outcome omi_fail_heap(const omshm *om) __attribute__((cold));

/* ---- heap.c, for a settled lane ---- */

/* The back block is not full. It NEEDS those cells unless the cache has them. */
enum outcome omi_heap_push(struct heap *heap, omshm_element element, struct cell_cache cache,
                           bool frugal);

/* The first element of a lane that has one. */
struct first {
    omshm_element element;
    bool is_in_back;
};

static ALWAYS_INLINE struct first heap_first(struct heap *heap)
{
    const struct lane *lane = heap->lane;
    struct arena *arena = &heap->arena;
    struct lane_state state = state_of(lane);
    struct first first = {{0, 0}, state.back != 0};
    if (first.is_in_back)
        first.element = *element_at(arena, block_at(arena, back_block(lane)), state.least);
    if (first.is_in_back && root_block(lane) == 0)
        return first;
    omshm_element rooted = *element_at(arena, block_at(arena, root_block(lane)), state.taken);
    return first.is_in_back && precedes(arena, first.element, rooted)
               ? first
               : (struct first){rooted, false};
}

/* Removes that element, and frees any body. */
enum outcome omi_heap_remove(struct heap *heap, omshm_element first, bool is_in_back);

/* Sets the hint from the lane's elements. */
void omi_heap_hint(struct heap *heap);

/* ---- meld.c ---- */

enum outcome omi_heap_take_steps(struct heap *heap);

static ALWAYS_INLINE enum outcome heap_settle(struct heap *heap)
{
    const struct lane *lane = heap->lane;
    return LIKELY((LOAD(&lane->loose) | pair_low(LOAD(&lane->intake))) == 0 &&
                  state_of(lane).taken < BLOCK_SIZE)
               ? DONE
               : omi_heap_take_steps(heap);
}

/* Moves a full back block into the tree. The lane is settled before and after. */
enum outcome omi_heap_flush(struct heap *heap);

/* Turns the taken elements of a settled lane into zeros. */
void omi_heap_erase_taken(struct heap *heap);

/* Moves all elements of another locked lane here, and sets the reach. Both are settled. */
enum outcome omi_heap_absorb(struct heap *heap, struct heap *source, uint32_t reach);

/* Copies the slot's image into the blocks that its `redo` names. */
void omi_heap_redo(struct arena *arena, struct queue_slot *slot);

/* These add to the cache. The first takes a block that lists so many cells. */
void omi_free_block(struct heap *heap, struct cell_cache *cache, uint32_t block, unsigned cells);
void omi_free_body(struct heap *heap, struct cell_cache *cache, omshm_element element);

#endif
