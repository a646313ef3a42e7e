/*
 * A process's mappings of a segment.
 *
 * A *view* shows each region as a plain array, as far as the pools reached when it was made. A view
 * never changes, and an older one stays correct as far as it reaches. The regions of one pool are
 * mapped in an *area*, which has address space to spare, so that most views share the areas of the
 * one before.
 *
 * The base and the regions that are planned as kept_until_close can be read without protection. A
 * reader may use the others only between view_enter() and view_leave(), as liburcu retires outgrown
 * areas, and must mind their holes (chunks.h). A writer pins its view from one call to the next
 * instead, which costs its calls nothing.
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

struct area;

struct view {
    uint64_t sizes[POOL_LIMIT];
    uint64_t lasts[POOL_LIMIT]; /* the same less 1, which saves a range check an instruction */
    const word64 *era;          /* the header's */
    uint64_t growths;
    omshm *om;
    struct header *header;
    uint32_t first_generation;             /* of an index that was never used */
    uint32_t restored_ends[POOL_LIMIT];    /* as the pools' floors have them */
    uint32_t last_generations[POOL_LIMIT]; /* after which an index retires */
    void *regions[REGION_LIMIT];
    struct area *areas[POOL_LIMIT];
    struct view *older;
};

static ALWAYS_INLINE const struct view *view_newest(const omshm *om)
{
    /* Pairs with the compare-and-swap in view.c. */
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
    return differs(&header->growths, view->growths);
}

/* Whether the view has this element of the pool, which is not element 0. */
static ALWAYS_INLINE bool view_has(const struct view *view, unsigned pool, uint64_t element)
{
    return element - 1 < view->lasts[pool];
}

/* Whether the region may be touched at all. */
static inline bool has_memory(const struct view *view, unsigned region)
{
    return !view->om->geometry.plans[region].is_on_demand ||
           LOAD(&view->header->demand) == DEMAND_MET;
}

/* The bytes of a planned region, as far as the view knows. */
static inline uint64_t region_end(const struct view *view, unsigned region)
{
    const struct region_plan *plan = &view->om->geometry.plans[region];
    uint64_t size = plan->scale < POOL_LIMIT     ? view->sizes[plan->scale]
                    : plan->scale == SCALE_SLOTS ? slots_backed(view->om)
                                                 : 1;
    return omi_region_elements(plan, size) * plan->element_bytes;
}

/* Maps the base, and points `into` to it. That is usually `om` itself. */
omi_status omi_base_map(omshm *om, omshm *into);

/* A view of the base alone. That is a copy of the `original` header, or the same. */
void omi_view_begin(omshm *om, const struct header *original, struct view *view);

/* Brings the newest view up to date with the segment. It waits for no one. */
omi_status omi_view_refresh(omshm *om);

/* The same, but it obeys OMSHM_POPULATE. That is slow on a large segment, so no read does it. */
omi_status omi_view_refresh_eagerly(omshm *om);

/* Sees to it that the newest view has the addresses for pools of these sizes, where not 0. */
omi_status omi_view_widen(omshm *om, const uint64_t sizes[POOL_LIMIT]);

/* Takes the page faults of these bytes of a region, which gives them memory. False and errno. */
bool omi_fault_in(const struct view *view, unsigned region, uint64_t from, uint64_t to);

/* Has the kernel make one huge page of the object's 2 MiB from `offset` on. False and errno. */
bool omi_collapse(const omshm *om, int fd, uint64_t offset);

/* The caller holds the process mutex for these two. The first pins the newest view. */
const struct view *omi_view_pin(omshm *om);
void omi_view_unpin(const struct view *view);

/* Fails if the object has been cut, or its sizes overwritten, since it was mapped. */
omi_status omi_views_verify(omshm *om);

/* Once this returns, no thread can store to the segment through `om`. It has left the list. */
void omi_views_fence(const omshm *om);

/* Unmaps everything. `om` is no longer in the process's list. */
void omi_views_close(omshm *om);

/* In a forked child, which has no retiring threads, no readers of older views and no pins. */
void omi_views_after_fork(omshm *om);

/* Does nothing the second time. Keeps errno. */
void omi_unmap(struct mapping *mapping);

#endif
