/* Putting a copy of the lists in order, for a snapshot or for omshm_copy(). */
#include "list/snapshot.h"

#include "base/error.h"
#include "list/arrays.h"
#include "list/generations.h"
#include "list/group.h"
#include "list/list.h"
#include "list/named/length.h"
#include "list/named/names.h"
#include "list/named/read.h"
#include "list/rank/search.h"
#include "segment/view.h"

#include <inttypes.h>
#include <omshm/lists.h>
#include <stdlib.h>

/* ---- A copy in order ---- */

struct ordered_copy {
    const struct view *view;
    uint64_t items;                             /* of all lists */
    uint64_t indices, groups;                   /* how many are in use, counting the 0 of each */
    const uint64_t *positions, *values, *links; /* in the copy that it was made from */
    uint32_t *order;       /* the indices of the items, each list's in its order */
    uint32_t *firsts;      /* by a list's number, where those begin */
    struct mapping memory; /* of `order` */
};

#define AHEAD 24U
#define SHORT_LIST THRESHOLD(65536U, 64U)

/* Where a group's items go in the order. */
struct share {
    uint32_t first;
    uint16_t count;
    bool is_in_a_list;
};

static uint64_t length_in(const struct copy *raw, const struct list *list)
{
    return is_named(&raw->view, list) ? length_of(list) : raw->charged[POOL_ITEMS];
}

static bool count_items(const struct ordered_copy *copy, struct share *shares)
{
    uint64_t live = 0;
    for (uint64_t index = 1; index < copy->indices;
         index = next_present(copy->view, POOL_ITEMS, index)) {
        uint64_t position = copy->positions[index];
        if (!position_is_live(position))
            continue;
        if (position_group(position) >= copy->groups || generation_of(position) == 0 ||
            ++shares[position_group(position)].count > GROUP_SLOTS)
            return false;
        live++;
    }
    return live == copy->items;
}

/* Goes from the list's last group to its first, and takes their share off *left. */
static bool assign_shares(const struct ordered_copy *copy, const struct list *list,
                          struct share *shares, uint64_t *left)
{
    for (uint32_t next = 0, group = end_group(list, OMSHM_TAIL); group != 0;
         group = links_prev(copy->links[next = group])) {
        if (group >= copy->groups || links_next(copy->links[group]) != next ||
            shares[group].is_in_a_list)
            return false;
        *left -= shares[group].count;
        shares[group] = (struct share){(uint32_t)*left, 0, true};
    }
    return true;
}

/* The shares are sorted from the last to the first. */
static bool sort_share(const struct ordered_copy *copy, struct share share)
{
    uint32_t *order = copy->order + share.first;
    uint64_t keys[GROUP_SLOTS] = {0};
    for (uint32_t i = 0; i < share.count; i++) {
        if (share.first + i >= GROUP_SLOTS)
            __builtin_prefetch(&copy->positions[copy->order[share.first + i - GROUP_SLOTS]]);
        uint64_t key = pair_make(order[i], position_label(copy->positions[order[i]]));
        uint32_t at = i;
        for (; at > 0 && keys[at - 1] > key; at--)
            keys[at] = keys[at - 1];
        if (at > 0 && pair_high(keys[at - 1]) == pair_high(key))
            return false;
        keys[at] = key;
    }
    for (uint32_t i = 0; i < share.count; i++)
        order[i] = pair_low(keys[i]);
    return true;
}

static bool put_in_order(const struct copy *raw, const struct ordered_copy *copy,
                         struct share *shares)
{
    const struct view *view = copy->view;
    uint64_t left = copy->items;
    if (!count_items(copy, shares))
        return false;
    for (const struct list *list = own_list(view); list != NULL; list = next_list(view, list)) {
        uint64_t first = left - length_in(raw, list);
        if (!assign_shares(copy, list, shares, &left) || left != first)
            return false;
        copy->firsts[number_of(view, list)] = (uint32_t)first;
    }
    for (uint64_t index = 1; index < copy->indices;
         index = next_present(copy->view, POOL_ITEMS, index)) {
        if (position_is_live(copy->positions[index])) {
            struct share *share = &shares[position_group(copy->positions[index])];
            copy->order[share->first + share->count++] = (uint32_t)index;
        }
    }
    for (const struct list *list = own_list(view); list != NULL; list = next_list(view, list))
        for (uint32_t group = end_group(list, OMSHM_TAIL); group != 0;
             group = links_prev(copy->links[group]))
            if (!sort_share(copy, shares[group]))
                return false;
    return true;
}

