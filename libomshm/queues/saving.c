/* Writing the queues' part of a snapshot. A copy is made to look like a view, and read as one. */
#include "queues/batch.h"
#include "queues/bonds.h"
#include "queues/names.h"
#include "queues/snapshot.h"
#include "queues/walk.h"
#include "segment/mapping.h"

struct saving {
    struct lane_walk walk;
    struct view view;
    uint32_t end; /* of the heads that have been handed out */
    struct snapshot_writer *writer;
    uint64_t work; /* members and cells met, which damage could make endless */
};

bool omi_queues_measure(const struct view *view, struct copy *copy)
{
    uint64_t fresh = LOAD(&queues_of(view)->fresh);
    copy->arrays[REGION_LANES].count = copy->arrays[REGION_HEADS].count = fresh > 1 ? fresh : 0;
    copy->arrays[REGION_QUEUES].count = 1;
    measure_cells(view, copy);
    return fresh != 0;
}

static bool write_bytes(struct saving *saving, uint32_t cell, uint32_t offset, uint64_t size)
{
    struct cursor cursor = cursor_at(&saving->view, cell, offset);

    saving->work += cells_for(size);
    return saving->work <= UINT64_C(2) * saving->view.cell_count &&
           omi_write_chain(saving->writer, &cursor, size);
}

static bool write_element(struct lane_walk *walk, omshm_element element)
{
    struct saving *saving = (struct saving *)walk;
    if (!walk->stacks.has_bodies) {
        omi_write_unit(saving->writer, element.priority, element.value);
        return true;
    }
    const struct body *body = body_of(&walk->stacks, element);
    omi_write_unit(saving->writer, element.priority, body->stamp);
    omi_write_unit(saving->writer, body->size, 0);
    return !walk->stacks.strayed && body->size <= OMSHM_DATA_MAX &&
           write_bytes(saving, pair_low(element.value), sizeof *body, body->size);
}

/* With the same lane of all its members, so that a restored queue has nothing to absorb. */
static bool write_lane(struct saving *saving, struct root root, unsigned lane)
{
    const struct head *heads = heads_of(&saving->view);
    struct lane *lanes = lanes_of(&saving->view) + lane;
    uint64_t count = 0;
    for (uint32_t member = root.index; member != 0;
         member = entry_next(LOAD(&heads[member].entry))) {
        if (member + root.width > saving->end ||
            ++saving->work > UINT64_C(2) * saving->view.cell_count)
            return false;
        count += LOAD(&lanes[member].state) >> COUNT_SHIFT;
    }
    omi_write_unit(saving->writer, count, 0);
    saving->writer->header.items += count;
    if (root.kind == QUEUE_COMBINING)
        return omi_batch_settle_copy(&saving->view, &lanes[root.index]) &&
               omi_walk_triples(&saving->walk, &lanes[root.index], true) &&
               saving->walk.count == count;
    for (uint32_t member = root.index; member != 0; member = entry_next(LOAD(&heads[member].entry)))
        if (!omi_walk_lane(&saving->walk, &lanes[member]))
            return false;
    return true;
}

/* A doomed member is saved as the free run that it is about to be. */
static bool write_run(struct saving *saving, uint32_t index)
{
    const struct view *view = &saving->view;
    const struct head *head = &heads_of(view)[index];
    uint64_t entry = LOAD(&head->entry);
    struct saved_run run = {handle_make(index, entry), entry_width(entry), 0, BOND_FREE, 0};
    struct name_place name;
    struct root root;
    if (generation_of(entry) == 0 || find_root(view, run.handle, &root) != DONE) {
        uint32_t next =
            generation_of(entry) != 0 ? generation_of(entry) + 1 : generation_of(LOAD(&head->bond));
        omi_write_unit(saving->writer, handle_make(index, next <= LAST_GENERATION ? next : 0),
                       saved_run_pack(run));
        return true;
    }
    if (omi_name_of_queue(view, run.handle, &name) != DONE ||
        (LOAD(&head->hash) != 0 && name.cell == 0))
        return false;
    run.kind = root.kind;
    run.bond = root.index == index ? BOND_ROOT : BOND_CHILD;
    run.name_size = name.cell != 0 ? LOAD(&name_at(view, name.cell)->size) : 0;
    omi_write_unit(saving->writer, run.handle, saved_run_pack(run));
    if (run.bond == BOND_CHILD)
        omi_write_unit(saving->writer, handle_of(root), 0);
    bool is_sound = run.name_size <= OMSHM_QUEUE_NAME_MAX &&
                    write_bytes(saving, name.cell, sizeof(struct name), run.name_size);
    saving->walk.stacks = stacks_of(view, root.kind);
    for (unsigned lane = 0; is_sound && run.bond == BOND_ROOT && lane < root.width; lane++)
        is_sound = write_lane(saving, root, lane);
    return is_sound;
}

static bool write_runs(void *context)
{
    struct saving *saving = context;
    const struct view *view = &saving->view;
    saving->work = 0;
    omi_write_unit(saving->writer, view->om->identity.max_bytes, LOAD(&queues_of(view)->stamps));
    for (uint32_t index = 1; index < saving->end;) {
        if (!write_run(saving, index))
            return false;
        index += 1U << run_order(entry_width(LOAD(&heads_of(view)[index].entry)));
    }
    return true;
}

/* As much of an attachment as a view needs. It is too large for a small stack. */
struct stand_in {
    struct header header;
    omshm om;
};

static omi_status save_as(struct stand_in *stand_in, const struct copy *copy,
                          struct snapshot_writer *writer)
{
    uint64_t cells = copy->arrays[REGION_CELLS].count;
    uint64_t lanes = copy->arrays[REGION_LANES].count;
    atomic_init(&stand_in->header.cells, cells);
    atomic_init(&stand_in->header.lanes, lanes);
    stand_in->om.header = &stand_in->header;
    stand_in->om.identity = copy->om->identity;
    stand_in->om.identity.max_bytes = copy->max_bytes;
    struct saving saving = {
        .walk.element = write_element,
        .view = {.om = &stand_in->om, .cell_count = (uint32_t)max64(cells, lanes)},
        .end = (uint32_t)lanes};
    for (unsigned region = 0; region < REGION_TABLE; region++)
        saving.view.arrays[region].start = copy->arrays[region].words;
    saving.writer = writer;
    return omi_part_write(writer, write_runs, &saving)
               ? OMSHM_OK
               : FAIL(OMSHM_ECORRUPT, name_of(copy->om), "a queue is damaged; a check says how");
}

omi_status omi_queues_save(const struct copy *copy, struct snapshot_writer *writer)
{
    struct mapping memory;
    omi_status status = omi_copy_allocate(copy->om, sizeof(struct stand_in), &memory);
    if (status != OMSHM_OK)
        return status;
    status = save_as((void *)memory.start, copy, writer);
    omi_unmap(&memory);
    return status;
}
