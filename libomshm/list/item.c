/* Get, next, prev and scan, and the read sections that extend them to deleted items. */
#include "base/error.h"
#include "engine/registry.h"
#include "engine/turn.h"
#include "list/handle.h"
#include "list/place.h"
#include "list/reclaim/ghosts.h"
#include "list/value.h"
#include "list/walk.h"

#include <string.h>

/* A generation never returns, so a value loaded while the handle stays good is the item's own. */
static omi_status get(omshm *om, const struct view *view, omshm_item item, uint64_t *value)
{
    uint64_t index = handle_index(item);
    struct live_item live = {NULL, 0, 0};
    omi_status status = find_surely_live(view, item, &live)
                            ? OMSHM_OK
                            : omi_handle_find(om, &view, item, true, &live.position);
    uint64_t position = live.position;
    if (status != OMSHM_OK)
        return status;
    uint64_t seen = value_of(view, index);
    if (UNLIKELY(LOAD(&positions_of(view)[index]) != position))
        status = omi_handle_find(om, &view, item, true, &position);
    if (status == OMSHM_OK)
        *value = seen;
    return status;
}

int omshm_get(omshm *om, omshm_item item, uint64_t *value)
{
    omi_status status = resolve_alias(&om);
    if (UNLIKELY(status != OMSHM_OK) || UNLIKELY(value == NULL))
        return status != OMSHM_OK ? status : fail_null("value");
    struct visit visit = visit_begin(om);
    status = get(om, visit.view, item, value);
    visit_end(visit);
    return status;
}

/* The usual walk, as walk.h has it: one step, to a live item in a group that no one holds. Or 0. */
static ALWAYS_INLINE omshm_item glance(const struct view *view, struct list_id list,
                                       omshm_item item, bool forward)
{
    uint64_t era = settled_era(view);
    struct place place;
    if (is_end(item))
        place = place_of_end(list_at(view, list.number), item);
    else if (!place_if_live(view, item, &place))
        return 0;
    if (!view_has_group(view, place.group))
        return 0;
    const struct group *group = &groups_of(view)[place.group];
    uint32_t lock = LOAD(&group->lock);
    uint32_t label = forward ? label_above(group, place.label) : label_below(group, place.label);
    uint32_t index = LOAD(&group->indices[slot_labelled(group, label)]);
    uint64_t position = index < index_count(view) ? LOAD(&positions_of(view)[index]) : 0;
    bool holds = lock_owner(lock) == 0 && position_is_live(position) &&
                 position_is_at(position, place.group, label) && place_is_current(view, &place) &&
                 LOAD(&group->lock) == lock && LOAD(view->era) == era && is_still_there(view, list);
    return holds ? handle_make(index, position) : 0;
}

static omi_status find_neighbour(omshm *om, omshm_item item, bool forward, omshm_item *neighbour)
{
    struct list_id list = list_meant_by(om);
    omi_status status = resolve_alias(&om);
    if (UNLIKELY(status != OMSHM_OK) || UNLIKELY(neighbour == NULL))
        return status != OMSHM_OK ? status : fail_null(forward ? "next" : "prev");
    omshm_item end = forward ? OMSHM_TAIL : OMSHM_HEAD;
    if (item == end)
        return omi_fail_outside(om, end);
    struct visit visit = visit_begin(om);
    omshm_item found = glance(visit.view, list, item, forward);
    visit_end(visit);
    if (LIKELY(found != 0)) {
        *neighbour = found;
        return OMSHM_OK;
    }
    struct stretch stretch;
    stretch_aim(&stretch, list, item, forward, 1);
    status = omi_walk(om, &stretch);
    if (status == OMSHM_OK)
        *neighbour = stretch.count != 0 ? stretch.entries[0].item : end;
    return status;
}

int omshm_next(omshm *om, omshm_item item, omshm_item *next)
{
    return find_neighbour(om, item, true, next);
}

int omshm_prev(omshm *om, omshm_item item, omshm_item *prev)
{
    return find_neighbour(om, item, false, prev);
}

/* Each stretch goes on from the last entry of the one before, only while that has not stirred. */
int omshm_scan(omshm *om, omshm_item after, omshm_entry *entries, size_t max, size_t *count)
{
    if (count != NULL)
        *count = 0;
    struct list_id list = list_meant_by(om);
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK || entries == NULL || count == NULL)
        return status != OMSHM_OK ? status : fail_null(entries == NULL ? "entries" : "count");
    if (after == OMSHM_TAIL)
        return omi_fail_outside(om, after);
    if (max == 0)
        return FAIL(OMSHM_EINVAL, name_of(om), "a scan needs room for at least one entry");
    struct stretch stretch;
    stretch_aim(&stretch, list, after, true, max);
    for (;;) {
        if ((status = omi_walk(om, &stretch)) != OMSHM_OK)
            return *count == 0 ? status : OMSHM_OK;
        memcpy(entries + *count, stretch.entries, stretch.count * sizeof *entries);
        *count += stretch.count;
        if (stretch.count < stretch.wanted || *count == max)
            return OMSHM_OK;
        uint64_t position = stretch.positions[stretch.count - 1];
        stretch_aim(&stretch, list, entries[*count - 1].item, true, max - *count);
        stretch.start_position = position;
    }
}

int omshm_read_lock(omshm *om)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    if (writer->section.depth == 0)
        status = omi_list_section_begin(writer);
    else
        writer->section.depth++;
    return writer_leave(writer, status);
}

int omshm_read_unlock(omshm *om)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    if (writer->section.depth == 0)
        status = FAIL(OMSHM_EINVAL, name_of(om), "this thread is not in a read section");
    else if (--writer->section.depth == 0)
        omi_list_section_end(writer, true);
    return writer_leave(writer, status);
}
