/* Which generation an index's next handle has, also after a restore (segment/layout.h). */
#ifndef OMSHM_ENGINE_GENERATIONS_H
#define OMSHM_ENGINE_GENERATIONS_H

#include "base/compiler.h"
#include "segment/layout.h"

/* `usual` is the generation that it would have in a segment that was not restored. */
static ALWAYS_INLINE uint32_t generation_above_floor(const struct floors *floors, uint32_t index,
                                                     uint32_t usual)
{
    if (LIKELY(index >= LOAD(&floors->end)))
        return usual;
    uint32_t floor = LOAD(&floors->of_chunk[(index >> LOAD(&floors->shift) % 32) % FLOOR_COUNT]);
    return (uint32_t)max64(usual, floor & LAST_GENERATION);
}

/* Whether an index retires after this generation, as too few are left to skip. */
static ALWAYS_INLINE bool is_last_generation(uint32_t generation, uint32_t skip)
{
    return generation + skip >= LAST_GENERATION;
}

/* ---- For a restore ---- */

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

/* For a live handle, whose index is below the end. */
static inline void floors_raise_above(struct floors *floors, uint64_t handle)
{
    word32 *floor = &floors->of_chunk[handle_index(handle) >> LOAD(&floors->shift)];
    uint32_t skip = LOAD(&floors->skip);
    if (!is_last_generation(generation_of(handle), skip))
        STORE(floor, (uint32_t)max64(LOAD(floor), generation_of(handle) + skip + 1));
}

#endif
