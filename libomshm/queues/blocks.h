/*
 * Reaching blocks and their elements, and putting elements in order. A number that strays beyond
 * the cells leads to cell 0 and is noted, so the code above looks for damage once, before it
 * commits.
 */
#ifndef OMSHM_QUEUES_BLOCKS_H
#define OMSHM_QUEUES_BLOCKS_H

#include "queues/layout.h"

/* The cells of a view or of a copy, as one queue uses them. */
struct arena {
    char *cells;
    uint32_t count;
    uint32_t unnoted; /* the cells below this need no note of a change: all of them, or cell 0 */
    const struct view *view;
    bool has_bodies;
    bool by_stamp; /* the stamps have outgrown their bits in the values */
    bool strayed;
};

static ALWAYS_INLINE struct arena arena_of(const struct view *view, enum queue_kind kind)
{
    bool has_bodies = kind == QUEUE_BYTES;
    return (struct arena){cell_at(view, 0),
                          cells_within(view),
                          cells_within(view),
                          view,
                          has_bodies,
                          has_bodies && LOAD(&queues_of(view)->stamps) > STAMP_MASK,
                          false};
}

/* For a writer that has taken a lock. Any cell that it reaches then counts as changed. */
static ALWAYS_INLINE struct arena arena_to_change(const struct view *view, enum queue_kind kind)
{
    struct arena arena = arena_of(view, kind);
    arena.unnoted = is_noting(view) ? 1 : arena.count;
    return arena;
}

/* Whether it is a cell of the arena other than 0. Noting costs the usual case nothing. */
static ALWAYS_INLINE bool arena_reaches(const struct arena *arena, uint64_t cell)
{
    if (LIKELY(cell - 1 < arena->unnoted - 1U))
        return true;
    if (cell - 1 >= arena->count - 1U)
        return false;
    STORE(&changes_of(arena->view, POOL_CELLS)[cell / CELLS_A_CHANGE],
          (uint8_t)LOAD(&arena->view->header->round));
    return true;
}

static ALWAYS_INLINE void *cell_in(struct arena *arena, uint32_t cell)
{
    if (UNLIKELY(cell >= arena->unnoted) && !arena_reaches(arena, cell)) {
        arena->strayed = true;
        cell = 0;
    }
    return arena->cells + (size_t)cell * CELL_BYTES;
}

static ALWAYS_INLINE struct block *block_at(struct arena *arena, uint32_t cell)
{
    arena->strayed |= cell == 0;
    return cell_in(arena, cell);
}

static ALWAYS_INLINE omshm_element *element_at(struct arena *arena, const struct block *block,
                                               unsigned at)
{
    omshm_element *cell = cell_in(arena, LOAD(&block->cells[at / ELEMENTS_A_CELL % BLOCK_CELLS]));
    return cell + at % ELEMENTS_A_CELL;
}

/* An element that has become zeros has the body in cell 0, which is zeros too. */
static ALWAYS_INLINE struct body *body_of(struct arena *arena, omshm_element element)
{
    return cell_in(arena, pair_low(element.value));
}

static ALWAYS_INLINE bool is_lower(omshm_element a, omshm_element b)
{
    __extension__ typedef unsigned __int128 wide; /* which compares without a branch */
    return ((wide)a.priority << 64 | a.value) < ((wide)b.priority << 64 | b.value);
}

static ALWAYS_INLINE bool precedes_as(struct arena *arena, bool by_stamp, omshm_element a,
                                      omshm_element b)
{
    return UNLIKELY(by_stamp) && a.priority == b.priority
               ? body_of(arena, a)->stamp < body_of(arena, b)->stamp
               : is_lower(a, b);
}

static ALWAYS_INLINE bool precedes(struct arena *arena, omshm_element a, omshm_element b)
{
    return precedes_as(arena, arena->by_stamp, a, b);
}

/* These two put the elements of full blocks into `image`, sorted. The second needs them sorted. */
void omi_block_sort(struct arena *arena, const struct block *block, omshm_element *image);
void omi_blocks_merge(struct arena *arena, const struct block *a, const struct block *b,
                      omshm_element *image);

void omi_block_fill(struct arena *arena, const struct block *block, const omshm_element *image);

/* Which of the block's first `count` elements comes first. */
unsigned omi_block_least(struct arena *arena, const struct block *block, unsigned count);

#endif
