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

#define NO_SHORTCUTS UINT64_MAX

/*
 * Shortcuts hold only under the edition that they were made in, which ends when the front moves
 * back. A legacy writer does not say so, but it takes a merge to do harm, so beside one each merge
 * ends the edition, and editions are odd. Load `front` first. The result may be NO_SHORTCUTS.
 */
uint64_t omi_shortcuts_edition(const struct view *view, uint32_t front);

/*
 * A legacy run pins nothing, and might go on from any ghost that its section keeps. A shortcut over
 * such ghosts is *guarded*: it holds only while this number stays the same, which it does until a
 * legacy section begins, ends or inserts. It is never 0.
 */
uint64_t omi_shortcuts_guard(const omshm *om);

#define SHORTCUT_SPARE (UINT64_C(1) << 62) /* in `end`: it mostly gives way to one in use */

/* Threads may tear an entry, and then its seal matches no ghost. */
struct shortcut {
    word64 end;
    word64 guard; /* or 0 */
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

static inline uint64_t shortcut_seal(uint64_t key, uint64_t edition, uint64_t end, uint64_t guard)
{
    return key ^ scramble(end) ^ edition * UINT64_C(0xd1342543de82ef95) ^ guard;
}

/* The handle at the other end, or 0. */
static inline omshm_item shortcut_find(const omshm *om, uint64_t key, uint64_t edition,
                                       uint64_t *guard)
{
    struct shortcut_table *table = LOAD(&om->hints);
    if (table == NULL)
        return 0;
    const struct shortcut *entry = shortcut_entry(table, key);
    uint64_t end = LOAD(&entry->end);
    *guard = LOAD(&entry->guard);
    return LOAD(&entry->seal) == shortcut_seal(key, edition, end, *guard) ? end & ~SHORTCUT_SPARE
                                                                          : 0;
}

/* Does nothing if there is no memory for the table. */
void omi_shortcut_add(const struct view *view, uint64_t key, uint64_t edition, uint64_t end,
                      uint64_t guard);

#endif