static omi_status arrange(const struct copy *raw, const struct ordered_copy *copy)
{
    const omshm *om = raw->view.om;
    struct share *shares = calloc(copy->groups + 1, sizeof *shares);
    bool has_memory = shares != NULL && copy->firsts != NULL;
    bool sound = has_memory && put_in_order(raw, copy, shares);
    free(shares);
    if (!has_memory)
        return FAIL(OMSHM_ENOMEM, name_of(om), "there is no memory to put a copy of it in order");
    return sound ? OMSHM_OK
                 : FAIL(OMSHM_ECORRUPT, name_of(om),
                        "its items and groups disagree; a check says how");
}

/* Whatever this returns, the caller frees `copy`. `raw` must outlast it. */
static omi_status ordered_copy_make(const struct copy *raw, struct ordered_copy *copy)
{
    const struct view *view = &raw->view;
    *copy =
        (struct ordered_copy){.view = view,
                              .firsts = calloc(view->sizes[POOL_LISTS] + 1, sizeof *copy->firsts),
                              .indices = index_count(view),
                              .groups = view->sizes[POOL_GROUPS],
                              .positions = view->regions[REGION_POSITIONS],
                              .values = view->regions[REGION_VALUES],
                              .links = view->regions[REGION_LINKS]};
    for (const struct list *list = own_list(view); list != NULL; list = next_list(view, list))
        copy->items += length_in(raw, list);
    omi_status status =
        omi_copy_allocate(view->om, (min64(copy->items, copy->indices) + 1) * sizeof *copy->order,
                          true, &copy->memory);
    copy->order = (void *)copy->memory.start;
    return status == OMSHM_OK ? arrange(raw, copy) : status;
}

/* Keeps errno. */
static void ordered_copy_free(struct ordered_copy *copy)
{
    omi_unmap(&copy->memory);
    free(copy->firsts);
}

/* Fills in the items [first, first + count) of the order. */
static void ordered_copy_entries(const struct ordered_copy *copy, uint64_t first, size_t count,
                                 omshm_entry *entries)
{
    for (uint64_t rank = first; rank < first + count; rank++) {
        if (rank + AHEAD < copy->items) {
            __builtin_prefetch(&copy->positions[copy->order[rank + AHEAD]]);
            __builtin_prefetch(&copy->values[copy->order[rank + AHEAD]]);
        }
        uint32_t index = copy->order[rank];
        *entries++ = (omshm_entry){handle_make(index, copy->positions[index]), copy->values[index]};
    }
}

/* ---- Saving and copying ---- */

void omi_list_note(const struct view *view, struct copy *copy)
{
    copy->marks |= LOAD(&list_words(view)->named) != 0 ? SNAPSHOT_LISTS : 0;
}

static void write_items(const struct copy *raw, const struct ordered_copy *copy,
                        const struct list *list, struct snapshot_writer *writer)
{
    uint64_t first = copy->firsts[number_of(copy->view, list)];
    for (size_t left = length_in(raw, list), count; left > 0 && writer->status == OMSHM_OK;
         left -= count, first += count) {
        count = left;
        omshm_entry *units = omi_add_units(writer, &count);
        ordered_copy_entries(copy, first, count, units);
    }
}

/* For the rest of the snapshot they are deleted items. */
static void drop_items(const struct ordered_copy *copy, const struct list *list)
{
    const uint32_t *order = copy->order + copy->firsts[number_of(copy->view, list)];
    for (uint32_t i = 0; i < length_of(list); i++)
        atomic_store_explicit(&positions_of(copy->view)[order[i]],
                              position_in_state(copy->positions[order[i]], ITEM_GHOST),
                              memory_order_relaxed);
}

/* Adds up the units of the live named lists, and drops the doomed. False if a name is damaged. */
static bool survey_lists(const struct ordered_copy *copy, uint64_t *lists, uint64_t *units)
{
    const struct view *view = copy->view;
    for (const struct list *list = own_list(view); (list = next_list(view, list)) != NULL;) {
        if (!is_still_there(view, id_of(view, list))) {
            drop_items(copy, list);
            continue;
        }
        struct blob name = name_of_list(view, number_of(view, list));
        if (name.strayed || name.sizes.key - 1 >= OMSHM_LIST_NAME_MAX)
            return false;
        *units += (++*lists == 1) + UINT64_C(2) + units_for(name.sizes.key) + length_of(list);
    }
    return *lists == LOAD(&list_words(view)->named);
}

