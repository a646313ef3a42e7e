#include "list/handle.h"

#include "base/error.h"
#include "list/section.h"

#include <inttypes.h>

omi_status omi_fail_handle(const omshm *om, omshm_item item)
{
    if (is_end(item))
        return FAIL(OMSHM_EINVAL, name_of(om), "%s is an end of the list, not an item",
                    item == OMSHM_HEAD ? "OMSHM_HEAD" : "OMSHM_TAIL");
    return FAIL(OMSHM_ESTALE, name_of(om),
                "handle %" PRIu64 " names no item: it was deleted, or never came from this segment",
                item);
}

omi_status omi_fail_outside(const omshm *om, omshm_item end)
{
    return FAIL(OMSHM_EINVAL, name_of(om), "nothing can be %s",
                end == OMSHM_HEAD ? "before OMSHM_HEAD" : "after OMSHM_TAIL");
}

omi_status omi_handle_find(omshm *om, const struct view **view, omshm_item item, bool or_kept,
                           uint64_t *position)
{
    uint64_t index = handle_index(item);
    while (index < ROOM_LIMIT) {
        const struct view *seen = *view;
        if (index < seen->index_count) {
            *position = LOAD(&positions_of(seen)[index]);
            if (generation_of(*position) != generation_of(item) || *position == 0)
                break;
            if (!position_is_live(*position) &&
                !(or_kept && omi_section_keeps(om, seen, item, *position)))
                break;
            if (view_has_group(seen, position_group(*position)))
                return OMSHM_OK;
        }
        if (!view_is_stale(seen, om->header))
            break;
        omi_status status = omi_view_refresh(om);
        if (status != OMSHM_OK)
            return status;
        *view = view_newest(om);
    }
    return omi_fail_handle(om, item);
}
