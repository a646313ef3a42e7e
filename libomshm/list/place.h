/* Finding and locking the group that a handle names, and choosing a label next to it. */
#ifndef OMSHM_LIST_PLACE_H
#define OMSHM_LIST_PLACE_H

#include "list/group.h"
#include "list/handle.h"
#include "list/hooks.h"
#include "list/named/length.h"
#include "list/tree/parents.h"
#include "list/tree/ring.h"

/* Where an item or an end of the list was seen. */
struct place {
    omshm_item item;
    uint64_t position; /* of an item */
    uint32_t group;
    uint32_t label;    /* 0 for the head and LABEL_LIMIT for the tail */
    struct list *list; /* of an end, and of an item once its group is locked */
};

/* The unused labels next to a place: those strictly between low and high. */
struct gap {
    uint32_t low, high;
    bool after; /* the place is at `low`, not at `high` */
};

/* What to return when a handle or a group is not within the view. */
enum outcome omi_place_missing(const struct writer *writer, omshm_item item) __attribute__((cold));

static ALWAYS_INLINE struct place place_make(omshm_item item, uint64_t position)
{
    return (struct place){item, position, position_group(position), position_label(position), NULL};
}

/* Its group may lie beyond the view. */
static ALWAYS_INLINE struct place place_of_end(struct list *list, omshm_item end)
{
    return (struct place){end, 0, end_group(list, end), end == OMSHM_HEAD ? 0 : LABEL_LIMIT, list};
}

static ALWAYS_INLINE struct place place_of_live(omshm_item item, struct live_item seen)
{
    return (struct place){item, seen.position, (uint32_t)seen.group, position_label(seen.position),
                          NULL};
}

static ALWAYS_INLINE bool place_if_live(const struct view *view, omshm_item item,
                                        struct place *place)
{
    struct live_item seen;
    if (!find_live(view, item, &seen))
        return false;
    *place = place_of_live(item, seen);
    return true;
}

static inline enum outcome place_of_item(const struct writer *writer, omshm_item item,
                                         struct place *place)
{
    *place = (struct place){0};
    return place_if_live(writer->view, item, place) ? DONE : omi_place_missing(writer, item);
}

/* The caller has entered the list. */
static ALWAYS_INLINE enum outcome find_end(const struct writer *writer, struct list *list,
                                           omshm_item end, struct place *place)
{
    *place = place_of_end(list, end);
    return view_has_group(writer->view, place->group) ? DONE : omi_place_missing(writer, end);
}

static ALWAYS_INLINE bool place_is_current(const struct view *view, const struct place *place)
{
    if (is_end(place->item))
        return end_group(place->list, place->item) == place->group;
    return LOAD(&positions_of(view)[handle_index(place->item)]) == place->position;
}

/* The rest of place_confirm(). */
enum outcome omi_place_confirm_named(const struct writer *writer, struct place *place);

/* The caller has locked the place's group. On DONE the place stays true under that lock. */
static ALWAYS_INLINE enum outcome place_confirm(const struct writer *writer, struct place *place)
{
    if (UNLIKELY(!place_is_current(writer->view, place)))
        return AGAIN;
    if (is_named_group(writer->view, place->group))
        return omi_place_confirm_named(writer, place);
    place->list = own_list(writer->view);
    return DONE;
}

static ALWAYS_INLINE enum outcome place_lock(struct writer *writer, struct place *place)
{
    enum outcome outcome = lock_group(writer, HOLD_FIRST, place->group);
    return LIKELY(outcome == DONE) ? place_confirm(writer, place) : outcome;
}

/* Finds a live item and locks its group, to change the item. */
static inline enum outcome lock_item(struct writer *writer, omshm_item item, struct place *place)
{
    *place = (struct place){0};
    if (is_end(item))
        return as_outcome(omi_fail_handle(attachment_of(writer), item));
    enum outcome outcome = place_of_item(writer, item, place);
    if (outcome == DONE && (outcome = place_lock(writer, place)) == DONE)
        note_change(writer->view, POOL_ITEMS, handle_index(item));
    return outcome;
}

/* The same for an end of a list that the caller has entered. */
static ALWAYS_INLINE enum outcome lock_end(struct writer *writer, struct list *list, omshm_item end,
                                           struct place *place)
{
    enum outcome outcome = find_end(writer, list, end, place);
    return outcome == DONE ? place_lock(writer, place) : outcome;
}

/* Where the caller wants an item to arrive. */
struct destination {
    struct list_id list; /* that an end means */
    omshm_item anchor;
    bool after;
};

/* The rest of the next two, for an end of a sorted list and for an item in one. */
enum outcome omi_find_sorted(struct writer *writer, struct list *list, omshm_item end,
                             uint64_t value, struct place *place, bool *after);
enum outcome omi_fail_sorted(const struct writer *writer) __attribute__((cold));

