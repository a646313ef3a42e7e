#include "snapshot/snapshot.h"

#include "engine/draft.h"
#include "engine/structure.h"
#include "segment/creation.h"
#include "segment/options.h"
#include "snapshot/part.h"

#include <stdlib.h>
#include <unistd.h>

static omi_status verify_descriptor(const omshm *om, int fd)
{
    return fd >= 0 ? OMSHM_OK : FAIL(OMSHM_EINVAL, name_of(om), "%d is not a file descriptor", fd);
}

/* Finds those of the segment's structures that a snapshot with these features has a part of. */
static unsigned find_parts(const omshm *om, uint64_t features,
                           const struct snapshot_part *parts[MOST_STRUCTURES])
{
    unsigned count = 0;
    for (unsigned i = 0; i < structure_count(om); i++)
        if (om->structures[i]->snapshot != NULL && om->structures[i]->snapshot->save != NULL &&
            (om->structures[i]->feature & ~features) == 0)
            parts[count++] = om->structures[i]->snapshot;
    return count;
}

static omi_status write_parts(const omshm *om, const struct copy *copy, int fd)
{
    uint64_t features =
        (om->features & ~FEATURE_TREE) | om->identity.tree << SNAPSHOT_TREE_SHIFT | copy->marks;
    struct snapshot_writer writer;
    omi_snapshot_writer_open(&writer, name_of(om), fd,
                             (struct snapshot_header){.capacity = copy->capacity,
                                                      .max_capacity = om->identity.max_capacity,
                                                      .features = features});
    const struct snapshot_part *parts[MOST_STRUCTURES];
    unsigned count = find_parts(om, om->features, parts);
    omi_status status = OMSHM_OK;
    for (unsigned i = 0; i < count && status == OMSHM_OK && writer.status == OMSHM_OK; i++)
        status = parts[i]->save(copy, &writer);
    omi_status written = omi_snapshot_writer_close(&writer);
    return status != OMSHM_OK ? status : written;
}

omi_status omi_save(omshm *om, int fd, omi_status (*take)(omshm *om, struct copy *copy))
{
    struct copy copy;
    omi_status status = verify_descriptor(om, fd);
    if (status == OMSHM_OK)
        status = take(om, &copy);
    if (status != OMSHM_OK)
        return status;
    status = write_parts(om, &copy, fd);
    omi_copy_free(&copy);
    return status;
}

/* The first reader is open, and the draft has at least the structures that its header names. */
static omi_status restore_parts(omshm *draft, struct snapshot_reader *readers,
                                struct restore_plan *plan)
{
    const struct snapshot_part *parts[MOST_STRUCTURES];
    unsigned count = find_parts(draft, readers[0].header.features, parts);
    omi_status status = OMSHM_OK;
    for (unsigned i = 0; i < count && status == OMSHM_OK; i++) {
        if (i > 0)
            status = omi_snapshot_reader_open(&readers[i], name_of(draft), readers[0].fd,
                                              draft->features);
        if (status == OMSHM_OK)
            status = omi_snapshot_reader_begin(&readers[i], i == count - 1);
        if (status == OMSHM_OK)
            status = parts[i]->verify(&readers[i], plan);
    }
    if (status == OMSHM_OK)
        status = omi_draft_make(draft, &plan->chosen, plan->needs);
    for (unsigned i = 0; i < count && status == OMSHM_OK; i++) {
        status = omi_snapshot_reader_rewind(&readers[i]);
        if (status == OMSHM_OK)
            status = parts[i]->restore(&readers[i], view_newest(draft));
    }
    for (unsigned i = 0; i < structure_count(draft) && status == OMSHM_OK; i++) {
        const struct snapshot_part *part = draft->structures[i]->snapshot;
        if (part != NULL && part->restore_marks != NULL)
            part->restore_marks(view_newest(draft), readers[0].header.features);
    }
    return status;
}

static omi_status restore_into(omshm *draft, int fd, const struct structure *const *known,
                               struct restore_plan *plan)
{
    uint64_t known_features = 0;
    for (unsigned i = 0; known[i] != NULL; i++)
        known_features |= known[i]->feature;
    struct snapshot_reader readers[MOST_STRUCTURES] = {0};
    omi_status status = omi_snapshot_reader_open(&readers[0], name_of(draft), fd, known_features);
    if (status == OMSHM_OK &&
        !omi_shape_read(snapshot_tree(&readers[0].header), &(struct shape){0}))
        status = omi_fail_snapshot_version(&readers[0]);
    if (status == OMSHM_OK) {
        if (plan->given.tree_shape == 0)
            omi_shape_options(snapshot_tree(&readers[0].header), &plan->chosen);
        omi_choose_structures(draft, known, readers[0].header.features | plan->given.features,
                              omi_shape_word(&plan->chosen));
        status = restore_parts(draft, readers, plan);
    }
    for (unsigned i = 0; i < MOST_STRUCTURES; i++)
        omi_snapshot_reader_close(&readers[i]);
    return status;
}

omi_status omi_restore(const char *name, int fd, const omshm_options *options,
                       const struct structure *const *known)
{
    omshm draft = {.flags = 0};
    struct restore_plan plan = {0};
    omi_status status = omi_object_init(&draft.object, name, true);
    if (status == OMSHM_OK)
        status = omi_options_read(options, &plan.given);
    plan.chosen = plan.given;
    omi_options_complete(&plan.chosen);
    if (status == OMSHM_OK)
        status = verify_descriptor(&draft, fd);
    if (status == OMSHM_OK)
        status = omi_object_expect_absent(&draft.object);
    if (status == OMSHM_OK)
        status = restore_into(&draft, fd, known, &plan);
    if (status == OMSHM_OK && plan.given.has_owner &&
        fchown(draft.object.fd, plan.given.owner, (gid_t)-1) != 0)
        status = fail_errno(name_of(&draft), "give it to that owner");
    if (status == OMSHM_OK)
        status = omi_object_publish(&draft.object);
    omi_draft_close(&draft);
    return status;
}
