#include "list/shortcuts.h"

#include "engine/lock.h"

#include <stdlib.h>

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

void omi_shortcut_add(omshm *om, uint64_t key, uint64_t edition, omshm_item end)
{
    if (LOAD(&om->hints) == NULL) {
        void *none = NULL;
        void *made = calloc((size_t)1 << SHORTCUT_BITS, sizeof(struct shortcut));
        if (made == NULL)
            return;
        if (!atomic_compare_exchange_strong(&om->hints, &none, made))
            free(made);
    }
    struct shortcut *entry = (struct shortcut *)LOAD(&om->hints) + (key >> (64 - SHORTCUT_BITS));
    atomic_store_explicit(&entry->end, end, memory_order_relaxed);
    atomic_store_explicit(&entry->seal, shortcut_seal(key, edition, end), memory_order_relaxed);
}