static omi_status write_part(const struct copy *raw, const struct ordered_copy *copy,
                             struct snapshot_writer *writer)
{
    const struct view *view = copy->view;
    uint64_t items = length_in(raw, own_list(view));
    uint64_t lists = 0;
    uint64_t units = items;
    bool is_sound = survey_lists(copy, &lists, &units);
    if (is_sound) {
        omi_part_begin(writer, items, units + omi_write_runs(view, NULL));
        write_items(raw, copy, own_list(view), writer);
    }
    if (is_sound && lists != 0)
        omi_write_unit(writer, lists, 0);
    for (const struct list *list = own_list(view);
         is_sound && (list = next_list(view, list)) != NULL;) {
        if (!is_still_there(view, id_of(view, list)))
            continue;
        struct blob name = name_of_list(view, number_of(view, list));
        struct cursor cursor = blob_cursor(view, &name);
        omi_write_unit(writer, length_of(list), LOAD(&list->limit));
        omi_write_unit(writer, LOAD(&list->kind), name.sizes.key);
        is_sound = omi_write_chain(writer, &cursor, name.sizes.key);
        write_items(raw, copy, list, writer);
    }
    if (!is_sound)
        return FAIL(OMSHM_ECORRUPT, name_of(view->om), "a named list is damaged; a check says how");
    omi_write_runs(view, writer);
    omi_part_end(writer);
    return OMSHM_OK;
}

omi_status omi_list_save(const struct copy *copy, struct snapshot_writer *writer)
{
    uint64_t capacity = quota_limit(copy->view.om, POOL_ITEMS);
    uint64_t most = LOAD(&copy->view.header->max_capacity);
    if (capacity - 1 >= most || (copy->charged[POOL_ITEMS] > capacity && capacity != most))
        return FAIL(OMSHM_ECORRUPT, name_of(copy->view.om), "its capacity is damaged (I8)");
    struct ordered_copy ordered;
    omi_status status = ordered_copy_make(copy, &ordered);
    if (status == OMSHM_OK)
        status = write_part(copy, &ordered, writer);
    ordered_copy_free(&ordered);
    return status;
}

static omi_status allocate_entries(const omshm *om, uint64_t count, omshm_entry **entries)
{
    free(*entries);
    *entries = reallocarray(NULL, count + 1, sizeof **entries);
    return *entries != NULL ? OMSHM_OK : fail_errno(name_of(om), "allocate a copy of its entries");
}

static omi_status copy_from_all(omshm *om, struct list_id id, omshm_entry **entries, size_t *count)
{
    static const struct structure *const lists_alone[] = {&omi_list, &omi_named_lists, NULL};
    struct copy *copy;
    omi_status status = omi_copy_take(om, &(struct copy_request){.structures = lists_alone}, &copy);
    if (status != OMSHM_OK)
        return status;
    struct ordered_copy ordered;
    uint64_t length = length_in(copy, list_at(&copy->view, id.number));
    status = ordered_copy_make(copy, &ordered);
    if (status == OMSHM_OK && id.number != 0 &&
        !(view_has(&copy->view, POOL_LISTS, id.number) && is_still_there(&copy->view, id)))
        status = fail_destroyed(om);
    if (status == OMSHM_OK && (status = allocate_entries(om, length, entries)) == OMSHM_OK)
        ordered_copy_entries(&ordered, ordered.firsts[id.number], *count = length, *entries);
    ordered_copy_free(&ordered);
    omi_copy_free(copy);
    return status;
}

/* A short list is read where it lies, which may hold up its own writers but no others. */
static omi_status copy_list(omshm *om, struct list_id id, omshm_entry **entries, size_t *count)
{
    for (;;) {
        uint64_t length = length_of(list_at(view_newest(om), id.number));
        if (id.number == 0 || length > SHORT_LIST + present_count(om, POOL_ITEMS) / 16)
            return copy_from_all(om, id, entries, count);
        struct range range = {.max = length + length / 8 + GROUP_SLOTS};
        omi_status status = allocate_entries(om, range.max, entries);
        range.entries = *entries;
        if (status != OMSHM_OK ||
            (status = omi_read_list(om, id, omi_read_range, &range)) != OMSHM_OK ||
            (*count = range.count) < range.max)
            return status;
    }
}

int omshm_copy(omshm *om, omshm_entry **entries, size_t *count)
{
    if (om == NULL || entries == NULL || count == NULL)
        return fail_null(om == NULL ? "om" : entries == NULL ? "entries" : "count");
    struct list_id id = list_meant_by(om);
    omshm_entry *copied = NULL;
    omi_status status = resolve_alias(&om);
    if (status == OMSHM_OK && (status = copy_list(om, id, &copied, count)) != OMSHM_OK)
        free(copied);
    *entries = status == OMSHM_OK ? copied : NULL;
    *count = status == OMSHM_OK ? *count : 0;
    return status;
}
