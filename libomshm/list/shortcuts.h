/*
 * What an attachment remembers of long stretches of ghosts, so that its walks cross each only once.
 *
 * A shortcut leads from one ghost to another, and says that no live item lies between them. That
 * stays true while both are ghosts and the earlier has not been before the front. An item arrives
 * only next to a live one, at the tail, at the front, or after the pinned item of a run, and no
 * shortcut is made over that. The table is private, needs no lock, and may forget anything.
 */
#ifndef OMSHM_LIST_SHORTCUTS_H
#define OMSHM_LIST_SHORTCUTS_H

#include "list/arrays.h"

/*
 * Shortcuts hold only under the edition that they were made in, which ends when the front moves
 * back.
 */
static inline uint64_t shortcuts_edition(const struct list *list)
{
    return LOAD(&list->retreats);
}

#define SHORTCUT_SPARE (UINT64_C(1) << 62) /* in `end`: it mostly gives way to one in use */

/* Threads may tear an entry, and then its seal matches no ghost. */
struct shortcut {
    word64 end;

    word64 seal;
};

/* It uses more of its entries, and so of its pages, as shortcuts come to push each other out. */
struct shortcut_table {
    word32 bits;
    word32 evictions; /* at this size */
    struct shortcut entries[];
};

static inline struct shortcut *shortcut_entry(struct shortcut_table *table, uint64_t key)
{
    return &table->entries[key >> (64 - LOAD(&table->bits))];
}

/* A bijection, whose high bits choose the entry. */
static inline uint64_t shortcut_key(omshm_item ghost, bool forward)
{
    return (ghost << 1 | forward) * UINT64_C(0x9e3779b97f4a7c15);
}

static inline uint64_t shortcut_seal(uint64_t key, uint64_t edition, uint64_t end)
{
    return key ^ scramble(end) ^ edition * UINT64_C(0xd1342543de82ef95);
}

/* The handle at the other end, or 0. */
static inline omshm_item shortcut_find(const omshm *om, uint64_t key, uint64_t edition)
{
    struct shortcut_table *table = LOAD(&om->hints);
    if (table == NULL)
        return 0;
    const struct shortcut *entry = shortcut_entry(table, key);
    uint64_t end = LOAD(&entry->end);

    return LOAD(&entry->seal) == shortcut_seal(key, edition, end) ? end & ~SHORTCUT_SPARE : 0;
}

/* ---- Scouts ----
 *
 * Making shortcuts over a stretch of ghosts. A scout goes in short hops, each a pass of its own, so
 * a writer can undo one hop at most. It leaves a shortcut from the first ghost to the last, and a
 * chain of shorter ones for when either of those is freed.
 */

/* Goes from `ghost` to the next live item. Call inside a visit. It may give up anywhere. */
void omi_scout(const struct view *view, const struct list *list, omshm_item ghost, bool forward);

#endif
