#include "list/ordered_copy.h"

#include "base/error.h"
#include "engine/quiesce.h"
#include "list/group.h"
#include "segment/mapping.h"

#include <stdlib.h>
#include <sys/mman.h>

#define AHEAD 24U
#define MARGIN 4096U

struct copying {
    struct ordered_copy *copy;
    uint64_t index_room, group_room;
    bool fitted;
};

void omi_ordered_copy_free(struct ordered_copy *copy)
{
    omi_unmap(&copy->memory);
}

/* With a margin for what is inserted meanwhile, and with most page faults taken before the gate. */
static omi_status allocate_copy(omshm *om, struct copying *copying)
{
    const struct view *view = view_newest(om);
    uint64_t indices = min64(LOAD(&om->header->fresh_index), view->index_count);
    uint64_t groups = min64(LOAD(&om->header->fresh_group), view->last_group + 1);
    copying->index_room = min64(indices + indices / 4 + MARGIN, view->index_count);
    copying->group_room = min64(groups + groups / 2 + MARGIN, view->last_group + 1);
    struct ordered_copy *copy = copying->copy;
    uint64_t words = 2 * copying->index_room + copying->group_room;
    size_t bytes = words * sizeof(uint64_t) + copying->index_room * sizeof(uint32_t);
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return FAIL(OMSHM_ENOMEM, name_of(om),
                    "copying it needs %zu bytes of memory in this process", bytes);
    madvise(memory, bytes, MADV_HUGEPAGE);
    copy->memory = (struct mapping){memory, bytes};
    copy->positions = memory;
    copy->values = copy->positions + copying->index_room;
    copy->links = copy->values + copying->index_room;
    copy->order = (uint32_t *)(copy->links + copying->group_room);
    view = view_enter(om);
    for (uint64_t i = 0; i < indices; i += om->identity.page_bytes / sizeof(uint64_t)) {
        copy->positions[i] = LOAD(&view->positions[i]);
        copy->values[i] = LOAD(&view->values[i]);
    }
    view_leave();
    return OMSHM_OK;
}

static void copy_words(uint64_t *to, const word64 *from, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++)
        to[i] = LOAD(&from[i]);
}

static omi_status copy_arrays(omshm *om, const struct view *view, void *argument)
{
    struct copying *copying = argument;
    struct ordered_copy *copy = copying->copy;
    copy->indices = LOAD(&om->header->fresh_index);
    copy->groups = LOAD(&om->header->fresh_group);
    copy->capacity = LOAD(&om->header->capacity);
    if (copy->indices - 1 >= view->index_count || copy->groups - 1 > view->last_group ||
        copy->capacity - 1 >= om->identity.max_capacity ||
        copy->indices - 1 > copy->capacity + LOAD(&om->header->replaced))
        return FAIL(OMSHM_ECORRUPT, name_of(om), "its header is damaged (I6, I7)");
    copying->fitted = copy->indices <= copying->index_room && copy->groups <= copying->group_room;
    if (!copying->fitted)
        return OMSHM_OK;
    copy_words(copy->positions, view->positions, copy->indices);
    copy_words(copy->values, view->values, copy->indices);
    copy_words(copy->links, view->links, copy->groups);
    copy->items = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        copy->items += LOAD(&om->slots[i].inserts) - LOAD(&om->slots[i].deletes);
    return OMSHM_OK;
}

/* Where a group's items go in the order. */
struct bucket {
    uint32_t first, count;
};

static bool assign_buckets(const struct ordered_copy *copy, struct bucket *buckets)
{
    uint64_t live = 0;
    for (uint64_t index = 1; index < copy->indices; index++) {
        uint64_t position = copy->positions[index];
        if (!position_is_live(position))
            continue;
        if (position_group(position) >= copy->groups || position_generation(position) == 0 ||
            ++buckets[position_group(position)].count > GROUP_SLOTS)
            return false;
        live++;
    }
    uint64_t placed = 0;
    uint32_t prev = 0;
    /* Matching back links prove that no group comes twice. */
    for (uint32_t group; (group = links_next(copy->links[prev])) != 0; prev = group) {
        if (group >= copy->groups || links_prev(copy->links[group]) != prev)
            return false;
        buckets[group].first = (uint32_t)placed;
        placed += buckets[group].count;
        buckets[group].count = 0;
    }
    return placed == live && live == copy->items;
}

static bool sort_bucket(const struct ordered_copy *copy, struct bucket bucket)
{
    uint32_t *order = copy->order + bucket.first;
    uint64_t keys[GROUP_SLOTS] = {0};
    for (uint32_t i = 0; i < bucket.count; i++) {
        if (bucket.first + i + AHEAD < copy->items)
            __builtin_prefetch(&copy->positions[order[i + AHEAD]]);
        uint64_t key = pair_make(order[i], position_label(copy->positions[order[i]]));
        uint32_t at = i;
        for (; at > 0 && keys[at - 1] > key; at--)
            keys[at] = keys[at - 1];
        if (at > 0 && pair_high(keys[at - 1]) == pair_high(key))
            return false;
        keys[at] = key;
    }
    for (uint32_t i = 0; i < bucket.count; i++)
        order[i] = pair_low(keys[i]);
    return true;
}

static bool put_in_order(const struct ordered_copy *copy, struct bucket *buckets)
{
    if (!assign_buckets(copy, buckets))
        return false;
    for (uint64_t index = 1; index < copy->indices; index++) {
        if (position_is_live(copy->positions[index])) {
            struct bucket *bucket = &buckets[position_group(copy->positions[index])];
            copy->order[bucket->first + bucket->count++] = (uint32_t)index;
        }
    }
    for (uint32_t group = 0; (group = links_next(copy->links[group])) != 0;)
        if (!sort_bucket(copy, buckets[group]))
            return false;
    return true;
}

static omi_status arrange(omshm *om, const struct ordered_copy *copy)
{
    struct bucket *buckets = calloc(copy->groups + 1, sizeof *buckets);
    if (buckets == NULL)
        return fail_errno(name_of(om), "put a copy of it in order");
    bool sound = put_in_order(copy, buckets);
    free(buckets);
    return sound ? OMSHM_OK
                 : FAIL(OMSHM_ECORRUPT, name_of(om),
                        "its items and groups disagree; a check says how");
}

omi_status omi_ordered_copy_take(omshm *om, struct ordered_copy *copy)
{
    *copy = (struct ordered_copy){0};
    omi_status status = omi_views_verify(om);
    for (struct copying copying = {.copy = copy}; status == OMSHM_OK && !copying.fitted;) {
        omi_ordered_copy_free(copy);
        status = omi_view_refresh(om);
        if (status == OMSHM_OK)
            status = allocate_copy(om, &copying);
        if (status == OMSHM_OK)
            status = omi_quiesce(om, copy_arrays, &copying);
    }
    if (status == OMSHM_OK)
        status = arrange(om, copy);
    if (status != OMSHM_OK)
        omi_ordered_copy_free(copy);
    return status;
}

void omi_ordered_copy_entries(const struct ordered_copy *copy, uint64_t first, size_t count,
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
