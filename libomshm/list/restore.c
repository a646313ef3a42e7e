/* Restoring the lists. Both passes run the same code, and the first only adds up what it finds. */
#include "list/generations.h"
#include "list/group.h"
#include "list/named/names.h"
#include "list/rank/tree.h"
#include "list/snapshot.h"
#include "list/tree/levels.h"

#include <inttypes.h>
#include <omshm/lists.h>
#include <string.h>

#define GROUP_FILL 32U /* which leaves room for inserts */
#define AHEAD 24U

enum { FOUND_END, FOUND_TOP }; /* of the first pass's survey */

struct restoring {
    struct snapshot_reader *reader;
    const struct view *view; /* NULL in the first pass */
    struct index_survey survey;
    uint64_t placed;               /* indices that have their position words */
    uint64_t listed;               /* items of named lists */
    uint64_t elements[POOL_LIMIT]; /* that those need, as omi_list_plan() takes them */
};

static omi_status refuse_changed(const struct restoring *restoring)
{
    return REFUSE(restoring->reader, "has changed while it was read");
}

static omi_status refuse_twice(const struct restoring *restoring)
{
    return REFUSE(restoring->reader, "has an index twice, before record %" PRIu64,
                  units_read(restoring->reader));
}

/* Reads up to *count handles of items or of runs, and adds them to the survey. */
static omi_status read_records(struct restoring *restoring, bool are_items,
                               const omshm_entry **records, size_t *count)
{
    struct snapshot_reader *reader = restoring->reader;
    struct index_survey *survey = &restoring->survey;
    uint64_t first = units_read(reader);
    omi_status status = omi_read_units(reader, records, count);
    for (size_t i = 0; status == OMSHM_OK && i < *count; i++)
        if (!omi_survey_record(survey, (*records)[i], are_items) ||
            (reader->header.format < 3 && survey->covered != first + i + 1))
            return REFUSE(reader, "has an impossible handle in record %" PRIu64, first + i);
    if (restoring->view != NULL &&
        (survey->end > reader->found[FOUND_END] || survey->top > reader->found[FOUND_TOP]))
        return refuse_changed(restoring);
    return status;
}

/* ---- One list ---- */

static uint32_t groups_to_hold(uint64_t items)
{
    return (uint32_t)max64((items + GROUP_FILL - 1) / GROUP_FILL, 1);
}

/* Returns the first group, or 0. */
static uint32_t lay_out_groups(const struct view *view, struct list *list, uint64_t items)
{
    uint32_t first = omi_build_levels(view, list, groups_to_hold(items));
    for (uint32_t i = 0; first != 0 && i < groups_to_hold(items); i++) {
        struct group *group = &groups_of(view)[first + i];
        uint32_t count = (uint32_t)min64(items - i * (uint64_t)GROUP_FILL, GROUP_FILL);
        STORE(&group->occupancy, occupancy_make((UINT64_C(1) << count) - 1, count, NO_HINT) |
                                     (is_named(view, list) ? GROUP_NAMED : 0));
        STORE(&group->listing, pair_make(0, number_of(view, list)));
    }
    return first;
}

/* False if an index comes twice. `before` items of the list have their places already. */
static bool place_items(const struct view *view, uint32_t first_group, uint64_t before,
                        const omshm_entry *records, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (i + AHEAD < count) {
            prefetch_to_write(positions_of(view),
                              handle_index(records[i + AHEAD].item) * sizeof(word64));
            prefetch_to_write(values_of(view),
                              handle_index(records[i + AHEAD].item) * sizeof(word64));
        }
        uint32_t index = (uint32_t)handle_index(records[i].item);
        uint32_t group = first_group + (uint32_t)((before + i) / GROUP_FILL);
        uint32_t slot = (uint32_t)((before + i) % GROUP_FILL);
        uint32_t label = (slot + 1) * LABEL_LIMIT / (GROUP_FILL + 1);
        if (LOAD(&positions_of(view)[index]) != 0)
            return false;
        STORE(&groups_of(view)[group].labels[slot], (uint16_t)label);
        STORE(&groups_of(view)[group].indices[slot], index);
        STORE(&values_of(view)[index], records[i].value);
        STORE(&positions_of(view)[index],
              position_make(ITEM_LIVE, group, label, generation_of(records[i].item)));
        floors_raise_above(&view->header->pools[POOL_ITEMS].floors, records[i].item);
    }
    return true;
}

