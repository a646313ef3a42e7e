#include "list/shortcuts.h"

#include "engine/lock.h"

#include <stdlib.h>

#define TABLE_SIZE 4096U

/* Threads may tear an entry, and then its seal matches no key. */
struct shortcut {
    word64 end;
    word64 seal;
};

/* A merge's journal moves the front before it counts the merge. */
static bool may_be_merging(const struct view *view, uint32_t front)
{
    const omshm *om = view->om;
    uint32_t holder = lock_owner(LOAD(&list_header(om->header)->lock));
    return holder - 1 < SLOT_COUNT && LOAD(&om->slots[holder - 1].journal_length) != 0 &&
           (!view_has_group(view, front) ||
            lock_owner(LOAD(&groups_of(view)[front].lock)) == holder);
}

uint64_t omi_shortcuts_edition(const struct view *view, uint32_t front)
{
    const struct list_header *list = list_header(view->om->header);
    if (!legacy_is_present(view->om))
        return 2 * LOAD(&list->retreats);
    return may_be_merging(view, front) ? NO_SHORTCUTS : 2 * LOAD(&list->merges) + 1;
}

static uint64_t hash_of(struct shortcut_key key)
{
    return scramble(key.ghost << 1 | key.forward);
}

static uint64_t seal_of(struct shortcut_key key, omshm_item end)
{
    return scramble(hash_of(key) ^ end) ^ key.edition;
}

omshm_item omi_shortcut_find(const omshm *om, struct shortcut_key key)
{
    const struct shortcut *table = LOAD(&om->hints);
    if (table == NULL)
        return 0;
    const struct shortcut *entry = &table[hash_of(key) % TABLE_SIZE];
    omshm_item end = LOAD(&entry->end);
    return end != 0 && LOAD(&entry->seal) == seal_of(key, end) ? end : 0;
}

void omi_shortcut_add(omshm *om, struct shortcut_key key, omshm_item end)
{
    if (LOAD(&om->hints) == NULL) {
        void *none = NULL;
        void *made = calloc(TABLE_SIZE, sizeof(struct shortcut));
        if (made == NULL)
            return;
        if (!atomic_compare_exchange_strong(&om->hints, &none, made))
            free(made);
    }
    struct shortcut *entry = (struct shortcut *)LOAD(&om->hints) + hash_of(key) % TABLE_SIZE;
    atomic_store_explicit(&entry->end, end, memory_order_relaxed);
    atomic_store_explicit(&entry->seal, seal_of(key, end), memory_order_relaxed);
}
