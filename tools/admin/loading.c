#include "loading.h"

#include "admin.h"
#include "table.h"

#include <inttypes.h>

void expect_room_for(omshm *om, size_t count)
{
    uint64_t needed = length_of(om) + count;
    uint64_t limit = describe_list(om).max_capacity;
    if (count != 0 && needed > limit)
        die("room for %" PRIu64 " items is needed and the list's max_capacity is %" PRIu64 NOTHING,
            needed, limit);
}

void take_back(omshm *om, const omshm_item *items, size_t count)
{
    char *cause = copy_of_text(omshm_errmsg());
    size_t kept = 0;
    while (count > 0)
        kept += omshm_delete(om, items[--count]) != OMSHM_OK;
    if (kept == 0)
        die("%s" NOTHING, cause);
    die("%s; the loaded items were deleted again, but for %zu that others had taken", cause, kept);
}
