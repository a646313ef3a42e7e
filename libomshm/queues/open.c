/* Creating queues, finding them by name, describing and listing them. */
#include "base/sized.h"
#include "engine/turn.h"
#include "memory/resize.h"
#include "queues/bonds.h"
#include "queues/handles.h"

#include <string.h>

struct opening {
    omshm_bytes name; /* empty if it has none */
    unsigned width;
    enum queue_kind kind;

    omshm_queue queue; /* 0 until it is found or created */
    struct root root;  /* if it is found */
};

/* A name's cells are freed only after it has left the directory. */
enum outcome omi_queue_named(const struct view *view, omshm_bytes name, omshm_queue *queue,
                             struct root *root)
{
    struct lookup lookup =
        lookup_begin(view, &name_directory, omi_directory_hash(view, &name_directory, name));
    uint32_t index;
    enum outcome outcome;
    while ((outcome = lookup_next(view, &name_directory, &lookup, &index)) == DONE) {
        omshm_queue handle = handle_make(index, LOAD(&heads_of(view)[index].entry));
        struct blob blob = name_of_head(view, index);
        bool matches = omi_blob_has_key(view, &blob, name);
        reads_done();
        if (!lookup_holds(&lookup) || blob.strayed)
            return lookup_holds(&lookup) ? omi_fail_directory(view) : AGAIN;
        if (matches && (outcome = find_root(view, handle, root)) != as_outcome(OMSHM_ESTALE)) {
            *queue = outcome == DONE ? handle : 0;
            break;
        }
    }
    return outcome;
}

static enum outcome find(const struct view *view, void *argument)
{
    struct opening *opening = argument;
    enum outcome outcome = omi_queue_named(view, opening->name, &opening->queue, &opening->root);
    return outcome == NOT_FOUND ? DONE : outcome;
}

/* ---- Creating ---- */

static omi_status add_lanes(struct writer *writer, const struct need *need)
{
    return as_status(pool_grow(writer, &omi_lane_pool, need->elements, LANE_LIMIT, true));
}

/* A snapshot keeps one generation for a run, so that is above those of all its heads. */
static enum outcome take_run(struct journal *journal, struct writer *writer, unsigned width,
                             omshm_queue *queue)
{
    const struct view *view = writer->view;
    enum outcome outcome = lock_pool(writer, POOL_LANES);
    if (outcome != DONE)
        return outcome;
    uint32_t first = omi_pool_take_run(journal, &omi_lane_pool, run_size(width));
    if (first == 0)
        return note_need(writer, (struct need){add_lanes, POOL_LANES, .elements = run_size(width)});
    uint64_t generation = 0;
    for (uint32_t index = first; index < first + run_size(width); index++) {
        if (index >= lanes_within(view) || generation_of(LOAD(&heads_of(view)[index].entry)) != 0)
            return omi_fail_member(view);
        generation = max64(generation, next_queue_generation(view, index));
    }
    *queue = handle_make(first, generation);
    return DONE;
}

/* Adds the stores that give a new head its name. */
static enum outcome add_name(struct journal *journal, struct writer *writer, omshm_bytes name,
                             uint32_t index)
{
    const struct view *view = writer->view;
    struct cell_cache cache = cell_cache_of(writer);
    struct blob_draft draft = blob_draft_make(name, (omshm_bytes){NULL, 0});
    enum outcome outcome = omi_blob_write(writer, &draft, &cache);
    if (outcome != DONE)
        return outcome;
    struct relink relink = omi_directory_enter(view, &name_directory, index,
                                               omi_directory_hash(view, &name_directory, name));
    if (relink.word == NULL)
        return omi_fail_directory(view);
    journal_add_cells(journal, writer, cache);
    journal_add_in(journal, REGION_NAME_ENTRIES, &entry_of(view, &name_directory, index)->body,
                   blob_cell(&draft));
    journal_add_in(journal, relink.region, relink.word, relink.value);
    return DONE;
}

