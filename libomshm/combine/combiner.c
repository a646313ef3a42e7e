#include "combine/combiner.h"

#include "engine/audit.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "snapshot/part.h"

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

/*
 * A read-only saver cannot keep updates out. But if none is under way at one instant while no call
 * is, each has made all of its calls or none. A repair marks the structure before it ends an
 * update.
 */
static bool measure(const struct view *view, struct copy *copy)
{
    const struct combiner *combiner = combiner_of(view);
    bool is_updating = LOAD(&combiner->applying) != 0;
    bool is_abandoned = LOAD(&combiner->abandoned) != 0;
    copy->marks = is_abandoned ? SNAPSHOT_ABANDONED : 0;
    copy->is_untimely = is_updating && !is_abandoned && !view->om->object.writable &&
                        !omi_thread_is_combining(view->om);
    return true;
}

static void restore_marks(const struct view *view, uint64_t features)
{
    STORE(&combiner_of(view)->abandoned, (features & SNAPSHOT_ABANDONED) != 0);
}

static const struct snapshot_part part = {.measure = measure, .restore_marks = restore_marks};

/* clang-format off */
const struct structure omi_combiner = {
    .feature = OMSHM_COMBINER,
    .regions = {[REGION_COMBINER] = {.shape = {sizeof(struct combiner), 0, 1, SCALE_INDICES}}},
    .repair = repair,
    .check = check,
    .snapshot = &part,
};
/* clang-format on */
