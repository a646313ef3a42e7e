/* The list's regions in a view. Positions and labels can be read without a visit. */
#ifndef OMSHM_LIST_ARRAYS_H
#define OMSHM_LIST_ARRAYS_H

#include "engine/lock.h"
#include "engine/visit.h"
#include "list/layout.h"
#include "list/tree/shape.h"
#include "memory/pool.h"
#include "memory/quota.h"

struct list_hooks;

/* What the list keeps in an attachment. */
struct list_local {
    const struct list_hooks *hooks; /* of a structure that extends it; or NULL */
    struct shape shape;
};

/* And in a writer. */
struct list_writer {
    uint64_t last_index;    /* by which it recognises deletes of neighbouring indices */
    uint64_t later_slots;   /* a mask, by which a pop guesses where the next item lies */
    uint32_t spill_at;      /* cached indices at which they go back to the pool */
    uint32_t after_batch;   /* the index after the last batch that it fetched */
    uint32_t faulted_until; /* the index up to which it has taken the page faults */
    uint64_t probed_at;     /* when it last asked after the owners of read sections */
    uint64_t stuck_horizon; /* at which it last gave up waiting for read sections */
};

static_assert(sizeof(struct list_local) <= LOCAL_BYTES && sizeof(struct list_writer) <= LOCAL_BYTES,
              "they fit");

static ALWAYS_INLINE const struct list_local *list_local(const omshm *om)
{
    return (const void *)om->locals[STRUCTURE_LIST];
}

static ALWAYS_INLINE struct list_writer *list_writer(struct writer *writer)
{
    return (void *)writer->locals[STRUCTURE_LIST];
}

extern const struct pool_plan omi_item_pool, omi_group_pool, omi_node_pool;

static ALWAYS_INLINE struct cache *item_cache(struct slot *slot)
{
    return &slot->caches[POOL_ITEMS];
}

static ALWAYS_INLINE uint64_t index_count(const struct view *view)
{
    return view->sizes[POOL_ITEMS];
}

static ALWAYS_INLINE bool view_has_index(const struct view *view, uint64_t index)
{
    return view_has(view, POOL_ITEMS, index);
}

static ALWAYS_INLINE struct list *list_of(const struct view *view)
{
    return view->regions[REGION_LIST];
}

static ALWAYS_INLINE struct wait_queue *consumers_of(const struct view *view)
{
    return &list_of(view)->consumers;
}

static ALWAYS_INLINE word64 *positions_of(const struct view *view)
{
    return view->regions[REGION_POSITIONS];
}

static ALWAYS_INLINE word64 *labels_of(const struct view *view)
{
    return view->regions[REGION_LABELS];
}

static ALWAYS_INLINE word64 *values_of(const struct view *view)
{
    return view->regions[REGION_VALUES];
}

static ALWAYS_INLINE word64 *aux_of(const struct view *view)
{
    return view->regions[REGION_AUX];
}

static ALWAYS_INLINE word64 *links_of(const struct view *view)
{
    return view->regions[REGION_LINKS];
}

static ALWAYS_INLINE struct group *groups_of(const struct view *view)
{
    return view->regions[REGION_GROUPS];
}

/* The highest group that the view reaches.  */
static ALWAYS_INLINE uint64_t last_group(const struct view *view)
{
    return view->lasts[POOL_GROUPS];
}

/* Whether `group` is a real group, not the ring's group 0, within the view. */
static ALWAYS_INLINE bool view_has_group(const struct view *view, uint64_t group)
{
    return group - 1 < last_group(view);
}

/* Fetches what a move or a delete touches of the group of an index within the view. */
static ALWAYS_INLINE void prefetch_group_of(const struct view *view, omshm_item item)
{
    uint64_t group = position_group(LOAD(&positions_of(view)[handle_index(item)]));
    prefetch_to_write(groups_of(view), group * sizeof(struct group));
    prefetch_to_write(groups_of(view), group * sizeof(struct group) + CACHE_LINE);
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
    if (UNLIKELY(handle_index(item) >= index_count(view)))
        return false;
    live->word = &positions_of(view)[handle_index(item)];
    live->position = LOAD(live->word);
    live->group = group_if_live(item, live->position);
    return LIKELY(view_has_group(view, live->group));
}

/* The generation of a free index's next handle. */
static ALWAYS_INLINE uint32_t next_item_generation(const struct view *view, uint32_t index,
                                                   uint64_t free_word)
{
    return next_generation(view, POOL_ITEMS, index, free_word, view->first_generation);
}

/* ---- Locks ---- */

#define GROUP_LOCK_NAME "a group's lock"

/* Masks of roles: those of the nodes, and all that linking or unlinking a group takes. */
#define NODE_ROLES (((1U << NODE_LOCKS) - 1) << HOLD_NODE)
#define RING_ROLES (1U << HOLD_LIST | NODE_ROLES)

/* `group` is within the view. */
static ALWAYS_INLINE enum outcome lock_group(struct writer *writer, unsigned role, uint32_t group)
{
    return lock_take_noted(writer, role, group, &groups_of(writer->view)[group].lock,
                           GROUP_LOCK_NAME);
}

static inline bool holds_list(const struct writer *writer)
{
    return lock_is_held(writer, HOLD_LIST);
}

/* The caller may hold it already. */
static inline enum outcome lock_list(struct writer *writer)
{
    if (holds_list(writer))
        return DONE;
    struct list *list = list_of(writer->view);
    enum outcome outcome = lock_take(writer, HOLD_LIST, &list->lock, "the list lock");
    if (outcome == DONE)
        count_up(writer, COUNT_ROOT_LOCKS, 1);
    return outcome;
}

static inline void unlock_list(struct writer *writer)
{
    omi_lock_release(writer, 1U << HOLD_LIST);
}

#endif
