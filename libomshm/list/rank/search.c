#include "list/rank/search.h"

#include "list/named/read.h"
#include "list/prefetch.h"

#include <omshm/lists.h>

/*
 * All of this may run beside a writer (named/read.h). Whatever it then finds is discarded, but must
 * not lead it beyond the view, or into a hole.
 */

/* A group that a search has come down to. */
struct landing {
    uint32_t group;
    uint32_t live;   /* items in it */
    uint64_t before; /* live items in earlier groups */
    uint32_t path;   /* as a list's rank_path */
};

static bool is_group(const struct view *view, uint64_t group)
{
    return view_has_group(view, group) && is_present(view, POOL_GROUPS, group);
}

/* Only a group with ghosts needs a look at its items. */
static ALWAYS_INLINE uint64_t live_slots(const struct view *view, struct landing landing)
{
    uint64_t occupancy = LOAD(&groups_of(view)[landing.group].occupancy);
    return occupancy_count(occupancy) == landing.live ? occupancy_mask(occupancy)
                                                      : omi_live_slots(view, landing.group);
}

/* The index in a slot, or 0 if that cannot be an item's. */
static ALWAYS_INLINE uint32_t item_in(const struct view *view, uint32_t group, uint32_t slot)
{
    uint32_t index = index_in(view, group, slot);
    return LIKELY(index < index_count(view)) && is_present(view, POOL_ITEMS, index) ? index : 0;
}

/* ---- Going down ---- */

enum aim {
    AT_POSITION,
    BELOW_VALUE, /* the last group with a live item whose key is less, or else the first with one */
    UP_TO_VALUE  /* the same, where its key may be equal */
};

static ALWAYS_INLINE uint64_t choose_child(const struct rank_node *node, enum aim aim,
                                           uint64_t target, struct landing *landing)
{
    uint64_t chosen = 0;
    unsigned chosen_at = 0;
    for (unsigned at = 0, size = size_of(node); at < size; at++) {
        uint64_t word = LOAD(&node->children[at]);
        if (UNLIKELY(count_below(word) == 0))
            continue;
        if (aim == AT_POSITION   ? landing->before + count_below(chosen) > target
            : aim == BELOW_VALUE ? LOAD(&node->keys[at]) >= target && chosen != 0
                                 : LOAD(&node->keys[at]) > target && chosen != 0)
            break;
        landing->before += count_below(chosen);
        chosen = word;
        chosen_at = at;
    }
    landing->path = landing->path << RANK_PATH_BITS | chosen_at;
    return chosen;
}

/* For a list that has a live item. False if it strays. */
static ALWAYS_INLINE bool descend(const struct view *view, const struct list *list, enum aim aim,
                                  uint64_t target, struct landing *landing)
{
    *landing = (struct landing){(uint32_t)LOAD(&list->back), length_of(list), 0, 0};
    uint64_t word = LOAD(&list->rank_root);
    for (unsigned left = word != 0 ? RANK_LEVELS : 0; left > 0; left--) {
        COUNT_STEP();
        const struct rank_node *node = rank_node(view, child_of(word));
        if (UNLIKELY(node == NULL))
            return false;
        for (size_t offset = CACHE_LINE;
             offset < (aim == AT_POSITION ? offsetof(struct rank_node, keys) : sizeof *node);
             offset += CACHE_LINE)
            prefetch_to_read(node, offset);
        word = choose_child(node, aim, target, landing);
        landing->group = child_of(word);
        landing->live = count_below(word);
        if (LOAD(&node->level) == 1)
            break;
    }
    if (UNLIKELY(!is_group(view, landing->group)))
        return false;
    for (size_t offset = 0; offset < sizeof(struct group); offset += CACHE_LINE)
        prefetch_to_read(&groups_of(view)[landing->group], offset);
    return true;
}

/* ---- Values ---- */

/* The labels of a group's live items next to a value, or 0 and LABEL_LIMIT where it has none. */
static ALWAYS_INLINE struct gap around_value(const struct view *view, struct landing landing,
                                             enum aim aim, uint64_t value)
{
    const struct group *group = &groups_of(view)[landing.group];
    struct gap gap = {0, LABEL_LIMIT, true};
    uint64_t live = live_slots(view, landing);
    for (uint64_t left = live; left != 0; left &= left - 1) /* so that all the misses overlap */
        prefetch_to_read(values_of(view),
                         index_in(view, landing.group, first_slot(left)) * sizeof(word64));
    for (uint64_t left = live; left != 0; left &= left - 1) {
        uint32_t label = LOAD(&group->labels[first_slot(left)]);
        uint64_t own = LOAD(&values_of(view)[item_in(view, landing.group, first_slot(left))]);
        uint32_t precedes = -(uint32_t)(aim == BELOW_VALUE ? own < value : own <= value);
        gap.low = (uint32_t)max64(gap.low, label & precedes);
        gap.high = (uint32_t)min64(gap.high, label | precedes);
    }
    return gap;
}

