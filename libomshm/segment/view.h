/*
 * A view maps the pieces of each region side by side, so that the region is a plain array. Growth
 * makes a larger view of the same memory. An older one stays correct as far as it reaches.
 *
 * Positions and group labels stay mapped until close, so omshm_order() needs no protection. A
 * reader may use the other arrays only between view_enter() and view_leave(): liburcu retires them.
 * A writer pins its view from one call to the next instead, which costs its calls nothing.
 */
#ifndef OMSHM_SEGMENT_VIEW_H
#define OMSHM_SEGMENT_VIEW_H

#include "segment/attachment.h"
#include "segment/geometry.h"

#include <pthread.h>
#include <urcu/urcu-bp.h>

struct mapping {
    char *start; /* NULL once unmapped */
    size_t bytes;
};

struct view {
    uint64_t index_count;
    uint64_t last_group; /* the highest group number that it reaches */
    word64 *positions;
    word64 *labels;
    const word64 *era; /* the header's */
    word64 *values;
    struct group *groups;
    word64 *links;
    word64 *aux;
    uint64_t extents;
    omshm *om;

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
    urcu_bp_read_lock();
    return view_newest(om);
}

static ALWAYS_INLINE void view_leave(void)
{
    urcu_bp_read_unlock();
}

static ALWAYS_INLINE bool view_is_stale(const struct view *view, const struct header *header)
{
    return LOAD(&header->extents) != view->extents;
}

/* Whether `group` is a real group, not the ring's group 0, within the view. */
static ALWAYS_INLINE bool view_has_group(const struct view *view, uint64_t group)
{
    return group - 1 < view->last_group;
}

static ALWAYS_INLINE bool view_has_index(const struct view *view, uint64_t index)
{
    return index != 0 && index < view->index_count;
}

/* A live item as it was loaded, in a group within the view. */
struct live_item {
    word64 *word;
    uint64_t position;
    uint64_t group;
};

/* Whether the view shows the item live. */
static ALWAYS_INLINE bool find_live(const struct view *view, omshm_item item,
                                    struct live_item *live)
{
    if (UNLIKELY(handle_index(item) >= view->index_count))
        return false;
    live->word = &view->positions[handle_index(item)];
    live->position = LOAD(live->word);
    live->group = group_if_live(item, live->position);
    return LIKELY(view_has_group(view, live->group));
}

/* Makes `view` the newest, or frees it if there is one as new. Waits for no one. */
void omi_view_install(omshm *om, struct view *view);

/* Brings the newest view up to date with the segment. Waits for no one. */
omi_status omi_view_refresh(omshm *om);

/* The caller holds the process mutex for these two. The first pins the newest view. */
struct view *omi_view_pin(omshm *om);
void omi_view_unpin(struct view *view);

/* Fails if the object has been cut or its extent table changed since it was mapped. */
omi_status omi_views_verify(omshm *om);

/* Unmaps everything. `om` is no longer in the process's list. */
void omi_views_close(omshm *om);

/* In a forked child, which has no retiring threads, no readers of older views and no pins. */
void omi_views_after_fork(omshm *om);

#endif
