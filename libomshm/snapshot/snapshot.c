#include "snapshot/snapshot.h"

#include "engine/quiesce.h"
#include "engine/registry.h"

#include <inttypes.h>
#include <sys/mman.h>

#define MARGIN                                                                        \
    4096U /* elements, and a quarter more, for what is added while a copy is prepared \
           */
#define ALIGNED_WORDS 16U /* as a region's struct may need */

/* ---- Copying ---- */

struct copying {
    const struct structure *const *structures;
    struct copy *copy;
    uint64_t rooms[POOL_LIMIT]; /* elements that the copy has memory for */
    bool has_fitted;
};

omi_status omi_copy_allocate(const omshm *om, size_t bytes, struct mapping *memory)
{
    void *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED)
        return FAIL(OMSHM_ENOMEM, name_of(om),
                    "copying it needs %zu bytes of memory in this process", bytes);
    madvise(start, bytes, MADV_HUGEPAGE);
    *memory = (struct mapping){start, bytes};
    return OMSHM_OK;
}

void omi_copy_free(struct copy *copy)
{
    omi_unmap(&copy->memory);
}

/* How many words of a region the copy has, for pools of these sizes. */
static uint64_t words_saved(const struct copying *copying, unsigned region,
                            const uint64_t sizes[POOL_LIMIT])
{
    for (const struct structure *const *each = copying->structures; *each != NULL; each++) {
        const struct region_plan *plan = &(*each)->regions[region];
        if (plan->is_saved)
            return round_up(omi_region_elements(plan,
                                                plan->scale < POOL_LIMIT ? sizes[plan->scale] : 1) *
                                plan->element_bytes,
                            sizeof(word64)) /
                   sizeof(word64);
    }
    return 0;
}

static void measure(const struct view *view, struct view *copy)
{
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        copy->sizes[pool] = pool_end(view, pool);
        copy->lasts[pool] = copy->sizes[pool] - (copy->sizes[pool] != 0);
    }
}

/* Copies every `stride`th word. */
static void copy_regions(const struct copying *copying, const struct view *view, uint64_t stride)
{
    const struct view *copy = &copying->copy->view;
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        const word64 *from = view->regions[region];
        uint64_t *to = copy->regions[region];
        for (uint64_t i = 0, count = words_saved(copying, region, copy->sizes); i < count;
             i += stride)
            to[i] = LOAD(&from[i]);
    }
}

static omi_status allocate(struct copying *copying, const struct view *view)
{
    struct copy *copy = copying->copy;
    copy->view = *view;
    measure(view, &copy->view);
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++)
        copying->rooms[pool] = copy->view.sizes[pool] + copy->view.sizes[pool] / 4 + MARGIN;
    uint64_t words = 1;
    for (unsigned region = 0; region < REGION_LIMIT; region++)
        words += round_up(words_saved(copying, region, copying->rooms), ALIGNED_WORDS);
    omi_status status = omi_copy_allocate(view->om, words * sizeof(word64), &copy->memory);
    if (status != OMSHM_OK)
        return status;
    uint64_t *next = (void *)copy->memory.start;
    for (unsigned region = 0; region < REGION_LIMIT; region++) {
        copy->view.regions[region] = next;
        next += round_up(words_saved(copying, region, copying->rooms), ALIGNED_WORDS);
    }
    /* One word of each page, so that most page faults are taken before the gate is closed. */
    copy_regions(copying, view, view->om->geometry.page_bytes / sizeof(word64));
    return OMSHM_OK;
}

static omi_status copy_if_it_fits(const struct view *view, void *argument)
{
    struct copying *copying = argument;
    struct copy *copy = copying->copy;
    const struct header *header = view->om->header;
    measure(view, &copy->view);
    copy->capacity = quota_limit(view->om, 0);
    copy->max_capacity = LOAD(&header->max_capacity);
    copy->max_bytes = LOAD(&header->max_bytes);
    copying->has_fitted = true;
    for (unsigned pool = 0; pool < POOL_LIMIT; pool++) {
        if (LOAD(&header->pools[pool].fresh) - 1 >= max64(view->sizes[pool], 1))
            return FAIL(OMSHM_ECORRUPT, name_of(view->om), "its header is damaged (I6)");
        copy->charged[pool] = omi_quota_used(view, pool);
        copying->has_fitted &= copy->view.sizes[pool] <= copying->rooms[pool];
    }
    if (copy->max_bytes != 0) /* elements that were put back may have exceeded it */
        copy->max_bytes = max64(copy->max_bytes, copy->charged[POOL_CELLS] * CELL_BYTES);
    for (const struct structure *const *each = copying->structures; *each != NULL; each++)
        if ((*each)->snapshot != NULL && (*each)->snapshot->note != NULL)
            (*each)->snapshot->note(view, copy);
    if (copying->has_fitted && !copy->is_untimely)
        copy_regions(copying, view, 1);
    return copy->is_untimely ? OMSHM_EBUSY : OMSHM_OK;
}

omi_status omi_copy_take(omshm *om, const struct structure *const *structures, struct copy *copy)
{
    *copy = (struct copy){.marks = 0};
    omi_status status = omi_views_verify(om);
    for (struct copying copying = {structures, copy, {0}, false};
         status == OMSHM_OK && !copying.has_fitted;) {
        omi_copy_free(copy);
        status = omi_view_refresh(om);
        if (status == OMSHM_OK) {
            status = allocate(&copying, view_enter(om));
            view_leave();
        }
        if (status == OMSHM_OK)
            status = omi_quiesce(om, copy_if_it_fits, &copying);
    }
    if (status != OMSHM_OK)
        omi_copy_free(copy);
    return status;
}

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
        .capacity = copy->capacity,
        .max_capacity = copy->max_capacity,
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
        status = omi_draft_make(draft, &plan->chosen, shape, plan->elements);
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
    if (plan->elements[POOL_CELLS] > MOST_CELLS ||
        (saved != 0 && saved < max64(needed, CELL_BYTES)))
        return REFUSE(reader, "has more keys and data than its max_bytes allows");
    plan->chosen.max_bytes = plan->given.max_bytes != 0 ? plan->given.max_bytes : saved;
    if (plan->chosen.max_bytes != 0 && plan->chosen.max_bytes < needed)
        return FAIL(OMSHM_EFULL, reader->name,
                    "the snapshot's keys and data take %" PRIu64
                    " bytes, and max_bytes is %" PRIu64,
                    needed, plan->chosen.max_bytes);
    return OMSHM_OK;
}