/* Merges change a head without the lock, so none may reach it while the journal can be replayed. */
bool omi_queues_announce(const struct view *view)
{
    omshm_queue queue = LOAD(&queues_of(view)->born);
    if (queue == 0 || handle_index(queue) >= lanes_within(view))
        return queue == 0;
    word64 *bond = &heads_of(view)[handle_index(queue)].bond;
    if (LOAD(bond) == 0 || bond_kind(LOAD(bond)) == BOND_FREE)
        STORE(bond, bond_make(BOND_ROOT, 0, queue));
    STORE(&queues_of(view)->born, 0);
    return true;
}

static enum outcome try_create(struct writer *writer, void *argument)
{
    struct opening *opening = argument;
    const struct view *view = writer->view;
    struct journal journal;
    journal_begin(&journal, writer);
    omshm_queue queue = 0;
    enum outcome outcome = lock_queues(writer);
    if (outcome == DONE && opening->name.size != 0 && (outcome = omi_bonds_help(view)) == DONE)
        outcome = find(view, opening);
    if (outcome != DONE || opening->queue != 0 ||
        (outcome = take_run(&journal, writer, opening->width, &queue)) != DONE)
        return outcome;
    uint32_t index = (uint32_t)handle_index(queue);
    journal_raise(&journal, &queues_of(view)->opened, 1);
    journal_add_in(&journal, REGION_HEADS, &heads_of(view)[index].entry,
                   entry_make(opening->kind, opening->width, generation_of(queue)));
    journal_add(&journal, &queues_of(view)->born, queue);
    if (opening->name.size != 0 &&
        (outcome = add_name(&journal, writer, opening->name, index)) != DONE)
        return outcome;
    omi_journal_commit(&journal);
    omi_queues_announce(view);
    opening->queue = queue;
    opening->root = (struct root){0, opening->width, opening->kind, 0};
    return DONE;
}

static omi_status create(omshm *om, struct opening *opening)
{
    struct writer *writer = NULL;
    omi_status status = writer_enter(om, &writer);
    if (status != OMSHM_OK)
        return status;
    omi_queues_sweep(writer, 0, false); /* for what a dead destroyer has left */
    if ((status = complete(writer, try_create, opening)) == OMSHM_OK) {
        omi_directory_spread(writer, &name_directory);
        tidy_if_due(writer);
    }
    return writer_leave(writer, status);
}

/* ---- The calls ---- */

static omi_status find_by_name(omshm *om, const char *name, struct opening *opening)
{
    opening->name = (omshm_bytes){name, strnlen(name, OMSHM_QUEUE_NAME_MAX + 1)};
    if (opening->name.size - 1 >= OMSHM_QUEUE_NAME_MAX)
        return FAIL(OMSHM_EINVAL, name_of(om), "the name of a queue must have 1 to %u bytes",
                    OMSHM_QUEUE_NAME_MAX);
    return omi_queues_read(om, find, opening);
}

static omi_status choose_kind(const omshm *om, unsigned flags, struct opening *opening)
{
    opening->kind = flags & OMSHM_QUEUE_BYTES ? QUEUE_BYTES
                    : flags != 0              ? QUEUE_COMBINING
                                              : QUEUE_PLAIN;
    if (flags == (OMSHM_QUEUE_BYTES | OMSHM_QUEUE_COMBINING))
        return FAIL(OMSHM_EINVAL, name_of(om),
                    "OMSHM_QUEUE_BYTES and OMSHM_QUEUE_COMBINING exclude each other");
    if (flags == OMSHM_QUEUE_COMBINING && opening->width != 1)
        return FAIL(OMSHM_EINVAL, name_of(om),
                    "the width is %u; with OMSHM_QUEUE_COMBINING it must be 1", opening->width);
    if (opening->width - 1 >= OMSHM_QUEUE_WIDTH_MAX)
        return FAIL(OMSHM_EINVAL, name_of(om), "the width is %u; it must be 1 to %u",
                    opening->width, OMSHM_QUEUE_WIDTH_MAX);
    return verify_known_flags(flags, OMSHM_QUEUE_BYTES | OMSHM_QUEUE_COMBINING);
}

