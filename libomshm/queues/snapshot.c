#include "queues/snapshot.h"

#include "memory/bytes.h"
#include "queues/bonds.h"
#include "queues/combining/batch.h"
#include "queues/combining/serving.h"
#include "queues/handles.h"
#include "queues/heap.h"
#include "queues/walk.h"
#include "segment/view.h"

#include <inttypes.h>
#include <string.h>

/* ---- Saving ---- */

struct saving {
    struct lane_walk walk;
    struct view view;
    uint64_t max_bytes;
    uint32_t end; /* of the heads that have been handed out */
    struct snapshot_writer *writer;
    uint64_t work; /* members and cells met, which damage could make endless */
};

static uint64_t most_work(const struct view *view)
{
    return 2 * ((uint64_t)cells_within(view) + lanes_within(view));
}

static bool write_bytes(struct saving *saving, uint32_t cell, uint32_t offset, uint64_t size)
{
    struct cursor cursor = {&saving->view, cell, offset};

    saving->work += cells_for(size);
    return saving->work <= most_work(&saving->view) &&
           omi_write_chain(saving->writer, &cursor, size);
}

static bool write_element(struct lane_walk *walk, omshm_element element)
{
    struct saving *saving = (struct saving *)walk;
    if (!walk->arena.has_bodies) {
        omi_write_unit(saving->writer, element.priority, element.value);
        return true;
    }
    struct blob blob = blob_open(&saving->view, pair_low(element.value));
    omi_write_unit(saving->writer, element.priority, body_of(&walk->arena, element)->stamp);
    omi_write_unit(saving->writer, blob.sizes.data, 0);
    return !walk->arena.strayed && !blob.strayed && blob.sizes.key == sizeof(uint64_t) &&
           write_bytes(saving, blob.cell, sizeof(struct body), blob.sizes.data);
}

