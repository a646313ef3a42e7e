#include "queues/blocks.h"

#include <string.h>

/* The elements of a full block if its cells are neighbours, as they usually are; or NULL. */
static ALWAYS_INLINE omshm_element *as_one_run(const struct arena *arena, const struct block *block)
{
    uint64_t first = LOAD(&block->cells[0]);
    uint64_t gaps = 0;
#pragma GCC unroll 8
    for (unsigned i = 1; i < BLOCK_CELLS; i++)
        gaps |= (LOAD(&block->cells[i]) - i) ^ first;
    return gaps == 0 && first + BLOCK_CELLS <= arena->unnoted
               ? (void *)(arena->cells + first * CELL_BYTES)
               : NULL;
}

/* The elements of a full block, where they are or else in `room`. */
static const omshm_element *gather(struct arena *arena, const struct block *block,
                                   omshm_element *room)
{
    const omshm_element *run = as_one_run(arena, block);
    for (unsigned at = 0; run == NULL && at < BLOCK_SIZE; at += ELEMENTS_A_CELL)
        memcpy(room + at, element_at(arena, block, at), CELL_BYTES);
    return run != NULL ? run : room;
}

void omi_block_fill(struct arena *arena, const struct block *block, const omshm_element *image)
{
    omshm_element *run = as_one_run(arena, block);
#pragma GCC unroll 8
    for (unsigned at = 0; at < BLOCK_SIZE; at += ELEMENTS_A_CELL) {
        CRASH_POINT();
        memcpy(LIKELY(run != NULL) ? run + at : element_at(arena, block, at), image + at,
               CELL_BYTES);
    }
}

/* Two places in two sorted runs. */
struct pincer {
    const omshm_element *a, *b;
};

/*
 * Returns the element that comes first, or with a `step` of -1 last, and moves past it. Of two
 * equals the one at `a` comes first. Compilers make a branch of this, which fails every other time.
 */
static ALWAYS_INLINE omshm_element pick(struct arena *arena, bool by_stamp, struct pincer *at,
                                        int step)
{
    const omshm_element **winner = step > 0 ? &at->b : &at->a; /* if b precedes a */
    const omshm_element **loser = step > 0 ? &at->a : &at->b;
    omshm_element a = *at->a;
    omshm_element b = *at->b;
    omshm_element picked = step > 0 ? a : b;
    omshm_element other = step > 0 ? b : a;
#if defined(__x86_64__) && defined(__OPTIMIZE__) && !defined(OMSHM_PORTABLE)
    if (!by_stamp) {
        uint64_t scratch = b.priority;
        __asm__("cmpq %[a_value], %[b_value]; sbbq %[a_priority], %[scratch]\n\t"
                "cmovb %[other_priority], %[priority]; cmovb %[other_value], %[value]\n\t"
                "leaq %c[step](%[winner]), %[scratch]; cmovb %[scratch], %[winner]\n\t"
                "leaq %c[step](%[loser]), %[scratch]; cmovae %[scratch], %[loser]"
                : [priority] "+r"(picked.priority), [value] "+r"(picked.value),
                  [winner] "+&r"(*winner), [loser] "+&r"(*loser), [scratch] "+&r"(scratch)
                : [a_value] "r"(a.value), [b_value] "r"(b.value), [a_priority] "r"(a.priority),
                  [other_priority] "r"(other.priority), [other_value] "r"(other.value),
                  [step] "i"(step * 16)
                : "cc");
        return picked;
    }
#endif
    bool is_other = precedes_as(arena, by_stamp, b, a);
    *winner += step * is_other;
    *loser += step * !is_other;
    return is_other ? other : picked;
}

/*
 * Merges two runs of `count`. Working from both ends at once needs no test for the end of a run,
 * and gives the processor two chains of loads to overlap.
 */
static ALWAYS_INLINE void merge_as(struct arena *arena, bool by_stamp, struct pincer front,
                                   size_t count, omshm_element *to)
{
    struct pincer back = {front.a + count - 1, front.b + count - 1};
#pragma GCC unroll 4
    for (size_t done = 0; done < count; done++) {
        to[done] = pick(arena, by_stamp, &front, 1);
        to[2 * count - 1 - done] = pick(arena, by_stamp, &back, -1);
    }
}

static COLD void merge_by_stamp(struct arena *arena, struct pincer front, size_t count,
                                omshm_element *to)
{
    merge_as(arena, true, front, count, to);
}

static ALWAYS_INLINE void merge_runs(struct arena *arena, struct pincer front, size_t count,
                                     omshm_element *to)
{
    if (UNLIKELY(arena->by_stamp))
        merge_by_stamp(arena, front, count, to);
    else
        merge_as(arena, false, front, count, to);
}

void omi_blocks_merge(struct arena *arena, const struct block *a, const struct block *b,
                      omshm_element *image)
{
    omshm_element rooms[2][BLOCK_SIZE];
    merge_runs(arena, (struct pincer){gather(arena, a, rooms[0]), gather(arena, b, rooms[1])},
               BLOCK_SIZE, image);
}

void omi_block_sort(struct arena *arena, const struct block *block, omshm_element *image)
{
    static_assert((BLOCK_SIZE & 0xaaU) == BLOCK_SIZE, "an odd number of passes ends in the image");
    omshm_element room[BLOCK_SIZE];
    const omshm_element *from = gather(arena, block, room);
#pragma GCC unroll 5
    for (size_t count = 1; count < BLOCK_SIZE; count *= 2) {
        omshm_element *to = count & 0x55U ? image : room;
        for (size_t at = 0; at < BLOCK_SIZE; at += 2 * count)
            merge_runs(arena, (struct pincer){from + at, from + at + count}, count, to + at);
        from = to;
    }
}

unsigned omi_block_least(struct arena *arena, const struct block *block, unsigned count)
{
    unsigned least = 0;
    omshm_element lowest = *element_at(arena, block, 0);
    for (unsigned at = 1; at < count; at++) {
        omshm_element element = *element_at(arena, block, at);
        bool is_less = precedes(arena, element, lowest);
        least = is_less ? at : least;
        lowest = is_less ? element : lowest;
    }
    return least;
}
