/* Replacing an item's value, which is one store. */
#include "list/place.h"
#include "list/update.h"

struct set {
    omshm_item item;
    uint64_t *expected; /* or NULL for any */
    uint64_t value;
};

/* The lock keeps the index from being deleted and reused under the store. */
static enum outcome try_set(struct writer *writer, void *argument)
{
    const struct set *set = argument;
    struct place place;
    enum outcome outcome = lock_item(writer, set->item, &place);
    if (outcome != DONE)
        return outcome;
    word64 *value = &values_of(writer->view)[handle_index(set->item)];
    if (set->expected != NULL && LOAD(value) != *set->expected) {
        *set->expected = LOAD(value);
        return as_outcome(OMSHM_ECHANGED);
    }
    STORE(value, set->value);
    RAISE(&list_slot(writer->slot)->sets, 1);
    return DONE;
}

int omshm_set(omshm *om, omshm_item item, uint64_t value)
{
    return omi_update(om, try_set, &(struct set){item, NULL, value});
}

int omshm_compare_set(omshm *om, omshm_item item, uint64_t *expected, uint64_t desired)
{
    if (expected == NULL)
        return fail_null("expected");
    omi_status status = omi_update(om, try_set, &(struct set){item, expected, desired});
    return status == OMSHM_ECHANGED
               ? FAIL_BRIEFLY(status, name_of(om), "the item's value is not the one expected")
               : status;
}
