/* The usual set. It searches no labels, so one build serves every processor. */
#include "list/place.h"
#include "list/quick/turn.h"
#include "list/value.h"

static NOINLINE omi_status set_instead(omshm_item item, uint64_t value)
{
    return omi_set(give_up(), item, value);
}

int omshm_set(omshm *om, omshm_item item, uint64_t value)
{
    struct writer *writer = current_writer(om, true);
    if (UNLIKELY(writer == NULL))
        return omi_set(om, item, value);
    const struct view *view = writer->view;
    struct slot *slot = writer->slot;
    struct live_item seen;
    quick_begin(slot);
    if (!find_live(view, item, &seen))
        return omi_set(give_up_early(), item, value);
    struct group *group = &groups_of(view)[seen.group];
    if (!quick_lock(writer, slot, group, (uint32_t)seen.group) ||
        !may_go_on(view, writer->header) || UNLIKELY(differs(seen.word, seen.position)) ||
        UNLIKELY(own_count(LOAD(&group->occupancy)) < 1))
        return set_instead(item, value);
    STORE(&values_of(view)[handle_index(item)], value);
    count_up(writer, COUNT_SETS, 1);
    quick_unlock(slot, group);
    return quick_finish(writer, slot);
}
