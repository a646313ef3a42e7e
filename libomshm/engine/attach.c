#include "engine/attach.h"

#include "base/error.h"
#include "engine/fork.h"
#include "engine/recover.h"
#include "engine/registry.h"
#include "engine/structure.h"
#include "segment/liveness.h"
#include "segment/mapping.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

static omi_status open_or_create(omshm *om, const struct blueprint *blueprint, struct stat *found)
{
    omi_status status = om->flags & OMSHM_EXCL ? OMSHM_ENOENT : omi_object_open(&om->object, found);
    while (status == OMSHM_ENOENT && (om->flags & OMSHM_CREATE)) {
        status = omi_create(name_of(om), om->flags, blueprint);
        if (status == OMSHM_OK || (status == OMSHM_EEXIST && !(om->flags & OMSHM_EXCL)))
            status = omi_object_open(&om->object, found);
    }
    /* Anyone can take a name first. Only a program that merely attaches expects a stranger's. */
    if (status == OMSHM_OK && (om->flags & OMSHM_CREATE) && (found->st_mode & S_IWOTH) &&
        found->st_uid != geteuid())
        return FAIL(OMSHM_EACCES, name_of(om),
                    "it belongs to user %u and everyone may write to it, so it may have been "
                    "planted; remove it, or attach without OMSHM_CREATE if you trust it",
                    (unsigned)found->st_uid);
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
    omi_choose_structures(om, known, om->identity.required_features);
    return omi_identity_verify(&om->identity, om->features, om->regions, name_of(om));
}

static omi_status attach(omshm *om, const struct blueprint *blueprint)
{
    struct stat found;
    omi_status status = open_or_create(om, blueprint, &found);
    if (status == OMSHM_OK)
        status = read_identity(om, blueprint->known);
    if (status == OMSHM_OK)
        status = omi_base_map(om);
    if (status == OMSHM_OK)
        status = omi_view_refresh(om);
    if (status != OMSHM_OK)
        return status;
    omi_process_lock();
    status = omi_token_take(om);
    if (status == OMSHM_OK)
        omi_attachments_add(om);
    omi_process_unlock();
    return status == OMSHM_OK && om->object.writable ? omi_reap(om, REAP_UPDATERS) : status;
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
    /* liburcu aborts if it cannot map its table, so let it do that before the segment is mapped. */
    urcu_bp_register_thread();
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

void omi_detach(omshm *om)
{
    int saved = errno;
    omi_process_lock();
    omi_attachments_remove(om);
    omi_unregister_writers(om);
    omi_token_drop(om);
    omi_process_unlock();
    omi_views_close(om);
    omi_object_close(&om->object);
    free(om);
    errno = saved;
}
