#include "list/list.h"

#include "list/arrays.h"
#include "list/building.h"
#include "list/check.h"
#include "list/group.h"
#include "list/repair.h"
#include "list/snapshot.h"

/* One empty group, in the middle of the labels. */
static void create(const struct view *view, const omshm_options *options)
{
    (void)options;
    omi_build_levels(view, 1);
    STORE(&groups_of(view)[1].occupancy, occupancy_make(0, 0, NO_HINT));
}

static omi_status check(const struct view *view, struct tally *cells)
{
    (void)cells;
    return omi_list_check(view);
}

static const struct snapshot_part snapshot_part = {
    .measure = omi_list_measure,
    .save = omi_list_save,
    .verify = omi_list_verify,
    .restore = omi_list_restore,
};

/* clang-format off */
const struct structure omi_list = {
    .regions = {
        [REGION_POSITIONS] = {.shape = PER_INDEX(word64), .kept_until_close = true,
                              .journaled = true},
        [REGION_LABELS] = {.shape = PER_GROUP(word64), .kept_until_close = true},
        [REGION_VALUES] = {.shape = PER_INDEX(word64)},
        [REGION_AUX] = {.shape = PER_INDEX(word64), .journaled = true},
        [REGION_LINKS] = {.shape = PER_GROUP(word64), .journaled = true},
        [REGION_GROUPS] = {.shape = PER_GROUP(struct group)},
    },
    .create = create,
    .repair = omi_list_repair,
    .check = check,
    .snapshot = &snapshot_part,
};
/* clang-format on */
