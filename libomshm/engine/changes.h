/*
 * Noting changes, so that a segment can be copied while its writers work (snapshot/copy.h).
 *
 * While a slot is copying, the gate's word sends every update down its general path. There it
 * *notes* each element of a pool before it changes that, by storing the present *round* in a byte
 * that a few elements share. A round begins behind the gate, so each turn lies within one round,
 * and the repair of a dead writer's turn does too. Nothing is ever cleared, and so any number of
 * slots may copy at once.
 *
 * Taking a lock notes the element that it lies in, and a journal notes its words. Any other store
 * to a pool that has a region of changes needs a call of its own.
 */
#ifndef OMSHM_ENGINE_CHANGES_H
#define OMSHM_ENGINE_CHANGES_H

#include "engine/writer.h"

#define ROUND_CYCLE 255U

static ALWAYS_INLINE bool is_noting(const struct view *view)
{
    return UNLIKELY(LOAD(&view->header->round) != 0);
}

static inline word8 *changes_of(const struct view *view, unsigned pool)
{
    return view->regions[REGION_CHANGES + pool];
}

/* The elements that share a byte, or 0 if the pool notes no changes. */
static inline uint32_t changes_unit(const omshm *om, unsigned pool)
{
    return om->geometry.plans[REGION_CHANGES + pool].sharers;
}

/* The rest of the next two. */
void omi_note_changes(const struct view *view, unsigned pool, uint64_t first, uint64_t count)
    __attribute__((cold));
void omi_note_change_at(const struct view *view, unsigned region, uint64_t offset)
    __attribute__((cold));

/* The elements are present and within the view. */
static ALWAYS_INLINE void note_changes(const struct view *view, unsigned pool, uint64_t first,
                                       uint64_t count)
{
    if (is_noting(view))
        omi_note_changes(view, pool, first, count);
}

static ALWAYS_INLINE void note_change(const struct view *view, unsigned pool, uint64_t element)
{
    note_changes(view, pool, element, 1);
}

/* The same for a word in any region. */
static ALWAYS_INLINE void note_change_at(const struct view *view, unsigned region, const void *word)
{
    if (is_noting(view))
        omi_note_change_at(view, region,
                           (uint64_t)((const char *)word - (const char *)view->regions[region]));
}

/* The caller has closed the gate. Its slot is copying from now on. Returns the rounds so far. */
uint64_t omi_round_open(struct writer *writer);

/* The slot has finished copying. Without the gate's lock, the noting ends a little later. */
void omi_rounds_leave(struct writer *writer);

/* Ends the noting if all who were copying have finished or died. It is called outside a turn. */
void omi_rounds_end_if_idle(struct writer *writer);

#endif
