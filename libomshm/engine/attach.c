#include "engine/attach.h"

#include "base/error.h"
#include "base/shield.h"
#include "engine/fork.h"
#include "engine/lock.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "engine/slot.h"
#include "engine/structure.h"
#include "segment/liveness.h"
#include "segment/mapping.h"
#include "segment/options.h"
#include "segment/trust.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static omi_status open_or_create(omshm *om, const struct blueprint *blueprint, struct stat *found)
{
    omi_status status = om->flags & OMSHM_EXCL ? OMSHM_ENOENT : omi_object_open(&om->object, found);
    while (status == OMSHM_ENOENT && (om->flags & OMSHM_CREATE)) {
        status = omi_create(name_of(om), om->flags, blueprint);
        if (status == OMSHM_OK || (status == OMSHM_EEXIST && !(om->flags & OMSHM_EXCL)))
            status = omi_object_open(&om->object, found);
    }
    if (status == OMSHM_OK && (om->flags & OMSHM_CREATE))
        status = omi_expect_trusted(&om->object, found, &blueprint->options);
    return status;
}

static omi_status read_identity(omshm *om, const struct structure *const *known)
{
    ssize_t got = omi_read_at(om->object.fd, &om->identity, sizeof om->identity, 0);
    if (got < 0)
        return fail_errno(name_of(om), "read its header");
    if ((size_t)got < sizeof om->identity)
        return FAIL(OMSHM_ECORRUPT, name_of(om),
                    "the object has only %zd bytes: it is truncated, or not an omshm segment", got);
    omi_choose_structures(om, known, om->identity.required_features, om->identity.tree);
    return omi_identity_verify(&om->identity, om->features, om->regions, name_of(om));
}

static omi_status attach(omshm *om, const struct blueprint *blueprint)
{
    struct stat found;
    omi_status status = open_or_create(om, blueprint, &found);
    if (status == OMSHM_OK)
        status = read_identity(om, blueprint->known);
    if (status == OMSHM_OK && (blueprint->features & ~om->features & ALL_FEATURES) != 0)
        status = omi_fail_feature(om, blueprint->features);
    if (status == OMSHM_OK)
        status = omi_base_map(om, om);
    if (status == OMSHM_OK)
        status = omi_view_refresh_eagerly(om);
    if (status != OMSHM_OK)
        return status;
    omi_process_lock();
    status = omi_token_take(om);
    if (status == OMSHM_OK)
        omi_attachments_add(om);
    omi_process_unlock();
    if (status == OMSHM_OK && om->object.writable)
        status = omi_reap(om, REAP_UPDATERS);
    if (status == OMSHM_OK)
        omi_see_legacy_out(om);
    return status;
}

omi_status omi_attach(const char *name, unsigned flags, const struct blueprint *blueprint,
                      omshm **om)
{
    omi_status status = omi_install_handlers();
    if (status != OMSHM_OK)
        return status;
    omshm *made = calloc(1, sizeof *made);
    if (made == NULL)
        return fail_errno(NULL, "allocate an attachment");
    made->flags = flags;
    made->lock_timeout_ms = blueprint->options.lock_timeout_ms;
    status = omi_object_init(&made->object, name, !(flags & OMSHM_READONLY));
    if (status == OMSHM_OK)
        status = attach(made, blueprint);
    if (status == OMSHM_OK)
        *om = made;
    else
        omi_detach(made);
    return status;
}

static bool leave_slots(omshm *om, omshm *twin)
{
    bool all_idle = true;
    uint32_t grower = lock_owner(LOAD(&twin->header->grow_lock));
    for (uint32_t i = 0; i < slots_used(twin); i++) {
        if (LOAD(&twin->slots[i].owner) != om->token)
            continue;
        if (i + 1 == grower) /* no fence stops it from cutting the object, so it must seem alive */
            om->token_pin = NULL;
        all_idle &= i + 1 != grower && omi_slot_leave(twin, &twin->slots[i]);
    }
    return all_idle;
}

/*
 * Other threads may be in calls, so their slots are looked at only behind the fence, through a
 * second mapping. Without one they are left as if by a death. False if any may be in mid-turn.
 */
static bool fence_off_other_threads(omshm *om)
{
    omshm twin = {.token = om->token, .legacy_serial = om->legacy_serial};
    bool is_mapped = omi_base_map(om, &twin) == OMSHM_OK;
    omi_views_fence(om);
    if (!is_mapped)
        return false;
    bool all_idle = leave_slots(om, &twin);
    munmap(twin.header, omi_base_bytes(&om->identity));
    return all_idle;
}

static void free_attachment(omshm *om)
{
    omi_process_lock();
    if (om->header != NULL && omi_hand_fence_to_writers((struct mapping){
                                  (char *)om->header, omi_base_bytes(&om->identity)}))
        om->header = NULL;
    omi_free_retired_writers();
    omi_process_unlock();
    omi_views_close(om);
    free(om->hints);
    free(om);
}

/*
 * The segment is put right first, with nothing that could hang inside a signal handler. The token
 * ends only when no thread can store to the segment any more. If a turn was cut short, what it may
 * still point to is never freed.
 */
void omi_detach(omshm *om)
{
    int saved = errno;
    struct shield shield = omi_shield_up();
    omi_process_lock();
    omi_attachments_remove(om);
    struct leavers leavers = omi_retire_writers(om);
    omi_process_unlock();
    bool all_idle = !leavers.in_mid_turn;
    if (leavers.of_other_threads)
        all_idle &= fence_off_other_threads(om);
    else
        omi_views_fence(om);
    omi_token_drop(om);
    if (all_idle) {
        omi_object_close(&om->object);
        free_attachment(om);
    } else {
        omi_object_abandon(&om->object);
    }
    omi_shield_down(&shield);
    errno = saved;
}
