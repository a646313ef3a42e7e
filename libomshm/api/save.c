/* Saving and restoring snapshots. */
#include "api/open.h"
#include "combine/combine.h"
#include "list/list.h"
#include "segment/object.h"
#include "snapshot/snapshot.h"

#include <unistd.h>

static omi_status verify_descriptor(const omshm *om, int fd)
{
    return fd >= 0 ? OMSHM_OK : FAIL(OMSHM_EINVAL, name_of(om), "%d is not a file descriptor", fd);
}

int omshm_save(omshm *om, int fd)
{
    struct copy *copy;
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK || (status = verify_descriptor(om, fd)) != OMSHM_OK)
        return status;
    /* One update of the combiner may make many calls, and a snapshot has all of them or none. */
    struct copy_request request = {.structures = om->structures, .around = omi_between_updates};
    if ((status = omi_copy_take(om, &request, &copy)) != OMSHM_OK)
        return status;
    status = omi_copy_save(copy, fd);
    omi_copy_free(copy);
    return status;
}

/* Otherwise its first users would, so a failure does not matter. */
static NOINLINE void trim_restored(const char *name)
{
    omshm *om;
    if (omshm_open(name, 0, NULL, &om) == OMSHM_OK)
        omshm_trim(om);
    omshm_close(om);
}

int omshm_restore(const char *name, int fd, const omshm_options *options)
{
    omshm draft = {.flags = 0};
    struct restore_plan plan = {0};
    omi_status status = omi_object_init(&draft.object, name, true);
    if (status == OMSHM_OK)
        status = omi_options_read(options, &plan.given);
    plan.chosen = plan.given;
    plan.reserved = plan.given.capacity;
    omi_options_complete(&plan.chosen);
    if (status == OMSHM_OK)
        status = verify_descriptor(&draft, fd);
    if (status == OMSHM_OK)
        status = omi_object_expect_absent(&draft.object);
    if (status == OMSHM_OK)
        status = omi_restore(
            &draft, fd, omi_structures,
            plan.given.tree_shape != 0 ? omi_shape_word(&plan.given) : SNAPSHOTS_SHAPE, &plan);
    if (status == OMSHM_OK && plan.given.has_owner &&
        fchown(draft.object.fd, plan.given.owner, (gid_t)-1) != 0)
        status = fail_errno(name_of(&draft), "give it to that owner");
    if (status == OMSHM_OK)
        status = omi_object_publish(&draft.object);
    omi_draft_close(&draft);
    if (status == OMSHM_OK && plan.is_sparse)
        trim_restored(name);
    return status;
}
