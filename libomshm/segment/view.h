/*
 * A view maps the pieces of each region side by side, so that the region is a plain array. Growth
 * makes a larger view of the same memory. An older one stays correct as far as it reaches.
 *
 * A region that is planned as kept_until_close can be read without protection. A reader may use the
 * others only between view_enter() and view_leave(): liburcu retires them. A writer pins its view
 * from one call to the next instead, which costs its calls nothing.
 */
#ifndef OMSHM_SEGMENT_VIEW_H
#define OMSHM_SEGMENT_VIEW_H

#include "base/rcu.h"
#include "segment/attachment.h"

#include <pthread.h>

struct mapping {
    char *start; /* NULL once unmapped */
    size_t bytes;
};

/* A region, as far as a view reaches. */
struct array {
    void *start;
    uint64_t last; /* the number of its last element */
};

struct view {
    uint64_t index_count;
    const word64 *era; /* the header's */
    uint64_t extents;
    uint32_t first_generation; /* of an index that was never used */
    uint32_t cell_count;       /* see cells_within() */
    omshm *om;
    struct array arrays[REGION_TABLE];
    uint32_t restored_end; /* that of the items' floors */

    struct mapping kept_until_close;
    struct mapping retirable;
    struct view *older;
    uint64_t retire_ticket; /* under the process mutex: which grace period frees `retirable` */
    uint64_t pins;          /* likewise: writers that keep it */
    bool grace_period_over; /* likewise: that grace period is over */
    pthread_t retirer;      /* the thread that was started to retire the older views */
    _Atomic bool has_retirer;
};

static ALWAYS_INLINE const struct view *view_newest(const omshm *om)
{
    /* Pairs with the compare-and-swap in omi_view_install(). */
    return atomic_load_explicit(&om->view, memory_order_acquire);
}

static ALWAYS_INLINE const struct view *view_enter(const omshm *om)
{
    rcu_enter();
    return view_newest(om);
}

static ALWAYS_INLINE void view_leave(void)
{
    rcu_leave();
}

static ALWAYS_INLINE bool view_is_stale(const struct view *view, const struct header *header)
{
    return LOAD(&header->extents) != view->extents;
}

static ALWAYS_INLINE bool view_has_index(const struct view *view, uint64_t index)
{
    return index != 0 && index < view->index_count;
}

static inline uint64_t room_of(const struct view *view)
{
    return pair_make((uint32_t)view->index_count, view->cell_count);
}

/* The cells that the view reaches and that have memory. To touch any other may raise SIGBUS. */
static ALWAYS_INLINE uint32_t cells_within(const struct view *view)
{
    return (uint32_t)min64(LOAD(&view->om->header->cells), view->cell_count);
}

/* Makes `view` the newest, or frees it if there is one as new. Waits for no one. */
void omi_view_install(omshm *om, struct view *view);

/* Brings the newest view up to date with the segment. Waits for no one. */
omi_status omi_view_refresh(omshm *om);

/* The same, but obeys OMSHM_POPULATE. That is slow on a large segment, so no read does it. */
omi_status omi_view_refresh_eagerly(omshm *om);

/* The caller holds the process mutex for these two. The first pins the newest view. */
struct view *omi_view_pin(omshm *om);
void omi_view_unpin(struct view *view);

/* Fails if the object has been cut or its extent table changed since it was mapped. */
omi_status omi_views_verify(omshm *om);

/* Once this returns, no thread can store to the segment through `om`. It has left the list. */
void omi_views_fence(const omshm *om);

/* Unmaps everything. `om` is no longer in the process's list. */
void omi_views_close(omshm *om);

/* In a forked child, which has no retiring threads, no readers of older views and no pins. */
void omi_views_after_fork(omshm *om);

#endif
