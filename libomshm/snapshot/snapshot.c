#include "snapshot/snapshot.h"

#include "engine/draft.h"
#include "engine/structure.h"
#include "segment/options.h"
#include "snapshot/part.h"

#include <stdlib.h>

static omi_status verify_descriptor(const omshm *om, int fd)
{
    return fd >= 0 ? OMSHM_OK : FAIL(OMSHM_EINVAL, name_of(om), "%d is not a file descriptor", fd);
}

static omi_status write_parts(const omshm *om, const struct copy *copy, int fd)
{
    struct snapshot_writer writer = {
        .block = malloc(sizeof *writer.block), .name = name_of(om), .fd = fd};
    omi_status status =
        writer.block != NULL ? OMSHM_OK : fail_errno(name_of(om), "allocate a buffer");
    for (unsigned i = 0; i < structure_count(om) && status == OMSHM_OK; i++)
        status = om->structures[i]->snapshot->save(copy, &writer);
    free(writer.block);
    return status;
}

omi_status omi_save(omshm *om, int fd)
{
    struct copy copy;
    omi_status status = verify_descriptor(om, fd);
    if (status == OMSHM_OK)
        status = omi_copy_take(om, om->structures, &copy);
    if (status != OMSHM_OK)
        return status;
    status = write_parts(om, &copy, fd);
    omi_copy_free(&copy);
    return status;
}

static omi_status restore_parts(omshm *draft, int fd, struct restore_plan *plan)
{
    struct snapshot_reader readers[MOST_STRUCTURES] = {0};
    unsigned parts = structure_count(draft);
    omi_status status = OMSHM_OK;
    for (unsigned i = 0; i < parts && status == OMSHM_OK; i++) {
        status = omi_snapshot_reader_open(&readers[i], name_of(draft), fd, i == parts - 1);
        if (status == OMSHM_OK)
            status = draft->structures[i]->snapshot->verify(&readers[i], plan);
    }
    if (status == OMSHM_OK)
        status = omi_draft_make(draft, &plan->chosen, plan->retired);
    for (unsigned i = 0; i < parts && status == OMSHM_OK; i++) {
        status = omi_snapshot_reader_rewind(&readers[i]);
        if (status == OMSHM_OK)
            status = draft->structures[i]->snapshot->restore(&readers[i], view_newest(draft));
    }
    for (unsigned i = 0; i < parts; i++)
        omi_snapshot_reader_close(&readers[i]);
    return status;
}

omi_status omi_restore(const char *name, int fd, const omshm_options *options,
                       const struct structure *const *structures)
{
    omshm draft;
    struct restore_plan plan = {0};
    omi_status status = omi_attachment_init(&draft, name, 0, structures);
    if (status == OMSHM_OK)
        status = omi_options_read(options, &plan.given);
    plan.chosen = plan.given;
    omi_options_complete(&plan.chosen);
    if (status == OMSHM_OK)
        status = verify_descriptor(&draft, fd);
    if (status == OMSHM_OK)
        status = omi_object_expect_absent(&draft.object);
    if (status == OMSHM_OK)
        status = restore_parts(&draft, fd, &plan);
    if (status == OMSHM_OK)
        status = omi_object_publish(&draft.object);
    omi_draft_close(&draft);
    return status;
}
