/*
 * An item's value. In a sorted list a new one may move the item, and both must happen in one
 * instant. The move commits as ever, and meanwhile the value word is *pending* (layout.h).
 */
#ifndef OMSHM_LIST_VALUE_H
#define OMSHM_LIST_VALUE_H

#include "list/move.h"

/* The rest of value_of(). */
uint64_t omi_decide_value(const struct view *view, uint64_t index) __attribute__((cold));

/* For a reader without a lock, who goes on to validate the item. */
static ALWAYS_INLINE uint64_t value_of(const struct view *view, uint64_t index)
{
    uint64_t word = LOAD(&values_of(view)[index]);
    return UNLIKELY(word - PENDING_VALUE < SLOT_LIMIT) ? omi_decide_value(view, index) : word;
}

/* ---- Changing it, in three steps. The caller holds the item's group. ---- */

struct new_value {
    uint64_t value;
    struct motion motion;
};

/* The rest of new_value_prepare(). */
enum outcome omi_new_value_place(struct writer *writer, struct new_value *change);

/* It ends as omi_motion_prepare() does. */
static inline enum outcome new_value_prepare(struct writer *writer, const struct place *place,
                                             uint64_t value, struct new_value *change)
{
    change->value = value;
    change->motion.from = *place;
    change->motion.label = 0;
    if (is_sorted(place->list) &&
        value != LOAD(&values_of(writer->view)[handle_index(place->item)]))
        return omi_new_value_place(writer, change);
    return DONE;
}

/* For a value that differs from the item's. It makes the journal commit with the change. */
void omi_new_value_guard(struct journal *journal, const struct new_value *change);

/* It applies the journal too. */
omi_status omi_new_value_commit(struct writer *writer, const struct new_value *change,
                                const struct journal *journal);

/* omshm_set() in any circumstances. */
omi_status omi_set(omshm *om, omshm_item item, uint64_t value);

#endif
