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
