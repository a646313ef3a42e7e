/*
 * Reaching blocks and their elements, and putting elements in order. A number that strays beyond
 * the cells leads to cell 0 and is noted, so the code above looks for damage once, before it
 * commits.
 */
#ifndef OMSHM_QUEUES_BLOCKS_H
#define OMSHM_QUEUES_BLOCKS_H

#include "queues/layout.h"

/* The cells of a view or of a copy, as one queue uses them. */
struct stacks {
    char *cells;
    uint32_t count;
    bool has_bodies;
    bool by_stamp; /* the stamps have outgrown their bits in the values */
    bool strayed;
};

static ALWAYS_INLINE struct stacks stacks_of(const struct view *view, enum queue_kind kind)
{
    bool has_bodies = kind == QUEUE_BYTES;
    return (struct stacks){cell_at(view, 0), cells_within(view), has_bodies,
                           has_bodies && LOAD(&queues_of(view)->stamps) > STAMP_MASK, false};
}

static ALWAYS_INLINE void *cell_in(struct stacks *stacks, uint32_t cell)
{
    if (UNLIKELY(cell >= stacks->count)) {
        stacks->strayed = true;
        cell = 0;
    }
    return stacks->cells + (size_t)cell * CELL_BYTES;
}

static ALWAYS_INLINE struct block *block_at(struct stacks *stacks, uint32_t cell)
{
    stacks->strayed |= cell == 0;
    return cell_in(stacks, cell);
}

static ALWAYS_INLINE omshm_element *element_at(struct stacks *stacks, const struct block *block,
                                               unsigned at)
{
    omshm_element *cell = cell_in(stacks, LOAD(&block->cells[at / ELEMENTS_A_CELL % BLOCK_CELLS]));
    return cell + at % ELEMENTS_A_CELL;
}

/* An element that has become zeros has the body in cell 0, which is zeros too. */
static ALWAYS_INLINE struct body *body_of(struct stacks *stacks, omshm_element element)
{
    return cell_in(stacks, pair_low(element.value));
}

static ALWAYS_INLINE bool is_lower(omshm_element a, omshm_element b)
{
    __extension__ typedef unsigned __int128 wide; /* which compares without a branch */
    return ((wide)a.priority << 64 | a.value) < ((wide)b.priority << 64 | b.value);
}

static ALWAYS_INLINE bool precedes_as(struct stacks *stacks, bool by_stamp, omshm_element a,
                                      omshm_element b)
{
    return UNLIKELY(by_stamp) && a.priority == b.priority
               ? body_of(stacks, a)->stamp < body_of(stacks, b)->stamp
               : is_lower(a, b);
}

static ALWAYS_INLINE bool precedes(struct stacks *stacks, omshm_element a, omshm_element b)
{
    return precedes_as(stacks, stacks->by_stamp, a, b);
}

/* These two put the elements of full blocks into `image`, sorted. The second needs them sorted. */
void omi_block_sort(struct stacks *stacks, const struct block *block, omshm_element *image);
void omi_blocks_merge(struct stacks *stacks, const struct block *a, const struct block *b,
                      omshm_element *image);

void omi_block_fill(struct stacks *stacks, const struct block *block, const omshm_element *image);

/* Which of the block's first `count` elements comes first. */
unsigned omi_block_least(struct stacks *stacks, const struct block *block, unsigned count);

#endif