int omshm_queue_open(omshm *om, const char *name, unsigned width, unsigned flags,
                     omshm_queue *queue)
{
    if (queue == NULL)
        return fail_null("queue");
    *queue = 0;
    struct opening opening = {.width = width};
    omi_status status = expect_queues(&om);
    if (status == OMSHM_OK)
        status = choose_kind(om, flags, &opening);
    if (status != OMSHM_OK)
        return status;
    if (name != NULL)
        status = find_by_name(om, name, &opening);
    if (status == OMSHM_OK && opening.queue == 0)
        status = create(om, &opening);
    if (status != OMSHM_OK)
        return status;
    if (opening.root.width != width || opening.root.kind != opening.kind)
        return FAIL(OMSHM_EINVAL, name_of(om),
                    "the queue with this name has width %u%s, and width %u%s was asked",
                    opening.root.width, kind_words(opening.root.kind), width,
                    kind_words(opening.kind));
    *queue = opening.queue;
    return OMSHM_OK;
}

int omshm_queue_find(omshm *om, const char *name, omshm_queue *queue)
{
    if (name == NULL || queue == NULL)
        return fail_null(name == NULL ? "name" : "queue");
    struct opening opening = {.queue = 0};
    omi_status status = expect_queues(&om);
    if (status == OMSHM_OK)
        status = find_by_name(om, name, &opening);
    *queue = opening.queue;
    return status == OMSHM_OK && opening.queue == 0
               ? FAIL_BRIEFLY(OMSHM_ENOKEY, name_of(om), "no queue has this name")
               : status;
}

/* ---- Describing and listing ---- */

struct description {
    omshm_queue queue;
    omshm_queue_info info;
};

/* The root is found last: if the handle is live then, the head was its own all along. */
static enum outcome describe(const struct view *view, void *argument)
{
    struct description *description = argument;
    omshm_queue queue = description->queue;
    struct root root;
    /* A handle that is not live yet may have no name so far. */
    enum outcome outcome = find_root(view, queue, &root);
    if (outcome != DONE)
        return outcome;
    struct blob name = name_of_head(view, handle_index(queue));
    omi_blob_read_key(view, &name, description->info.name);
    reads_done();
    outcome = find_root(view, queue, &root);
    if (outcome != DONE || name.strayed)
        return outcome != DONE ? outcome : omi_fail_directory(view);
    description->info.name[name.sizes.key] = '\0';
    description->info.root = handle_of(root);
    description->info.width = root.width;
    description->info.flags = kind_flag(root.kind);
    return DONE;
}

int omshm_queue_describe(omshm *om, omshm_queue queue, omshm_queue_info *info)
{
    struct description description = {queue, OMSHM_QUEUE_INFO_INIT};
    omi_status status = info != NULL ? expect_queues(&om) : fail_null("info");
    if (status == OMSHM_OK)
        status = sized_size(info, "OMSHM_QUEUE_INFO_INIT", &description.info.size);
    if (status == OMSHM_OK)
        status = omi_queues_read(om, describe, &description);
    if (status == OMSHM_OK)
        sized_fill(info, description.info.size, &description.info, sizeof description.info);
    return status;
}

static enum outcome advance(const struct view *view, void *argument)
{
    omshm_queue *queue = argument;
    uint64_t end = pool_end(view, POOL_LANES);
    for (uint64_t index = handle_index(*queue) + 1; index < end; index++) {
        omshm_queue handle = handle_make((uint32_t)index, LOAD(&heads_of(view)[index].entry));
        enum outcome outcome = generation_of(handle) != 0
                                   ? find_root(view, handle, &(struct root){0})
                                   : as_outcome(OMSHM_ESTALE);
        if (outcome == DONE)
            *queue = handle;
        if (outcome != as_outcome(OMSHM_ESTALE))
            return outcome;
    }
    if (view_is_stale(view, view->om->header))
        return STALE_VIEW;
    *queue = 0;
    return DONE;
}

int omshm_queue_next(omshm *om, omshm_queue after, omshm_queue *next)
{
    omi_status status = next != NULL ? expect_queues(&om) : fail_null("next");
    if (status == OMSHM_OK && (status = omi_queues_read(om, advance, &after)) == OMSHM_OK)
        *next = after;
    return status;
}
