#include "queues/blocks.h"

#include <string.h>

/* These two work on a copy of `stacks`, which the compiler knows that no element overlaps. */
static void gather(struct stacks *stacks, const struct block *block, omshm_element *to)
{
    struct stacks own = *stacks;
#pragma GCC unroll 8
    for (unsigned at = 0; at < BLOCK_SIZE; at += ELEMENTS_A_CELL)
        memcpy(to + at, element_at(&own, block, at), CELL_BYTES);
    stacks->strayed = own.strayed;
}

void omi_block_fill(struct stacks *stacks, const struct block *block, const omshm_element *image)
{
    struct stacks own = *stacks;
#pragma GCC unroll 8
    for (unsigned at = 0; at < BLOCK_SIZE; at += ELEMENTS_A_CELL) {
        CRASH_POINT();
        memcpy(element_at(&own, block, at), image + at, CELL_BYTES);
    }
    stacks->strayed = own.strayed;
}

/* Two places in two sorted runs. */
struct pincer {
    const omshm_element *a, *b;
};

/*
 * Returns the element that comes first, or with a `step` of -1 last, and moves past it. Of two
 * equals the one at `a` comes first. Compilers make a branch of this, which fails every other time.
 */
static ALWAYS_INLINE omshm_element pick(struct stacks *stacks, bool by_stamp, struct pincer *at,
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
    bool is_other = precedes_as(stacks, by_stamp, b, a);
    *winner += step * is_other;
    *loser += step * !is_other;
    return is_other ? other : picked;
}

/*
 * Merges two runs of `count` that lie side by side. Working from both ends at once needs no test
 * for the end of a run, and gives the processor two chains of loads to overlap.
 */
static ALWAYS_INLINE void merge_runs(struct stacks *stacks, bool by_stamp,
                                     const omshm_element *runs, size_t count, omshm_element *to)
{
    struct pincer front = {runs, runs + count};
    struct pincer back = {runs + count - 1, runs + 2 * count - 1};
    for (omshm_element *end = to + 2 * count; to < end;) {
        *to++ = pick(stacks, by_stamp, &front, 1);
        *--end = pick(stacks, by_stamp, &back, -1);
    }
}

/* Merges each two runs of `count` among `total` elements. */
static void merge_pairs(struct stacks *stacks, const omshm_element *runs, size_t count,
                        size_t total, omshm_element *to)
{
    for (size_t at = 0; at < total; at += 2 * count) {
        if (stacks->by_stamp)
            merge_runs(stacks, true, runs + at, count, to + at);
        else
            merge_runs(stacks, false, runs + at, count, to + at);
    }
}

void omi_blocks_merge(struct stacks *stacks, const struct block *a, const struct block *b,
                      omshm_element *image)
{
    omshm_element runs[2 * BLOCK_SIZE];
    gather(stacks, a, runs);
    gather(stacks, b, runs + BLOCK_SIZE);
    merge_pairs(stacks, runs, BLOCK_SIZE, sizeof runs / sizeof runs[0], image);
}

void omi_block_sort(struct stacks *stacks, const struct block *block, omshm_element *image)
{
    static_assert((BLOCK_SIZE & 0xaaU) == BLOCK_SIZE, "an odd number of passes ends in the image");
    omshm_element runs[BLOCK_SIZE];
    omshm_element *sides[] = {runs, image};
    gather(stacks, block, runs);
    for (size_t count = 1, pass = 0; count < BLOCK_SIZE; count *= 2, pass++)
        merge_pairs(stacks, sides[pass % 2], count, BLOCK_SIZE, sides[1 - pass % 2]);
}

unsigned omi_block_least(struct stacks *stacks, const struct block *block, unsigned count)
{
    unsigned least = 0;
    omshm_element lowest = *element_at(stacks, block, 0);
    for (unsigned at = 1; at < count; at++) {
        omshm_element element = *element_at(stacks, block, at);
        bool is_less = precedes(stacks, element, lowest);
        least = is_less ? at : least;
        lowest = is_less ? element : lowest;
    }
    return least;
}
