/*
 * The elements of a pool lie in *chunks* of 64. A chunk whose elements are all free can be
 * *withdrawn*, and is then *absent* until the pool needs it again. Once no one can be looking at it
 * any more, its memory goes back to the system (memory/trim.h).
 *
 * Even a load from such a hole takes memory, or else is a SIGBUS. So a region that may have holes
 * is touched only inside a turn or a visit (engine/visit.h), and only at elements that were in use
 * or present at some instant of it. A number that may be older than that, or arbitrary, is first
 * looked up here.
 */
#ifndef OMSHM_SEGMENT_CHUNKS_H
#define OMSHM_SEGMENT_CHUNKS_H

#include "segment/view.h"

static ALWAYS_INLINE bool has_absent(const struct view *view, unsigned pool)
{
    return UNLIKELY(LOAD(&view->header->absent[pool]) != 0);
}

/* The word that has the bit of the element's chunk. */
static inline word64 *absent_word(const struct view *view, unsigned pool, uint64_t element)
{
    return (word64 *)view->regions[REGION_ABSENT + pool] + element / (64 * CHUNK);
}

static inline uint64_t absent_bit(uint64_t element)
{
    return UINT64_C(1) << element / CHUNK % 64;
}

/* The element is within the view. */
static ALWAYS_INLINE bool is_present(const struct view *view, unsigned pool, uint64_t element)
{
    return !has_absent(view, pool) || view->regions[REGION_ABSENT + pool] == NULL ||
           (LOAD(absent_word(view, pool, element)) & absent_bit(element)) == 0;
}

/* The first element of [from, end) that is absent, or else present; or `end`. */
uint64_t omi_find_chunk(const struct view *view, unsigned pool, uint64_t from, uint64_t end,
                        bool absent);

static ALWAYS_INLINE uint64_t first_absent(const struct view *view, unsigned pool, uint64_t from,
                                           uint64_t end)
{
    return has_absent(view, pool) ? omi_find_chunk(view, pool, from, end, true) : end;
}

/* For a loop over the present elements, which the first chunk's always are. */
static inline uint64_t next_present(const struct view *view, unsigned pool, uint64_t element)
{
    return (element + 1) % CHUNK != 0
               ? element + 1
               : omi_find_chunk(view, pool, element + 1, view->sizes[pool], false);
}

/* The next run of absent elements, or else of present ones. After the last it is empty. */
struct span omi_find_chunks(const struct view *view, unsigned pool, uint64_t from, bool absent);

/* How many elements are usable and present. */
static inline uint64_t present_count(const omshm *om, unsigned pool)
{
    uint64_t absent = LOAD(&om->header->absent[pool]);
    uint64_t usable = LOAD(&om->header->pools[pool].usable);
    return usable - min64(absent, usable);
}

#endif
