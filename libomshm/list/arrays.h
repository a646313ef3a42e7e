/* The list's regions in a view. Positions and labels can be read without a visit. */
#ifndef OMSHM_LIST_ARRAYS_H
#define OMSHM_LIST_ARRAYS_H

#include "engine/journal.h"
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

/* Whether `group` is a real group, which 0 is not, within the view. */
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

static ALWAYS_INLINE uint32_t index_in(const struct view *view, uint32_t group, uint32_t slot)
{
    return LOAD(&groups_of(view)[group].indices[slot]);
}

/* The slots of a group whose items are live, and there. It may be changing, or half repaired. */
uint64_t omi_live_slots(const struct view *view, uint32_t group);

/* ---- Lists. Their words and their serials can be read without a visit. ---- */

static ALWAYS_INLINE struct list_words *list_words(const struct view *view)
{
    return view->regions[REGION_LIST_WORDS];
}

static ALWAYS_INLINE struct list *own_list(const struct view *view)
{
    return &list_words(view)->own;
}

/* The own list for any number that is not within the view. */
static ALWAYS_INLINE struct list *list_at(const struct view *view, uint32_t number)
{
    return view_has(view, POOL_LISTS, number) ? (struct list *)view->regions[REGION_LISTS] + number
                                              : own_list(view);
}

static ALWAYS_INLINE bool is_named(const struct view *view, const struct list *list)
{
    return UNLIKELY(list != own_list(view));
}

/* The list was found in this view. */
static inline uint32_t number_of(const struct view *view, const struct list *list)
{
    return is_named(view, list)
               ? (uint32_t)(list - (const struct list *)view->regions[REGION_LISTS])
               : 0;
}

static ALWAYS_INLINE bool is_ranked(const struct list *list)
{
    return UNLIKELY(LOAD(&list->kind) != LIST_PLAIN);
}

static ALWAYS_INLINE bool is_sorted(const struct list *list)
{
    return UNLIKELY(LOAD(&list->kind) == LIST_SORTED);
}

/* Of a named list within the view. */
static ALWAYS_INLINE word64 *serial_of(const struct view *view, uint32_t number)
{
    return (word64 *)view->regions[REGION_SERIALS] + number;
}

static inline bool is_live_serial(uint64_t word)
{
    return word - 1 < LIST_DOOMED - 1;
}

static inline bool is_doomed_serial(uint64_t word)
{
    return (word & (LIST_DOOMED | LIST_FREE)) == LIST_DOOMED;
}

/* That of a list which is not live is never there. */
static inline struct list_id id_of(const struct view *view, const struct list *list)
{
    uint32_t number = number_of(view, list);
    uint64_t serial = number != 0 ? LOAD(serial_of(view, number)) : 0;
    return (struct list_id){number, number == 0 || is_live_serial(serial) ? serial : UINT64_MAX};
}

static ALWAYS_INLINE bool is_still_there(const struct view *view, struct list_id id)
{
    return LIKELY(id.number == 0) || LOAD(serial_of(view, id.number)) == id.serial;
}

/* The next list after this one that has groups, be it live or doomed; or NULL. */
static inline struct list *next_list(const struct view *view, const struct list *list)
{
    for (uint32_t number = number_of(view, list) + 1; number < pool_end(view, POOL_LISTS); number++)
        if (LOAD(serial_of(view, number)) - 1 < LIST_FREE - 1)
            return list_at(view, number);
    return NULL;
}

static ALWAYS_INLINE bool is_named_group(const struct view *view, uint32_t group)
{
    return UNLIKELY(LOAD(&groups_of(view)[group].occupancy) & GROUP_NAMED);
}

/* Without the group's lock it may be any number. */
static ALWAYS_INLINE uint32_t list_number_of(const struct view *view, uint32_t group)
{
    return is_named_group(view, group) ? pair_high(LOAD(&groups_of(view)[group].listing)) : 0;
}

static ALWAYS_INLINE struct list *list_of_group(const struct view *view, uint32_t group)
{
    return is_named_group(view, group) ? list_at(view, list_number_of(view, group))
                                       : own_list(view);
}

/* `word` is one of the list's. */
static ALWAYS_INLINE void journal_add_to(struct journal *journal, const struct list *list,
                                         word64 *word, uint64_t value)
{
    if (is_named(journal->writer->view, list))
        journal_add_in(journal, REGION_LISTS, word, value);
    else
        journal_add(journal, word, value);
}

/* The counter that an insert or a delete raises. */
static ALWAYS_INLINE word64 *counter_for(struct slot *slot, enum intent_kind kind)
{
    return kind == INTENT_INSERT ? &item_cache(slot)->taken
           : kind == INTENT_DELETE
               ? &item_cache(slot)->given
               : &slot->counters[kind == INTENT_NAMED_INSERT ? COUNT_NAMED_IN : COUNT_NAMED_OUT];
}

static inline bool is_insert(uint32_t kind)
{
    return kind == INTENT_INSERT || kind == INTENT_NAMED_INSERT;
}

static inline bool is_delete(uint32_t kind)
{
    return kind == INTENT_DELETE || kind == INTENT_NAMED_DELETE;
}

#endif
