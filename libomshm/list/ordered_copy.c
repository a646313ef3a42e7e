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
    struct instant *instant;
    uint64_t index_room, group_room;
    bool fitted;
};

void omi_instant_free(struct instant *instant)
{
    omi_unmap(&instant->memory);
}

/* With a margin for what is inserted meanwhile, and with most page faults taken before the gate. */
static int make_room(omshm *om, struct copying *copying)
{
    const struct view *view = view_newest(om);
    uint64_t indices = min64(LOAD(&om->header->fresh_index), view->index_count);
    uint64_t groups = min64(LOAD(&om->header->fresh_group), view->last_group + 1);
    copying->index_room = min64(indices + indices / 4 + MARGIN, view->index_count);
    copying->group_room = min64(groups + groups / 2 + MARGIN, view->last_group + 1);
    struct instant *instant = copying->instant;
    uint64_t words = 2 * copying->index_room + copying->group_room;
    size_t bytes = words * sizeof(uint64_t) + copying->index_room * sizeof(uint32_t);
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (memory == MAP_FAILED)
        return FAIL(OMSHM_ENOMEM, name_of(om),
                    "copying it needs %zu bytes of memory in this process", bytes);
    madvise(memory, bytes, MADV_HUGEPAGE);
    instant->memory = (struct mapping){memory, bytes};
    instant->positions = memory;
    instant->values = instant->positions + copying->index_room;
    instant->links = instant->values + copying->index_room;
    instant->order = (uint32_t *)(instant->links + copying->group_room);
    view = view_enter(om);
    for (uint64_t i = 0; i < indices; i += om->identity.page_bytes / sizeof(uint64_t)) {
        instant->positions[i] = LOAD(&view->positions[i]);
        instant->values[i] = LOAD(&view->values[i]);
    }
    view_leave();
    return OMSHM_OK;
}

static void copy_words(uint64_t *to, const word64 *from, uint64_t count)
{
    for (uint64_t i = 0; i < count; i++)
        to[i] = LOAD(&from[i]);
}

static int copy_arrays(omshm *om, const struct view *view, void *argument)
{
    struct copying *copying = argument;
    struct instant *instant = copying->instant;
    instant->indices = LOAD(&om->header->fresh_index);
    instant->groups = LOAD(&om->header->fresh_group);
    instant->capacity = LOAD(&om->header->capacity);
    if (instant->indices - 1 >= view->index_count || instant->groups - 1 > view->last_group ||
        instant->capacity - 1 >= om->identity.max_capacity ||
        instant->indices - 1 > instant->capacity + LOAD(&om->header->replaced))
        return FAIL(OMSHM_ECORRUPT, name_of(om), "its header is damaged (I6, I7)");
    copying->fitted =
        instant->indices <= copying->index_room && instant->groups <= copying->group_room;
    if (!copying->fitted)
        return OMSHM_OK;
    copy_words(instant->positions, view->positions, instant->indices);
    copy_words(instant->values, view->values, instant->indices);
    copy_words(instant->links, view->links, instant->groups);
    instant->items = 0;
    for (uint32_t i = 0; i < slots_used(om); i++)
        instant->items += LOAD(&om->slots[i].inserts) - LOAD(&om->slots[i].deletes);
    return OMSHM_OK;
}

/* Where a group's items go in the order. */
struct bucket {
    uint32_t first, count;
};

static bool assign_buckets(const struct instant *instant, struct bucket *buckets)
{
    uint64_t live = 0;
    for (uint64_t index = 1; index < instant->indices; index++) {
        uint64_t position = instant->positions[index];
        if (!position_is_live(position))
            continue;
        if (position_group(position) >= instant->groups || position_generation(position) == 0 ||
            ++buckets[position_group(position)].count > GROUP_SLOTS)
            return false;
        live++;
    }
    uint64_t placed = 0;
    uint32_t prev = 0;
    /* Matching back links prove that no group comes twice. */
    for (uint32_t group; (group = links_next(instant->links[prev])) != 0; prev = group) {
        if (group >= instant->groups || links_prev(instant->links[group]) != prev)
            return false;
        buckets[group].first = (uint32_t)placed;
        placed += buckets[group].count;
        buckets[group].count = 0;
    }
    return placed == live && live == instant->items;
}

static bool sort_bucket(const struct instant *instant, struct bucket bucket)
{
    uint32_t *order = instant->order + bucket.first;
    uint64_t keys[GROUP_SLOTS] = {0};
    for (uint32_t i = 0; i < bucket.count; i++) {
        if (bucket.first + i + AHEAD < instant->items)
            __builtin_prefetch(&instant->positions[order[i + AHEAD]]);
        uint64_t key = pair_make(order[i], position_label(instant->positions[order[i]]));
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

static bool put_in_order(const struct instant *instant, struct bucket *buckets)
{
    if (!assign_buckets(instant, buckets))
        return false;
    for (uint64_t index = 1; index < instant->indices; index++) {
        if (position_is_live(instant->positions[index])) {
            struct bucket *bucket = &buckets[position_group(instant->positions[index])];
            instant->order[bucket->first + bucket->count++] = (uint32_t)index;
        }
    }
    for (uint32_t group = 0; (group = links_next(instant->links[group])) != 0;)
        if (!sort_bucket(instant, buckets[group]))
            return false;
    return true;
}

static int arrange(omshm *om, const struct instant *instant)
{
    struct bucket *buckets = calloc(instant->groups + 1, sizeof *buckets);
    if (buckets == NULL)
        return fail_errno(name_of(om), "put a copy of it in order");
    bool sound = put_in_order(instant, buckets);
    free(buckets);
    return sound ? OMSHM_OK
                 : FAIL(OMSHM_ECORRUPT, name_of(om),
                        "its items and groups disagree; a check says how");
}

int omi_instant_take(omshm *om, struct instant *instant)
{
    *instant = (struct instant){0};
    int status = omi_views_verify(om);
    for (struct copying copying = {.instant = instant}; status == OMSHM_OK && !copying.fitted;) {
        omi_instant_free(instant);
        status = omi_view_refresh(om);
        if (status == OMSHM_OK)
            status = make_room(om, &copying);
        if (status == OMSHM_OK)
            status = omi_survey(om, copy_arrays, &copying);
    }
    if (status == OMSHM_OK)
        status = arrange(om, instant);
    if (status != OMSHM_OK)
        omi_instant_free(instant);
    return status;
}

void omi_instant_entries(const struct instant *instant, uint64_t first, size_t count,
                         omshm_entry *entries)
{
    for (uint64_t rank = first; rank < first + count; rank++) {
        if (rank + AHEAD < instant->items) {
            __builtin_prefetch(&instant->positions[instant->order[rank + AHEAD]]);
            __builtin_prefetch(&instant->values[instant->order[rank + AHEAD]]);
        }
        uint32_t index = instant->order[rank];
        *entries++ =
            (omshm_entry){handle_make(index, instant->positions[index]), instant->values[index]};
    }
}
