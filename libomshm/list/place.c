#include "list/place.h"
#include "list/rank/search.h"

enum outcome omi_place_missing(const struct writer *writer, omshm_item item)
{
    if (view_is_stale(writer->view, writer->header))
        return STALE_VIEW;
    return is_end(item) ? as_outcome(fail_level(attachment_of(writer), 0))
                        : as_outcome(omi_fail_handle(attachment_of(writer), item));
}

enum outcome omi_place_prepare_emptying(struct writer *writer, uint32_t group)
{
    enum outcome outcome = disturb_group(writer, group);
    return outcome == DONE ? lock_parents(writer, group, WILL_FALL) : outcome;
}

enum outcome omi_place_confirm_named(const struct writer *writer, struct place *place)
{
    const struct view *view = writer->view;
    uint32_t number = list_number_of(view, place->group);
    place->list = list_at(view, number);
    return is_live_serial(LOAD(serial_of(view, number)))
               ? DONE
               : as_outcome(omi_fail_handle(view->om, place->item));
}

enum outcome omi_fail_sorted(const struct writer *writer)
{
    return as_outcome(
        FAIL(OMSHM_EINVAL, segment_of(writer),
             "a sorted list finds an item's place itself; give it OMSHM_TAIL as the anchor"));
}

enum outcome omi_find_sorted(struct writer *writer, struct list *list, omshm_item end,
                             uint64_t value, struct place *place, bool *after)
{
    *after = false;
    return end == OMSHM_TAIL ? omi_sorted_place(writer->view, list, value, NULL, place)
                             : omi_fail_sorted(writer);
}

/* The marker that has this label in the group, if it is one. */
static bool find_marker_at(const struct view *view, uint32_t group, uint32_t label,
                           struct place *place)
{
    uint32_t index = label != LABEL_LIMIT
                         ? index_in(view, group, slot_labelled(&groups_of(view)[group], label))
                         : 0;
    uint64_t position = view_has_index(view, index) ? LOAD(&positions_of(view)[index]) : 0;
    *place = place_make(handle_make(index, position), position);
    return position_state(position) == ITEM_GHOST && position_is_at(position, group, label) &&
           is_marker(view, index);
}

enum outcome omi_pass_markers(struct writer *writer, struct place *place, bool may_leave_group)
{
    const struct view *view = writer->view;
    for (uint64_t left = index_count(view); left > 0; left--) {
        uint32_t group = place->group;
        uint32_t label = label_above(&groups_of(view)[group], place->label);
        if (label == LABEL_LIMIT && may_leave_group) {
            group = links_next(LOAD(&links_of(view)[group]));
            label = view_has_group(view, group) ? label_above(&groups_of(view)[group], 0) : label;
        }
        struct place marker;
        if (!find_marker_at(view, group, label, &marker))
            return DONE;
        if (group != place->group) {
            omi_lock_release(writer, 1U << HOLD_FIRST);
            enum outcome outcome = place_lock(writer, &marker);
            if (outcome != DONE || marker.list != place->list)
                return outcome != DONE ? outcome : AGAIN;
        }
        place->group = group;
        place->label = label;
    }
    return omi_place_missing(writer, OMSHM_HEAD);
}
