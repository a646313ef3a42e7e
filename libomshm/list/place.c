#include "list/place.h"

int omi_place_missing(const struct writer *writer, omshm_item item)
{
    if (view_is_stale(writer->view, writer->header))
        return STALE_VIEW;
    return is_end(item) ? fail_ring(writer) : omi_fail_handle(attachment_of(writer), item);
}