/* Where a value belongs among the live items. */
struct crossing {
    struct landing landing;        /* of the first item past the value */
    uint32_t label;                /* of that item; LABEL_LIMIT if there is none */
    uint32_t low_group, low_label; /* of the item before it, if the search has met that */
};

static ALWAYS_INLINE bool find_crossing(const struct view *view, const struct list *list,
                                        enum aim aim, uint64_t value, struct crossing *crossing)
{
    struct landing *landing = &crossing->landing;
    *crossing = (struct crossing){.label = LABEL_LIMIT};
    if (length_of(list) == 0)
        return true;
    if (!descend(view, list, aim, value, landing))
        return false;
    struct gap gap = around_value(view, *landing, aim, value);
    uint64_t next = landing->before + landing->live;
    *crossing = (struct crossing){*landing, gap.high, landing->group, gap.low};
    if (gap.high != LABEL_LIMIT || next >= length_of(list))
        return true;
    return descend(view, list, AT_POSITION, next, landing) &&
           (crossing->label = around_value(view, *landing, aim, value).high) != LABEL_LIMIT;
}

uint32_t omi_prefetch_sorted(const struct view *view, const struct list *list, uint64_t value)
{
    struct landing landing;
    descend(view, list, UP_TO_VALUE, value, &landing);
    return landing.group;
}

/*
 * The place is right before a live item or the tail, and so ahead of every cursor that has yet to
 * come to that. It names no item, which would be a cache miss: the list's lock keeps it true, and
 * index 0 never changes.
 */
enum outcome omi_sorted_place(const struct view *view, struct list *list, uint64_t value,
                              const struct place *present, struct place *place)
{
    struct crossing crossing;
    if (!find_crossing(view, list, UP_TO_VALUE, value, &crossing))
        return omi_fail_ranks(view);
    STORE(&list->rank_path, crossing.landing.path);
    if (present != NULL && present->group == crossing.low_group &&
        present->label == crossing.low_label)
        *place = *present;
    else if (crossing.label == LABEL_LIMIT)
        *place = place_of_end(list, OMSHM_TAIL);
    else
        *place = (struct place){0, LOAD(&positions_of(view)[0]), crossing.landing.group,
                                crossing.label, list};
    return view_has_group(view, place->group) ? DONE : omi_fail_ranks(view);
}

struct seek {
    uint64_t value;
    omshm_item found;
};

static enum outcome read_seek(const struct view *view, const struct list *list, void *argument)
{
    struct seek *seek = argument;
    struct crossing crossing;
    seek->found = OMSHM_TAIL;
    if (!find_crossing(view, list, BELOW_VALUE, seek->value, &crossing))
        return NOT_FOUND;
    if (crossing.label != LABEL_LIMIT) {
        uint32_t group = crossing.landing.group;
        uint32_t index =
            item_in(view, group, slot_labelled(&groups_of(view)[group], crossing.label));
        seek->found = handle_make(index, LOAD(&positions_of(view)[index]));
    }
    return DONE;
}

/* ---- Positions ---- */

struct rank {
    omshm_item item;
    uint64_t position;
};

static enum outcome read_rank(const struct view *view, const struct list *list, void *argument)
{
    struct rank *rank = argument;
    struct place place;
    if (!place_if_live(view, rank->item, &place))
        return view_is_stale(view, view->header)
                   ? STALE_VIEW
                   : as_outcome(omi_fail_handle(view->om, rank->item));
    const struct group *group = &groups_of(view)[place.group];
    prefetch_to_read(group, CACHE_LINE);
    prefetch_to_read(group, offsetof(struct group, listing));
    if (list_of_group(view, place.group) != list)
        return is_doomed(view, place.item, place.position)
                   ? as_outcome(omi_fail_handle(view->om, rank->item))
                   : as_outcome(
                         FAIL_BRIEFLY(OMSHM_EINVAL, name_of(view->om),
                                      "the item is in another list; omshm_list_of() says which"));
    struct landing own = {place.group, length_of(list), 0, 0};
    struct ascent way = ascent_from(0, place.group);
    while (ascend(view, &way)) {
        own.live = way.level == 1 ? count_below(LOAD(&way.node->children[way.at])) : own.live;
        own.before += way.before;
    }
    rank->position = own.before + (uint64_t)__builtin_popcountll(slots_below(group, place.label) &
                                                                 live_slots(view, own));
    return way.number == 0 ? DONE : NOT_FOUND;
}

