/*
 * An item's times. They lie in its *timer*, which it gets with its first time and keeps until it is
 * deleted. A timer has two sides, and the body word says which one counts. So new times go to the
 * other side, and commit with whatever store changes the body.
 */
#ifndef OMSHM_RECORDS_TIMES_H
#define OMSHM_RECORDS_TIMES_H

#include "records/claims.h"

extern const struct pool_plan omi_timer_pool;

static inline bool has_times(omshm_times times)
{
    return (times.due_ns | times.expires_ns) != 0;
}

/*
 * Those that an item has with this body, which is not pending. False if its timer strays, as it may
 * for a reader without a lock.
 */
static inline bool find_times(const struct view *view, uint64_t index, uint64_t body,
                              omshm_times *times)
{
    *times = (omshm_times){0, 0};
    const struct timer *timer = body & BODY_TIMES ? timer_of(view, index) : NULL;
    if (timer != NULL) {
        const struct times *side = &timer->sides[(body & BODY_SIDE) != 0];
        *times = (omshm_times){LOAD(&side->due), LOAD(&side->expires)};
    }
    return timer != NULL || (body & BODY_TIMES) == 0;
}

static ALWAYS_INLINE void prefetch_timer(const struct view *view, uint64_t index)
{
    if (LOAD(body_of(view, index)) & BODY_TIMES)
        prefetch_to_read(view->regions[REGION_TIMERS],
                         pair_low(LOAD(&aux_of(view)[index])) * sizeof(struct timer) +
                             sizeof(struct times));
}

/* The caller holds the item's group, here and in the next. */
static inline omshm_times times_of(const struct view *view, uint64_t index)
{
    omshm_times times;
    find_times(view, index, LOAD(body_of(view, index)), &times);
    return times;
}

/* Whether it is absent by now. One with a live claimant never is. */
static inline bool has_expired(const struct view *view, uint64_t index)
{
    return UNLIKELY(LOAD(body_of(view, index)) & BODY_EXPIRES) &&
           times_of(view, index).expires_ns <= omi_wall_ns() && omi_live_claimant(view, index) == 0;
}

/* ---- Giving an item times. The caller holds its group, and then commits *bits in its body. ----
 */

static inline uint64_t with_times(uint64_t body, uint64_t bits)
{
    return (body & ~(BODY_TIMES | BODY_SIDE)) | bits;
}

/* For a live item. It may commit a journal. */
enum outcome omi_times_prepare(struct writer *writer, uint32_t index, omshm_times times,
                               uint64_t *bits);

/* For an item that the journal's guard is to insert. */
enum outcome omi_times_prepare_new(struct writer *writer, struct journal *journal, uint32_t index,
                                   omshm_times times, uint64_t *bits);

/* Adds the stores that free an item's timer. False on damage. */
bool omi_timer_free(struct writer *writer, struct journal *journal, uint32_t index);

/* For a live item of a draft. False if it has times already, or the timers have run out. */
bool omi_times_restore(const struct view *view, uint32_t index, omshm_times times);

#endif
