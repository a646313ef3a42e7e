#include "combine/combiner.h"

#include "engine/audit.h"
#include "engine/recover.h"

/* Another's update is over once it has its reply. */
static omi_status repair(struct writer *heir)
{
    struct combiner *combiner = combiner_of(heir->view);
    inherit_combiner_lock(heir);
    if (!lock_is_held(heir, HOLD_COMBINER))
        return OMSHM_OK;
    uint32_t client = LOAD(&combiner->applying);
    if (client > SLOT_COUNT)
        return omi_fail_repair(heir);
    bool is_anothers = client != 0 && client != heir->owner;
    bool is_broken = is_anothers && is_in_hands_of(request_of(heir->view, client), heir->owner);
    if (is_broken || client == heir->owner)
        STORE(&combiner->abandoned, 1);
    if (is_broken)
        omi_hand_back(heir, client, REQUEST_BROKEN);
    STORE(&combiner->applying, 0);
    recall_all(&combiner->station);
    return OMSHM_OK;
}

/* Its calls go on meanwhile. */
static omi_status check(const struct view *view, struct tally *cells)
{
    (void)cells;
    const struct combiner *combiner = combiner_of(view);
    uint32_t lock = LOAD(&combiner->station.lock);
    if (LOAD(&combiner->abandoned) > 1 ||
        (LOAD(&combiner->applying) != 0 && lock_owner(lock) == 0 &&
         LOAD(&combiner->station.lock) == lock))
        return FAULT(view->om, "I19", "%s", "the combiner is damaged");
    return omi_audit_header_lock(view->om, &combiner->station.lock);
}

/* clang-format off */
const struct structure omi_combiner = {
    .feature = OMSHM_COMBINER,
    .regions = {[REGION_COMBINER] = {.shape = {sizeof(struct combiner), 0, 1, SCALE_INDICES}}},
    .repair = repair,
    .check = check,
};
/* clang-format on */