/* With the same lane of all its members, so that a restored queue has nothing to absorb. */
static bool write_lane(struct saving *saving, struct root root, unsigned lane)
{
    const struct head *heads = heads_of(&saving->view);
    struct lane *lanes = lanes_of(&saving->view) + lane;
    uint64_t count = 0;
    for (uint32_t member = root.index; member != 0;
         member = entry_next(LOAD(&heads[member].entry))) {
        if (member + root.width > saving->end || ++saving->work > most_work(&saving->view))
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
    struct blob name = name_of_head(view, index);
    struct root root;
    if (generation_of(entry) == 0 || find_root(view, run.handle, &root) != DONE) {
        uint32_t next = generation_of(entry) != 0           ? generation_of(entry) + 1
                        : LOAD(&head->bond) == RETIRED_WORD ? 0
                                                            : next_queue_generation(view, index);
        omi_write_unit(saving->writer, handle_make(index, next <= LAST_GENERATION ? next : 0),
                       saved_run_pack(run));
        return true;
    }
    if (name.strayed)
        return false;
    run.kind = root.kind;
    run.bond = root.index == index ? BOND_ROOT : BOND_CHILD;
    run.name_size = name.sizes.key;
    omi_write_unit(saving->writer, run.handle, saved_run_pack(run));
    if (run.bond == BOND_CHILD)
        omi_write_unit(saving->writer, handle_of(root), 0);
    bool is_sound = write_bytes(saving, name.cell, BLOB_HEADER_BYTES, run.name_size);
    saving->walk.arena = arena_of(view, root.kind);
    for (unsigned lane = 0; is_sound && run.bond == BOND_ROOT && lane < root.width; lane++)
        is_sound = write_lane(saving, root, lane);
    return is_sound;
}

static bool write_runs(void *context)
{
    struct saving *saving = context;
    const struct view *view = &saving->view;
    saving->work = 0;
    omi_write_unit(saving->writer, saving->max_bytes, LOAD(&queues_of(view)->stamps));
    for (uint32_t index = 1; index < saving->end;) {
        if (!write_run(saving, index))
            return false;
        index += run_size(entry_width(LOAD(&heads_of(view)[index].entry)));
    }
    return true;
}

static omi_status queues_save(const struct copy *copy, struct snapshot_writer *writer)
{
    struct saving saving = {.walk.element = write_element,
                            .view = copy->view,
                            .max_bytes = LOAD(&copy->view.header->max_bytes),
                            .end = lanes_within(&copy->view),
                            .writer = writer};
    return omi_part_write(writer, write_runs, &saving)
               ? OMSHM_OK
               : FAIL(OMSHM_ECORRUPT, name_of(copy->view.om),
                      "a queue is damaged; a check says how");
}

/* ---- Restoring ----
 *
 * Reading the queues' part of a snapshot. Both passes run the same code: the first only adds up
 * what the second will need, and the second pushes into a draft as the writer of slot 0.
 */

struct restoring {
    struct snapshot_reader *reader;
    struct writer *writer; /* NULL in the first pass */
    uint64_t max_bytes, stamps;
    uint64_t next_index, cells, elements;
};

static omi_status refuse_run(const struct restoring *restoring)
{
    return REFUSE(restoring->reader, "has an impossible queue at index %" PRIu64,
                  restoring->next_index);
}

/* Counts so many cells, and in the second pass puts them into the slot's empty cache. */
static omi_status provide(struct restoring *restoring, uint64_t cells)
{
    restoring->cells += cells;
    return restoring->writer == NULL || cells == 0 ||
                   omi_cells_provide(restoring->writer->view, cells)
               ? OMSHM_OK
               : refuse_run(restoring);
}

/* Counts a blob's cells. In the second pass it takes them, and *bytes is where the key goes. */
static omi_status place_blob(struct restoring *restoring, struct sizes sizes, uint32_t *cell,
                             char **bytes)
{
    restoring->cells += cells_of(sizes);
    *bytes =
        restoring->writer != NULL ? omi_blob_place(restoring->writer->view, sizes, cell) : NULL;
    return restoring->writer == NULL || *bytes != NULL ? OMSHM_OK : refuse_run(restoring);
}

/* ---- Elements ---- */

/* The element comes with its stamp as its value. */
static omi_status read_body(struct restoring *restoring, omshm_element *element, uint32_t size)
{
    uint32_t cell = 0;
    char *bytes;
    omi_status status =
        place_blob(restoring, (struct sizes){sizeof element->value, size}, &cell, &bytes);
    if (bytes != NULL)
        bytes = mempcpy(bytes, &element->value, sizeof element->value);
    element->value = pair_make(cell, element->value & STAMP_MASK);
    return status == OMSHM_OK ? omi_read_bytes(restoring->reader, size, bytes) : status;
}

/* `before` is how many the lane has already. */
static omi_status read_element(struct restoring *restoring, struct heap *heap, bool has_body,
                               uint64_t before)
{
    omshm_entry unit;
    omshm_entry size = {0, 0};
    omi_status status = omi_read_unit(restoring->reader, &unit);
    if (status != OMSHM_OK ||
        (has_body && (status = omi_read_unit(restoring->reader, &size)) != OMSHM_OK))
        return status;
    if (has_body &&
        (unit.value - 1 >= restoring->stamps || size.item > OMSHM_DATA_MAX || size.value != 0))
        return refuse_run(restoring);
    unsigned for_block = (unsigned)(before % BLOCK_SIZE == 0) + (before % ELEMENTS_A_CELL == 0);
    status = provide(restoring, for_block);
    omshm_element element = {unit.item, unit.value};

    if (status == OMSHM_OK && has_body)
        status = read_body(restoring, &element, (uint32_t)size.item);
    if (status != OMSHM_OK || heap->writer == NULL)
        return status;
    enum outcome outcome = before != 0 && before % BLOCK_SIZE == 0 ? omi_heap_flush(heap) : DONE;
    return as_status(outcome == DONE
                         ? omi_heap_push(heap, element, cell_cache_of(heap->writer), true)
                         : outcome);
}

/* The same for a combining queue. */
static omi_status read_node(struct restoring *restoring, struct heap *heap, uint64_t before)
{
    omshm_entry unit;
    omi_status status = omi_read_unit(restoring->reader, &unit);
    if (status == OMSHM_OK)
        status = provide(restoring, before % 3 == 0 ? cells_to_add_to(before / 3) : 0);
    if (status != OMSHM_OK || heap->writer == NULL)
        return status;
    return as_status(omi_binary_push(heap, (omshm_element){unit.item, unit.value}));
}

static omi_status read_lane(struct restoring *restoring, struct saved_run run, unsigned lane)
{
    struct heap heap = {.writer = restoring->writer};
    omshm_entry count;
    omi_status status = omi_read_unit(restoring->reader, &count);
    if (status == OMSHM_OK && count.value != 0)
        return refuse_run(restoring);
    restoring->elements += count.item;
    if (heap.writer != NULL) {
        heap.lane = &lanes_of(heap.writer->view)[handle_index(run.handle) + lane];
        heap.arena = arena_of(heap.writer->view, run.kind);
    }
    for (uint64_t done = 0; done < count.item && status == OMSHM_OK; done++)
        status = run.kind == QUEUE_COMBINING
                     ? read_node(restoring, &heap, done)
                     : read_element(restoring, &heap, run.kind == QUEUE_BYTES, done);
    return status;
}

/* ---- Runs ---- */

static omi_status read_name(struct restoring *restoring, struct saved_run run)
{
    char text[OMSHM_QUEUE_NAME_MAX];
    omshm_bytes name = {text, run.name_size};
    uint32_t cell = 0;
    char *bytes = NULL;
    omi_status status = omi_read_bytes(restoring->reader, name.size, text);
    if (status == OMSHM_OK)
        status = memchr(text, 0, name.size) == NULL
                     ? place_blob(restoring, (struct sizes){run.name_size, 0}, &cell, &bytes)
                     : refuse_run(restoring);
    if (status != OMSHM_OK || bytes == NULL)
        return status;
    const struct view *view = restoring->writer->view;
    uint32_t index = (uint32_t)handle_index(run.handle);
    memcpy(bytes, text, name.size);
    STORE(&entry_of(view, &name_directory, index)->body, cell);
    omi_directory_add(view, &name_directory, index,
                      omi_directory_hash(view, &name_directory, name));
    return OMSHM_OK;
}

/* Whether the name of a live handle, if it has one, leads to it. */
static bool has_own_name(const struct view *view, uint32_t index)
{
    struct blob name = name_of_head(view, index);
    omshm_queue queue = 0;
    return name.cell == 0 || (omi_queue_named(view, (omshm_bytes){name.bytes, name.sizes.key},
                                              &queue, &(struct root){0}) == DONE &&
                              handle_index(queue) == index);
}

static void place_run(const struct view *view, struct saved_run run, omshm_queue root)
{
    struct floors *floors = &view->om->header->pools[POOL_LANES].floors;
    uint32_t first = omi_pool_take_fresh(view, POOL_LANES, run_size(run.width));
    uint32_t generation = generation_of(run.handle);
    uint64_t free_word =
        generation != 0 ? free_word_after_skip(floors, generation - 1) : RETIRED_WORD;
    for (uint32_t index = first; index < first + run_size(run.width); index++) {
        if (run.bond != BOND_FREE) {
            floors_raise_above(floors, handle_make(index, generation));
            continue;
        }
        STORE(&heads_of(view)[index].bond, free_word);
        if (free_word != RETIRED_WORD)
            omi_pool_stock(view, &omi_lane_pool, index);
    }
    if (run.bond == BOND_FREE)
        return;
    STORE(&heads_of(view)[first].entry, entry_make(run.kind, run.width, generation));
    STORE(&heads_of(view)[first].bond, bond_make(run.bond, 0, root));
    RAISE(&queues_of(view)->opened, run.bond == BOND_ROOT);
}

static bool is_possible(const struct restoring *restoring, struct saved_run run)
{
    if (handle_index(run.handle) != restoring->next_index ||
        run.width - 1 >= OMSHM_QUEUE_WIDTH_MAX || generation_of(run.handle) > LAST_GENERATION ||
        restoring->next_index + (run_size(run.width)) >
            (restoring->writer != NULL ? lanes_within(restoring->writer->view) : LANE_LIMIT))
        return false;
    if (run.bond == BOND_FREE)
        return run.kind == 0 && run.name_size == 0;
    if (run.kind == QUEUE_COMBINING && (run.width != 1 || run.bond != BOND_ROOT))
        return false;
    return (run.bond == BOND_ROOT || run.bond == BOND_CHILD) && generation_of(run.handle) != 0 &&
           run.kind <= QUEUE_COMBINING && run.name_size <= OMSHM_QUEUE_NAME_MAX;
}

static omi_status read_run(struct restoring *restoring)
{
    omshm_entry unit;
    omi_status status = omi_read_unit(restoring->reader, &unit);
    struct saved_run run = saved_run_unpack(unit);
    if (status != OMSHM_OK || !is_possible(restoring, run))
        return status != OMSHM_OK ? status : refuse_run(restoring);
    if (run.bond == BOND_CHILD && (status = omi_read_unit(restoring->reader, &unit)) == OMSHM_OK &&
        (unit.item > HANDLE_MASK || unit.value != 0))
        return refuse_run(restoring);
    if (restoring->writer != NULL)
        place_run(restoring->writer->view, run, unit.item);
    if (status == OMSHM_OK && run.name_size != 0)
        status = read_name(restoring, run);
    for (unsigned lane = 0; status == OMSHM_OK && run.bond == BOND_ROOT && lane < run.width; lane++)
        status = read_lane(restoring, run, lane);
    restoring->next_index += run_size(run.width);
    return status;
}

static omi_status read_runs(struct restoring *restoring)
{
    omshm_entry first;
    omi_status status = omi_read_unit(restoring->reader, &first);
    restoring->max_bytes = first.item;
    restoring->stamps = first.value;
    restoring->next_index = 1;
    if (first.value > INT64_MAX)
        return REFUSE(restoring->reader, "has an impossible count of puts");
    if (restoring->writer != NULL)
        STORE(&queues_of(restoring->writer->view)->stamps, restoring->stamps);
    while (status == OMSHM_OK && !is_at_its_end(restoring->reader))
        status = read_run(restoring);
    return status == OMSHM_OK && restoring->elements != restoring->reader->header.items
               ? REFUSE(restoring->reader, "miscounts the elements of its queues")
               : status;
}

/* Appends a child to its root's members, as one that all its lanes have absorbed. */
static bool link_child(const struct view *view, uint32_t index)
{
    struct head *heads = heads_of(view);
    uint64_t entry = LOAD(&heads[index].entry);
    omshm_queue parent = LOAD(&heads[index].bond) & HANDLE_MASK;
    struct root root;
    if (find_root(view, parent, &root) != DONE || root.index != handle_index(parent) ||
        root.width != entry_width(entry) || root.kind != entry_kind(entry))
        return false;
    word64 *last = &heads[bond_index(root.bond)].entry;
    STORE(last, entry_followed_by(LOAD(last), index));
    STORE(&heads[root.index].bond, bond_make(BOND_ROOT, 1, handle_make(index, parent)));
    for (unsigned lane = 0; lane < root.width; lane++)
        STORE(&lanes_of(view)[root.index + lane].intake, intake_make(0, index, false));
    return true;
}

static omi_status verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    struct restoring restoring = {.reader = reader};
    omi_status status = read_runs(&restoring);
    plan->elements[POOL_CELLS] += restoring.cells;
    plan->elements[POOL_LANES] = restoring.next_index;
    return status == OMSHM_OK ? omi_plan_max_bytes(reader, plan, restoring.max_bytes) : status;
}

static omi_status restore(struct snapshot_reader *reader, const struct view *view)
{
    struct writer writer = writer_for_slot(view->om, &view->om->slots[0], view);
    struct restoring restoring = {.reader = reader, .writer = &writer};
    struct floors *floors = &view->om->header->pools[POOL_LANES].floors;
    omi_directory_widen(view, &name_directory);
    floors_begin(floors, lanes_within(view), choose_skip(lanes_within(view), reader->dice));
    omi_status status = read_runs(&restoring);
    if (status != OMSHM_OK)
        return status;
    STORE(&floors->end, (uint32_t)restoring.next_index);

    for (uint32_t index = 1; index < restoring.next_index; index++)
        if (bond_kind(LOAD(&heads_of(view)[index].bond)) == BOND_CHILD && !link_child(view, index))
            return REFUSE(reader, "merges the queue at index %" PRIu32 " with an impossible one",
                          index);
    for (uint32_t index = 1; index < restoring.next_index; index++)
        if (!has_own_name(view, index))
            return REFUSE(reader, "has the name of a queue twice");
    return OMSHM_OK;
}

const struct snapshot_part omi_queues_part = {
    .save = queues_save, .verify = verify, .restore = restore};
