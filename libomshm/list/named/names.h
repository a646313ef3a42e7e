/* The names of lists: creating a list, finding one, and the aliases that callers get for them. */
#ifndef OMSHM_LIST_NAMED_NAMES_H
#define OMSHM_LIST_NAMED_NAMES_H

#include "list/locks.h"
#include "memory/directory.h"

extern const struct pool_plan omi_list_pool;

#define LISTS_A_BUCKET 2U

static const struct directory_plan list_directory = {
    .pool = POOL_LISTS,
    .bucket_pool = POOL_LISTS,
    .entries = REGION_LIST_ENTRIES,
    .buckets = REGION_LIST_BUCKETS,
    .directory = REGION_LIST_NAMES,
    .sharers = LISTS_A_BUCKET,
    .stripes = 1,
    .role = HOLD_NAMES,
    .lock_name = "the lock of the lists' names",
};

/* The caller may hold it already. */
static inline enum outcome lock_names(struct writer *writer)
{
    return lock_is_held(writer, HOLD_NAMES) ? DONE : lock_stripe(writer, &list_directory, 0);
}

/* Without a lock, it is the list's name only if that stays live. */
static inline struct blob name_of_list(const struct view *view, uint32_t number)
{
    return blob_open(view, pair_low(LOAD(&entry_of(view, &list_directory, number)->body)));
}

/* Finds the live list with this name, or returns NOT_FOUND. It takes no lock. */
enum outcome omi_list_named(const struct view *view, omshm_bytes name, struct list_id *id);

/* Gives a draft a list that has no groups yet. NULL if the name is taken, or a pool runs out. */
struct list *omi_list_place(const struct view *view, omshm_bytes name, enum list_kind kind,
                            uint64_t limit);

#endif