/* Copies a group's live items but for the first few, and returns how many. */
static size_t copy_group(const struct view *view, struct landing landing, uint64_t skipped,
                         omshm_entry *entries, size_t max)
{
    uint8_t slots[GROUP_SLOTS];
    uint64_t live = live_slots(view, landing);
    size_t count = omi_group_sort(&groups_of(view)[landing.group], live, slots);
    count = min64(count - min64(skipped, count), max);
    for (size_t i = 0; i < count; i++) {
        COUNT_STEP();
        uint32_t index = item_in(view, landing.group, slots[skipped + i]);
        entries[i] = (omshm_entry){handle_make(index, LOAD(&positions_of(view)[index])),
                                   LOAD(&values_of(view)[index])};
    }
    return count;
}

/* It goes on along the links. The ranks take it over a group that has only ghosts. */
enum outcome omi_read_range(const struct view *view, const struct list *list, void *argument)
{
    struct range *range = argument;
    uint64_t length = length_of(list);
    size_t wanted = min64(range->max, length - min64(range->position, length));
    struct landing landing = {0};
    range->count = 0;
    for (uint64_t groups = 0; range->count < wanted; groups++) {
        uint64_t position = range->position + range->count;
        bool descends = landing.group == 0 && is_ranked(list);
        if (descends ? !descend(view, list, AT_POSITION, position, &landing)
                     : groups > last_group(view))
            return NOT_FOUND;
        if (!descends) {
            landing.group = groups == 0 ? (uint32_t)LOAD(&list->front)
                                        : links_next(LOAD(&links_of(view)[landing.group]));
            landing = (struct landing){landing.group, UINT32_MAX, position, 0};
            if (!is_group(view, landing.group))
                return NOT_FOUND;
        }
        size_t count = copy_group(view, landing, position - landing.before,
                                  range->entries + range->count, wanted - range->count);
        if (count == 0 && descends)
            return NOT_FOUND;
        landing.group = count != 0 || !is_ranked(list) ? landing.group : 0;
        range->count += count;
    }
    return DONE;
}

/* ---- The calls ---- */

static ALWAYS_INLINE omi_status read_ranked(omshm *list, enum list_kind kind, list_reader *read,
                                            void *argument)
{
    struct list_id id = list_meant_by(list);
    omi_status status = resolve_alias(&list);
    if (UNLIKELY(status != OMSHM_OK))
        return status;
    if (UNLIKELY(id.number == 0 || LOAD(&list_at(view_newest(list), id.number)->kind) < kind) &&
        is_still_there(view_newest(list), id))
        return FAIL(OMSHM_EFEATURE, name_of(list),
                    "this call needs a list that was created with %s",
                    kind == LIST_SORTED ? "OMSHM_SORTED" : "OMSHM_RANKED");
    return omi_read_list(list, id, read, argument);
}

int omshm_rank(omshm *list, omshm_item item, uint64_t *position)
{
    struct rank rank = {item, 0};
    omi_status status =
        position != NULL ? read_ranked(list, LIST_RANKED, read_rank, &rank) : fail_null("position");
    if (status == OMSHM_OK)
        *position = rank.position;
    return status;
}

int omshm_range(omshm *list, uint64_t position, omshm_entry *entries, size_t max, size_t *count)
{
    if (count == NULL)
        return fail_null("count");
    struct range range = {position, entries, max, 0};
    omi_status status = entries != NULL || max == 0
                            ? read_ranked(list, LIST_RANKED, omi_read_range, &range)
                            : fail_null("entries");
    *count = status == OMSHM_OK ? range.count : 0;
    return status;
}

int omshm_seek(omshm *list, uint64_t value, omshm_item *item)
{
    struct seek seek = {value, 0};
    omi_status status =
        item != NULL ? read_ranked(list, LIST_SORTED, read_seek, &seek) : fail_null("item");
    if (status == OMSHM_OK)
        *item = seek.found;
    return status;
}
