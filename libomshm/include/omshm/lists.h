/*
 * Named lists, positions and sorted lists.
 *
 * Every segment has its own list, and any number of named ones. They need no feature. All that
 * <omshm.h> says of every call holds here too.
 */
#ifndef OMSHM_LISTS_H
#define OMSHM_LISTS_H

#include <omshm.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Named lists ----
 *
 * A named list is an `omshm *` that works in every call. Through it the two ends, pops, takes,
 * evictions, omshm_length(), omshm_copy(), omshm_wait_room() and omshm_watch() mean that list.
 *
 * Handles, keys and max_bytes belong to the segment. An item that is named as an anchor means its
 * own list. So a move next to an item of another list, or to an end of one, takes the item there in
 * one step, with its key, its data and its claim. Walks end where the item's list does. The order
 * of items of two lists is unspecified.
 *
 * max_capacity limits only the segment's own list. A named list has no limit until
 * omshm_set_limits() through it sets one.
 *
 * The writers of one named list take turns. Those of other lists do not wait for them.
 */

#define OMSHM_LIST_NAME_MAX 1024U

/* Flags of omshm_list_open(), beside OMSHM_CREATE and OMSHM_EXCL. */
#define OMSHM_RANKED 0x1000000U /* it knows the positions of its items */
#define OMSHM_SORTED 0x2000000U /* it is ranked, and keeps its items by rising value */

/*
 * Opens the list `name`, which is 1 to OMSHM_LIST_NAME_MAX bytes. Without OMSHM_CREATE a missing
 * one is OMSHM_ENOKEY, and with OMSHM_EXCL one that exists is OMSHM_EEXIST. Asking for a kind that
 * the list lacks is OMSHM_EINVAL. On failure *list is NULL.
 *
 * *list shares the attachment and the claims of `om`, and takes a few bytes of private memory.
 * Close it with omshm_close() before the attachment. The list stays until it is destroyed, and its
 * name counts against max_bytes.
 */
OMSHM_API int omshm_list_open(omshm *om, const char *name, unsigned flags, omshm **list);

/*
 * Deletes the list and its items in one instant, also for those in a read section. It then frees
 * them, which holds up no one. From then on every call through the list is OMSHM_ESTALE, even if
 * another has taken its name. It must still be closed.
 */
OMSHM_API int omshm_list_destroy(omshm *list);

/*
 * The name of the item's list, with a zero byte after it. It is empty for the segment's own list.
 * OMSHM_EINVAL if that does not fit `size`. It takes no lock.
 */
OMSHM_API int omshm_list_of(omshm *om, omshm_item item, char *name, size_t size);

/*
 * Opens the named list that follows `after`, or the first if that is the attachment. *next is NULL
 * after the last. Going on so meets each list once that exists all the while, in no particular
 * order. `after` may have been destroyed. It takes no lock.
 */
OMSHM_API int omshm_list_next(omshm *after, omshm **next);

/* Start from OMSHM_LIST_INFO_INIT. */
typedef struct omshm_list_info {
    size_t size;           /* sizeof(omshm_list_info) */
    uint64_t max_capacity; /* its limit, or 2^31 */
    uint64_t flags;        /* 0, OMSHM_RANKED, or that and OMSHM_SORTED */
    char name[OMSHM_LIST_NAME_MAX + 8];
} omshm_list_info;

/* clang-format off */
#define OMSHM_LIST_INFO_INIT {sizeof(omshm_list_info), 0, 0, ""}
/* clang-format on */

/* Describes a named list, or the segment's own. It takes no lock. */
OMSHM_API int omshm_list_describe(omshm *list, omshm_list_info *info);

/* ---- Positions ----
 *
 * These need a ranked list, and on any other return OMSHM_EFEATURE. They answer as of one instant,
 * in logarithmic time, and may wait for a writer of that list. Through a read-only attachment they
 * need a quiet moment, as omshm_check() does. Updates of a ranked list take logarithmic time too,
 * and omshm_order() stays as it is.
 */

/* The item's position, from 0. OMSHM_EINVAL if it is in another list. */
OMSHM_API int omshm_rank(omshm *list, omshm_item item, uint64_t *position);

/* Copies up to `max` entries from `position` on. *count falls short only at the end of the list. */
OMSHM_API int omshm_range(omshm *list, uint64_t position, omshm_entry *entries, size_t max,
                          size_t *count);

/* ---- Sorted lists ----
 *
 * A sorted list keeps its items by rising value, each behind the equals that it found there.
 * Inserts, puts and moves into it take OMSHM_TAIL and find the place themselves. Any other anchor
 * is OMSHM_EINVAL. A new value moves the item, in the same instant.
 */

/* The first item with at least this value, or OMSHM_TAIL. It waits as omshm_rank() does. */
OMSHM_API int omshm_seek(omshm *list, uint64_t value, omshm_item *item);

#ifdef __cplusplus
}
#endif

#endif