/* `list` is NULL in the first pass. */
static omi_status read_items(struct restoring *restoring, struct list *list, enum list_kind kind,
                             uint64_t items)
{
    const struct view *view = restoring->view;
    uint32_t first = list != NULL ? lay_out_groups(view, list, items) : 1;
    uint64_t highest = 0;
    for (size_t done = 0, count; first != 0 && done < items; done += count) {
        const omshm_entry *records = NULL;
        count = items - done;
        omi_status status = read_records(restoring, true, &records, &count);
        if (status != OMSHM_OK)
            return status;
        for (size_t i = 0; kind == LIST_SORTED && i < count; highest = records[i++].value)
            if (records[i].value < highest)
                return REFUSE(restoring->reader, "has a sorted list that is out of order");
        if (list != NULL && !place_items(view, first, done, records, count))
            return refuse_twice(restoring);
    }
    restoring->placed += items;
    return first != 0 && (list == NULL || kind == LIST_PLAIN ||
                          omi_rank_build(view, list, first, groups_to_hold(items)))
               ? OMSHM_OK
               : refuse_changed(restoring);
}

static void count_list(struct restoring *restoring, enum list_kind kind, uint64_t items,
                       uint32_t name_size)
{
    restoring->listed += items;
    restoring->elements[POOL_LISTS]++;
    restoring->elements[POOL_GROUPS]++;
    restoring->elements[POOL_NODES] += groups_to_hold(items) > 1;
    restoring->elements[POOL_RANKS] +=
        kind != LIST_PLAIN ? omi_rank_nodes_for(groups_to_hold(items)) : 0;
    restoring->elements[POOL_CELLS] += cells_of((struct sizes){name_size, 0});
}

static omi_status read_named_list(struct restoring *restoring)
{
    struct snapshot_reader *reader = restoring->reader;
    omshm_entry sizes;
    omshm_entry kind;
    char name[OMSHM_LIST_NAME_MAX];
    omi_status status = omi_read_unit(reader, &sizes);
    if (status != OMSHM_OK || (status = omi_read_unit(reader, &kind)) != OMSHM_OK)
        return status;
    bool is_possible = sizes.item <= CAPACITY_LIMIT && sizes.value - 1 < CAPACITY_LIMIT &&
                       kind.item <= LIST_SORTED && kind.value - 1 < sizeof name;
    if (is_possible && (status = omi_read_bytes(reader, kind.value, name)) != OMSHM_OK)
        return status;
    if (!is_possible || memchr(name, 0, kind.value) != NULL)
        return REFUSE(reader, "has an impossible list before record %" PRIu64, units_read(reader));
    count_list(restoring, (enum list_kind)kind.item, sizes.item, (uint32_t)kind.value);
    struct list *list = NULL;
    if (restoring->view != NULL) {
        if ((list = omi_list_place(restoring->view, (omshm_bytes){name, kind.value},
                                   (enum list_kind)kind.item, sizes.value)) == NULL)
            return REFUSE(reader, "has the name of a list twice");
        STORE(&list->length, sizes.item);
    }
    return read_items(restoring, list, (enum list_kind)kind.item, sizes.item);
}

/* ---- The whole part ---- */

static omi_status read_runs(struct restoring *restoring)
{
    struct snapshot_reader *reader = restoring->reader;
    omi_status status = OMSHM_OK;
    while (status == OMSHM_OK && !is_at_its_end(reader)) {
        const omshm_entry *records = NULL;
        size_t count = SIZE_MAX;
        status = read_records(restoring, false, &records, &count);
        for (size_t i = 0; status == OMSHM_OK && restoring->view != NULL && i < count; i++)
            if (!omi_place_run(restoring->view, records[i], reader->found[FOUND_TOP],
                               &restoring->placed))
                return refuse_twice(restoring);
    }
    return status;
}

