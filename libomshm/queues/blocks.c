#include "queues/blocks.h"

#include <string.h>

static void gather(struct stacks *stacks, const struct block *block, omshm_element *to)
{
    for (unsigned at = 0; at < BLOCK_SIZE; at += ELEMENTS_A_CELL)
        memcpy(to + at, element_at(stacks, block, at), CELL_BYTES);
}

void omi_block_fill(struct stacks *stacks, const struct block *block, const omshm_element *image)
{
    for (unsigned at = 0; at < BLOCK_SIZE; at += ELEMENTS_A_CELL) {
        CRASH_POINT();
        memcpy(element_at(stacks, block, at), image + at, CELL_BYTES);
    }
}

/*
 * Merges two runs of `count` that lie side by side. Working from both ends at once needs no test
 * for the end of a run, and gives the processor two chains of loads to overlap.
 */
static ALWAYS_INLINE void merge_runs(struct stacks *stacks, bool by_stamp,
                                     const omshm_element *runs, size_t count, omshm_element *to)
{
    size_t first_a = 0;
    size_t first_b = count;
    size_t last_a = count - 1;
    size_t last_b = 2 * count - 1;
    for (size_t done = 0; done < count; done++) {
        bool b_is_first = precedes_as(stacks, by_stamp, runs[first_b], runs[first_a]);
        to[done] = runs[b_is_first ? first_b : first_a];
        first_a += !b_is_first;
        first_b += b_is_first;
        bool a_is_last = precedes_as(stacks, by_stamp, runs[last_b], runs[last_a]);
        to[2 * count - 1 - done] = runs[a_is_last ? last_a : last_b];
        last_a -= a_is_last;
        last_b -= !a_is_last;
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
