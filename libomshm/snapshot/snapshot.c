#include "snapshot/snapshot.h"

#include <inttypes.h>

/* ---- Saving ---- */

/* Finds those of the segment's structures that a snapshot with these features has a part of. */
static unsigned find_parts(const omshm *om, uint64_t features,
                           const struct snapshot_part *parts[STRUCTURE_LIMIT])
{
    unsigned count = 0;
    for (unsigned i = 0; i < structure_count(om); i++)
        if (om->structures[i]->snapshot != NULL && om->structures[i]->snapshot->save != NULL &&
            (om->structures[i]->feature & ~features) == 0)
            parts[count++] = om->structures[i]->snapshot;
    return count;
}

omi_status omi_copy_save(const struct copy *copy, int fd)
{
    const omshm *om = copy->view.om;
    struct snapshot_header header = {
        .capacity = quota_limit(om, 0),
        .max_capacity = LOAD(&om->header->max_capacity),
        .features = om->features | om->identity.shape << SNAPSHOT_TREE_SHIFT | copy->marks};
    struct snapshot_writer writer;
    omi_snapshot_writer_open(&writer, name_of(om), fd, header);
    const struct snapshot_part *parts[STRUCTURE_LIMIT];
    unsigned count = find_parts(om, om->features, parts);
    omi_status status = OMSHM_OK;
    for (unsigned i = 0; i < count && status == OMSHM_OK && writer.status == OMSHM_OK; i++)
        status = parts[i]->save(copy, &writer);
    omi_status written = omi_snapshot_writer_close(&writer);
    return status != OMSHM_OK ? status : written;
}

static bool read_chain(void *cursor, void *out, size_t size)
{
    return omi_cursor_read(cursor, out, size);
}

bool omi_write_chain(struct snapshot_writer *writer, struct cursor *cursor, uint64_t size)
{
    return omi_write_bytes(writer, size, read_chain, cursor);
}

/* ---- Restoring ---- */

/* The first reader is open, and the draft has at least the structures that its header names. */
static omi_status restore_parts(omshm *draft, struct snapshot_reader *readers, uint64_t shape,
                                struct restore_plan *plan)
{
    const struct snapshot_part *parts[STRUCTURE_LIMIT];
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
        status = omi_draft_make(draft, &plan->chosen, shape, plan->elements, plan->reserved);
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

omi_status omi_restore(omshm *draft, int fd, const struct structure *const *known, uint64_t shape,
                       struct restore_plan *plan)
{
    uint64_t known_features = 0;
    for (unsigned i = 0; known[i] != NULL; i++)
        known_features |= known[i]->feature;
    struct snapshot_reader readers[STRUCTURE_LIMIT] = {0};
    omi_status status = omi_snapshot_reader_open(&readers[0], name_of(draft), fd, known_features);
    shape = shape != SNAPSHOTS_SHAPE ? shape : snapshot_tree(&readers[0].header);
    if (status == OMSHM_OK)
        status = omi_choose_structures(draft, known,
                                       readers[0].header.features | plan->given.features, shape)
                     ? restore_parts(draft, readers, shape, plan)
                     : omi_fail_snapshot_version(&readers[0]);
    for (unsigned i = 0; i < STRUCTURE_LIMIT; i++)
        omi_snapshot_reader_close(&readers[i]);
    return status;
}

omi_status omi_plan_max_bytes(const struct snapshot_reader *reader, struct restore_plan *plan,
                              uint64_t saved)
{
    uint64_t needed = plan->elements[POOL_CELLS] * CELL_BYTES;
    uint64_t least = reader->header.format < 3 ? max64(needed, CELL_BYTES) : CELL_BYTES;
    if (plan->elements[POOL_CELLS] > MOST_CELLS || (saved != 0 && saved < least))
        return REFUSE(reader, "has more keys and data than its max_bytes allows");
    plan->chosen.max_bytes = plan->given.max_bytes != 0 ? plan->given.max_bytes : saved;
    if (plan->chosen.max_bytes != saved && plan->chosen.max_bytes < needed)
        return FAIL(OMSHM_EFULL, reader->name,
                    "the snapshot's keys and data take %" PRIu64
                    " bytes, and max_bytes is %" PRIu64,
                    needed, plan->chosen.max_bytes);
    return OMSHM_OK;
}