static omi_status read_part(struct restoring *restoring)
{
    struct snapshot_reader *reader = restoring->reader;
    omshm_entry lists = {0, 0};
    omi_status status =
        read_items(restoring, restoring->view != NULL ? own_list(restoring->view) : NULL,
                   LIST_PLAIN, reader->header.items);
    if (status == OMSHM_OK && (reader->header.features & SNAPSHOT_LISTS) &&
        (status = omi_read_unit(reader, &lists)) == OMSHM_OK && lists.value != 0)
        return REFUSE(reader, "has lists of a kind that is unknown");
    for (; status == OMSHM_OK && lists.item > 0; lists.item--)
        status = read_named_list(restoring);
    return status == OMSHM_OK ? read_runs(restoring) : status;
}

/* A limit that was lowered below the items stays so. Only a capacity that is given is reserved. */
static omi_status choose_capacity(const struct snapshot_reader *reader, struct restore_plan *plan,
                                  struct index_survey survey, uint64_t listed)
{
    const omshm_options *given = &plan->given;
    omshm_options *options = &plan->chosen;
    const struct snapshot_header *header = &reader->header;
    options->max_capacity = given->max_capacity != 0 ? given->max_capacity
                                                     : max64(header->max_capacity, given->capacity);
    if (header->items > options->max_capacity && options->max_capacity != header->max_capacity)
        return FAIL(OMSHM_EFULL, reader->name,
                    "the snapshot needs a capacity of %" PRIu64
                    " for its items, and max_capacity is %" PRIu64,
                    header->items, options->max_capacity);
    uint64_t usual = min64(header->capacity, max64(4 * header->items, DEFAULT_CAPACITY));
    options->capacity = min64(max64(given->capacity != 0 ? given->capacity : usual, header->items),
                              options->max_capacity);
    plan->elements[POOL_ITEMS] = max64(plan->reserved + survey.retired, survey.top);
    plan->is_sparse = survey.top > 2 * (header->items + listed) + DEFAULT_CAPACITY;
    return OMSHM_OK;
}

omi_status omi_list_verify(struct snapshot_reader *reader, struct restore_plan *plan)
{
    bool may_exceed =
        reader->header.format >= 3 && reader->header.capacity == reader->header.max_capacity;
    if ((reader->header.items > reader->header.capacity && !may_exceed) ||
        reader->header.capacity - 1 >= reader->header.max_capacity ||
        reader->header.max_capacity > CAPACITY_LIMIT)
        return REFUSE(reader,
                      "claims %" PRIu64 " items in a capacity of %" PRIu64 ", which cannot be",
                      reader->header.items, reader->header.capacity);
    if (reader->header.records >= INDEX_LIMIT)
        return REFUSE(reader, "claims %" PRIu64 " indices, which cannot be",
                      reader->header.records);
    struct restoring restoring = {.reader = reader};
    omi_status status = read_part(&restoring);
    struct index_survey survey = restoring.survey;
    if (status != OMSHM_OK)
        return status;
    if (restoring.placed > survey.top)
        return REFUSE(reader, "has an index twice among its %" PRIu64 " items", restoring.placed);
    if (survey.end > survey.covered)
        return REFUSE(reader,
                      "has an impossible handle: it tells of too few indices for index %" PRIu64,
                      survey.end);
    reader->found[FOUND_END] = survey.end;
    reader->found[FOUND_TOP] = survey.top;
    memcpy(plan->elements, restoring.elements, sizeof plan->elements);
    return choose_capacity(reader, plan, survey, restoring.listed);
}

/* The own list begins anew, in the groups and nodes that it was made with. */
omi_status omi_list_restore(struct snapshot_reader *reader, const struct view *view)
{
    struct restoring restoring = {reader, .view = view};
    uint64_t end = reader->found[FOUND_END];
    uint64_t top = reader->found[FOUND_TOP];
    STORE(&view->header->pools[POOL_GROUPS].fresh, 1);
    STORE(&view->header->pools[POOL_NODES].fresh, 1);
    floors_begin(&view->header->pools[POOL_ITEMS].floors, (uint32_t)end + 1,
                 choose_skip(end, reader->dice));
    omi_status status = read_part(&restoring);
    if (status != OMSHM_OK)
        return status;
    if (restoring.placed != top)
        return REFUSE(reader, "does not tell of every index up to %" PRIu64, top);
    omi_pool_take_fresh(view, POOL_ITEMS, top);
    omi_quota_charge(view, POOL_ITEMS, reader->header.items);
    STORE(&view->om->slots[0].counters[COUNT_NAMED_IN], restoring.listed);
    return OMSHM_OK;
}
