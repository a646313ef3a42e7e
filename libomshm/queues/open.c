/* Creating queues, and finding them by name. */
#include "engine/grow.h"
#include "engine/registry.h"
#include "list/reclaim.h"
#include "queues/bonds.h"
#include "queues/names.h"
#include "queues/queues.h"

#include <string.h>

#define LARGEST_STEP UINT64_C(4096) /* lanes that are added at once */

struct opening {
    omshm_bytes name; /* without data if it has none */
    unsigned width;
    enum queue_kind kind;

    omshm_queue queue; /* 0 until it is found or created */
    struct root root;  /* if it is found */
    uint64_t wanted;   /* cells after NO_CELLS, and otherwise lanes */
};

/* A destroyed queue's name may still have its place. */
static enum outcome look_up(const struct view *view, struct opening *opening,
                            const struct name_query *query, struct name_place *place)
{
    enum outcome outcome = omi_name_find(view, query, place);
    if (outcome != DONE || place->cell == 0)
        return outcome;
    outcome = find_root(view, place->queue, &opening->root);
    opening->queue = outcome == DONE ? place->queue : 0;
    return outcome == as_outcome(OMSHM_ESTALE) ? DONE : outcome;
}

static enum outcome find(const struct view *view, void *argument)
{
    struct opening *opening = argument;
    struct name_query query = omi_name_query(view, opening->name);
    return look_up(view, opening, &query, &(struct name_place){0});
}

/* ---- Creating ---- */

/* Chooses a run, adds its taking to the journal, and sets *queue to its next handle. */
static enum outcome take_run(const struct view *view, struct opening *opening,
                             struct journal *journal, omshm_queue *queue)
{
    struct queues *queues = queues_of(view);
    uint64_t size = UINT64_C(1) << run_order(opening->width);
    word64 *list = &queues->free[run_order(opening->width)];
    uint64_t index = LOAD(list) != 0 ? LOAD(list) : LOAD(&queues->fresh);
    opening->wanted = index + size;
    if (LOAD(list) == 0 && opening->wanted > LOAD(&view->om->header->lanes))
        return NO_SPARE;
    if (index == 0 || index > LANE_LIMIT || opening->wanted > lanes_within(view))
        return omi_fail_member(view);
    uint64_t bond = LOAD(&heads_of(view)[index].bond);
    if (LOAD(list) != 0 && bond_kind(bond) != BOND_FREE)
        return omi_fail_member(view);
    /* Generations start apart from the items', so that an item's handle is stale as a queue's. */
    uint32_t usual = free_generation(bond, view->first_generation + SKIP_LIMIT);
    *queue = handle_make((uint32_t)index,
                         generation_above_floor(queue_floors(view), (uint32_t)index, usual));
    if (LOAD(list) != 0)
        journal_add_in(journal, REGION_QUEUES, list, bond_index(bond));
    else
        journal_add_in(journal, REGION_QUEUES, &queues->fresh, index + size);
    return DONE;
}

/* Finds the queue, or else leaves the place free for its name. */
static enum outcome clear_name(struct writer *writer, struct opening *opening,
                               const struct name_query *query, struct name_place *place)
{
    enum outcome outcome = omi_bonds_help(writer->view);
    if (outcome == DONE)
        outcome = look_up(writer->view, opening, query, place);
    if (outcome != DONE || opening->queue != 0 || place->cell == 0)
        return outcome;
    outcome = omi_name_remove(writer, place);
    return outcome == DONE ? omi_name_find(writer->view, query, place) : outcome;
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

/* DONE without a queue means that the segment needs more lanes. */
static enum outcome try_create(struct writer *writer, void *argument)
{
    struct opening *opening = argument;
    const struct view *view = writer->view;
    struct name_query query = {0, {NULL, 0}, 0};
    struct name_place place;
    struct journal journal = {0};
    omshm_queue queue = 0;
    enum outcome outcome = lock_queues(writer);
    if (outcome == DONE && opening->name.data != NULL) {
        query = omi_name_query(view, opening->name);
        outcome = clear_name(writer, opening, &query, &place);
    }
    if (outcome != DONE || opening->queue != 0 ||
        (outcome = take_run(view, opening, &journal, &queue)) != DONE)
        return outcome == NO_SPARE ? DONE : outcome;
    struct head *head = &heads_of(view)[handle_index(queue)];
    journal_add_in(&journal, REGION_QUEUES, &queues_of(view)->opened,
                   LOAD(&queues_of(view)->opened) + 1);
    journal_add_in(&journal, REGION_HEADS, &head->entry,
                   entry_make(opening->kind, opening->width, generation_of(queue)));
    journal_add_in(&journal, REGION_QUEUES, &queues_of(view)->born, queue);
    opening->wanted = cells_of_name(opening->name.size);
    if (query.hash != 0 &&
        (outcome = omi_name_add(writer, &query, &place, queue, &journal)) != DONE)
        return outcome;
    STORE(&head->hash, query.hash);
    omi_journal_commit(writer, &journal);
    omi_queues_announce(view);
    opening->queue = queue;
    opening->root = (struct root){0, opening->width, opening->kind, 0};
    return DONE;
}

static omi_status add_lanes(struct writer *writer, uint64_t least)
{
    if (least > LANE_LIMIT)
        return FAIL(OMSHM_EFULL, segment_of(writer),
                    "it has all the queues that its format allows");
    least = round_up(least, CELL_STEP);
    uint64_t wanted =
        min64(round_up(least + min64(least / 8, LARGEST_STEP), CELL_STEP), LANE_LIMIT);
    omi_status status = as_status(attempt_until_done(writer, omi_grow_lanes, &wanted));
    return status == OMSHM_ENOSPC ? as_status(attempt_until_done(writer, omi_grow_lanes, &least))
                                  : status;
}

static omi_status create(omshm *om, struct opening *opening)
{
    struct writer *writer = NULL;
    omi_status status = register_writer(om, &writer);
    if (status == OMSHM_OK)
        omi_queues_sweep(writer, 0, false); /* for what a dead destroyer has left */
    while (status == OMSHM_OK && opening->queue == 0) {
        enum outcome outcome = attempt_until_done(writer, try_create, opening);
        status = outcome != NO_CELLS ? as_status(outcome)
                                     : omi_attempt_with_cells(writer, try_create, opening,
                                                              &opening->wanted, &(size_t){0});
        if (status == OMSHM_OK && opening->queue == 0)
            status = add_lanes(writer, opening->wanted);
    }
    if (status == OMSHM_OK)
        tidy_if_due(writer);
    return status;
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
    omi_status status = expect_queues(om);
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
    omi_status status = expect_queues(om);
    if (status == OMSHM_OK)
        status = find_by_name(om, name, &opening);
    *queue = opening.queue;
    return status == OMSHM_OK && opening.queue == 0
               ? FAIL_BRIEFLY(OMSHM_ENOKEY, name_of(om), "no queue has this name")
               : status;
}