/* Finds the place that an item with this value is to arrive next to, and on which side. */
static ALWAYS_INLINE enum outcome find_destination(struct writer *writer,
                                                   const struct destination *destination,
                                                   uint64_t value, struct place *place, bool *after)
{
    *after = destination->after;
    if (!is_end(destination->anchor))
        return place_of_item(writer, destination->anchor, place);
    struct list *list;
    *place = (struct place){0};
    enum outcome outcome = enter_list(writer, destination->list, &list);
    if (UNLIKELY(outcome != DONE))
        return outcome;
    if (is_sorted(list))
        return omi_find_sorted(writer, list, destination->anchor, value, place, after);
    if (UNLIKELY(destination->anchor == (*after ? OMSHM_TAIL : OMSHM_HEAD)))
        return as_outcome(omi_fail_outside(attachment_of(writer), destination->anchor));
    return find_end(writer, list, destination->anchor, place);
}

/* Comes once that place is confirmed. */
static ALWAYS_INLINE enum outcome verify_destination(const struct writer *writer,
                                                     const struct destination *destination,
                                                     const struct place *place)
{
    return is_sorted(place->list) && !is_end(destination->anchor) ? omi_fail_sorted(writer) : DONE;
}

/* The rest of the next one. */
enum outcome omi_pass_markers(struct writer *writer, struct place *place, bool may_leave_group);

/*
 * Takes a locked place behind the markers that follow it, so that their cursors find what arrives
 * there. Going on into another group frees this one, and then only the list's lock or a run's pin
 * keeps the anchor.
 */
static ALWAYS_INLINE enum outcome pass_markers(struct writer *writer, struct place *place,
                                               bool is_pinned)
{
    return LIKELY(LOAD(&list_words(writer->view)->markers) == 0)
               ? DONE
               : omi_pass_markers(writer, place, is_pinned || is_named(writer->view, place->list));
}

static ALWAYS_INLINE enum outcome lock_destination(struct writer *writer,
                                                   const struct destination *destination,
                                                   uint64_t value, struct place *place, bool *after)
{
    enum outcome outcome = find_destination(writer, destination, value, place, after);
    if (LIKELY(outcome == DONE))
        outcome = place_lock(writer, place);
    if (LIKELY(outcome == DONE))
        outcome = verify_destination(writer, destination, place);
    return LIKELY(outcome == DONE) && *after ? pass_markers(writer, place, false) : outcome;
}

/* Every update calls this under its locks, before it commits. */
static ALWAYS_INLINE void list_will_change(const struct writer *writer, struct list *list)
{
    if (is_polled(&list->changes))
        omi_tell_pollers(writer->header, &list->changes);
}

static ALWAYS_INLINE struct gap gap_beside(const struct group *group, uint32_t label, bool after)
{
    return after ? (struct gap){label, label_above(group, label), true}
                 : (struct gap){label_below(group, label), label, false};
}

static ALWAYS_INLINE enum trend gap_trend(struct gap gap, uint64_t occupancy)
{
    uint32_t hint = occupancy_hint(occupancy);
    return hint == gap.low ? TREND_UP : hint == gap.high ? TREND_DOWN : TREND_NONE;
}

static ALWAYS_INLINE bool gap_is_usable(struct gap gap, uint64_t occupancy)
{
    return gap.high - gap.low >= 2 && occupancy_count(occupancy) < occupancy_room(occupancy);
}

/* The same for a quick path, which leaves named lists to the general code. */
static ALWAYS_INLINE bool gap_is_usual(struct gap gap, uint64_t occupancy)
{
    return gap.high - gap.low >= 2 && (uint8_t)own_count(occupancy) < GROUP_SLOTS;
}

/*
 * A run shares the gap among the group's unused slots. Any other arrival leaves three quarters of
 * it on the anchor's side, since an anchor tends to be used again.
 */
static ALWAYS_INLINE uint32_t gap_label(struct gap gap, uint64_t occupancy)
{
    enum trend trend = gap_trend(gap, occupancy);
    uint32_t labels = gap.high - gap.low - 1;
    if (LIKELY(trend == TREND_NONE))
        return gap.after ? gap.high - 1 - labels / 4 : gap.low + 1 + labels / 4;
    uint32_t step = labels / (GROUP_SLOTS + 1 - occupancy_count(occupancy)) + 1;
    return trend == TREND_UP ? gap.low + step : gap.high - step;
}

enum outcome omi_place_prepare_emptying(struct writer *writer, uint32_t group);

/*
 * An update that may take the last item out of a group calls this before it commits, so that
 * neither it nor its recovery has to wait for a lock afterwards (I4).
 */
static ALWAYS_INLINE enum outcome place_prepare_leaving(struct writer *writer, uint32_t group)
{
    if (LIKELY(occupancy_count(LOAD(&groups_of(writer->view)[group].occupancy)) > 1) ||
        is_alone(writer->view, 0, group))
        return DONE;
    return omi_place_prepare_emptying(writer, group);
}

/* Clears the slot that an item has left, and frees the group if that was the last. */
static ALWAYS_INLINE omi_status place_vacate(struct writer *writer, uint32_t group, uint32_t label)
{
    struct group *members = &groups_of(writer->view)[group];
    group_clear(members, slot_labelled(members, label));
    if (UNLIKELY(occupancy_count(LOAD(&members->occupancy)) == 0) && holds_parents(writer, group))
        return omi_ring_unlink(writer, group);
    return OMSHM_OK;
}

#endif
