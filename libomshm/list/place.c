#include "list/place.h"

enum outcome omi_place_missing(const struct writer *writer, omshm_item item)
{
    if (view_is_stale(writer->view, writer->header))
        return STALE_VIEW;
    return is_end(item) ? as_outcome(fail_ring(writer))
                        : as_outcome(omi_fail_handle(attachment_of(writer), item));
}
