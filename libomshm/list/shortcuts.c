#include "list/shortcuts.h"

#include "engine/lock.h"
#include "list/handle.h"

#include <stdlib.h>

#define FEWEST_BITS THRESHOLD(10U, 2U)
#define MOST_BITS 16U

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
        return 2 * (LOAD(&list->retreats) + view->om->legacy_serial);
    return may_be_merging(view, front) ? NO_SHORTCUTS : 2 * LOAD(&list->merges) + 1;
}

/* An insert shows its intent before it commits, and raises its counter before it clears that. */
uint64_t omi_shortcuts_guard(const omshm *om)
{
    uint64_t guard = 0;
    for (struct slot *slot = om->slots; slot < om->slots + slots_used(om); slot++) {
        COUNT_STEP();
        uint64_t epoch = LOAD(&slot->epoch);
        if (epoch == 0 || has_modern_owner(slot))
            continue;
        bool inserting = intent_kind(LOAD(&slot->intent)) == INTENT_INSERT;
        guard = scramble(guard ^ epoch) + 2 * LOAD(&list_slot(slot)->inserts) + inserting;
    }
    return scramble(guard) | 1;
}

static struct shortcut_table *table_of(omshm *om)
{
    void *table = LOAD(&om->hints);
    if (table != NULL)
        return table;
    struct shortcut_table *made = calloc(1, sizeof *made + (sizeof(struct shortcut) << MOST_BITS));
    if (made != NULL)
        made->bits = FEWEST_BITS;
    if (atomic_compare_exchange_strong(&om->hints, &table, made))
        return made;
    free(made);
    return table;
}

/* What the smaller table had is then mostly out of reach, and is learned again. */
static void count_eviction(struct shortcut_table *table)
{
    uint32_t bits = table->bits;
    if (bits < MOST_BITS && ++table->evictions > 1U << bits >> 4) {
        table->evictions = 0;
        table->bits = (uint32_t)min64(bits + 2, MOST_BITS);
    }
}

void omi_shortcut_add(const struct view *view, uint64_t key, uint64_t edition, uint64_t end,
                      uint64_t guard)
{
    struct shortcut_table *table = table_of(view->om);
    if (table == NULL)
        return;
    struct shortcut *entry = shortcut_entry(table, key);
    struct sighting other;
    uint64_t old_guard;
    if (sight_ghost(view, LOAD(&entry->end), &other) &&
        shortcut_find(view->om, key, edition, &old_guard) == 0) {
        if ((end & SHORTCUT_SPARE) == 0)
            count_eviction(table);
        else if (scramble(key) % 4 != 0)
            return;
    }
    atomic_store_explicit(&entry->end, end, memory_order_relaxed);
    atomic_store_explicit(&entry->guard, guard, memory_order_relaxed);
    atomic_store_explicit(&entry->seal, shortcut_seal(key, edition, end, guard),
                          memory_order_relaxed);
}
