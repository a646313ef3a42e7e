#include "list/place.h"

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
