/* The usual insert. */
#ifndef OMSHM_LIST_QUICK_INSERT_H
#define OMSHM_LIST_QUICK_INSERT_H

#include "list/arrays.h"
#include "list/insert.h"
#include "list/prefetch.h"
#include "list/quick/turn.h"

/* The direction comes first so that the caller's other arguments can stay in their registers. */
static NOINLINE omi_status insert_instead(bool after, omshm_item anchor, uint64_t value,
                                          omshm_item *item)
{
    return omi_insert(give_up(), anchor, value, item, after);
}

static NOINLINE omi_status insert_elsewhere(bool after, omshm_item anchor, uint64_t value,
                                            omshm_item *item)
{
    return omi_insert(give_up_early(), anchor, value, item, after);
}

/* `word` is the anchor's position word, unless the anchor is an end. */
static ALWAYS_INLINE omi_status insert_at(const struct writer *writer, struct slot *slot,
                                          const struct view *view, const struct place *place,
                                          const word64 *word, bool at_end, bool after,
                                          uint64_t value, omshm_item *item)
{
    struct group *group = &groups_of(view)[place->group];
    /* Or the store to a slot's index would miss last of all, and hold up the next lock. */
    if (!at_end)
        fetch_group(group, CACHE_LINE, sizeof *group);
    if (!quick_lock(writer, slot, group, place->group) || UNLIKELY(!gate_is_open(writer->header)) ||
        is_polled(&own_list(view)->changes) ||
        UNLIKELY(at_end ? end_group(own_list(view), place->item) != place->group ||
                              may_have_sleepers(&own_list(view)->consumers)
                        : differs(word, place->position)))
        return insert_instead(after, place->item, value, item);
    struct gap gap = gap_beside(group, place->label, after);
    uint64_t occupancy = LOAD(&group->occupancy);
    if (UNLIKELY(!gap_is_usual(gap, occupancy)))
        return insert_instead(after, place->item, value, item);
    struct arrival arrival = {place->group, gap_label(gap, occupancy), value};
    uint64_t cache = LOAD(&item_cache(slot)->ready);
    if (!can_take_index(view, slot, cache))
        return insert_instead(after, place->item, value, item);
    omshm_item made = insert_commit(view, slot, group, occupancy, cache, arrival, INTENT_INSERT);
    quick_unlock(slot, group);
    if (item != NULL)
        *item = made;
    return quick_finish(omi_thread_writers, slot);
}

static ALWAYS_INLINE omi_status insert_at_end(omshm_item end, uint64_t value, omshm_item *item)
{
    const struct writer *writer = omi_thread_writers;
    struct place place = place_of_end(own_list(writer->view), end);
    return LIKELY(view_has_group(writer->view, place.group))
               ? insert_at(writer, writer->slot, writer->view, &place, NULL, true,
                           end == OMSHM_HEAD, value, item)
               : insert_elsewhere(end == OMSHM_HEAD, end, value, item);
}

static NOINLINE omi_status prepend(uint64_t value, omshm_item *item)
{
    return insert_at_end(OMSHM_HEAD, value, item);
}

static NOINLINE omi_status append(uint64_t value, omshm_item *item)
{
    return insert_at_end(OMSHM_TAIL, value, item);
}

static ALWAYS_INLINE omi_status insert_unusually(bool after, omshm_item anchor, uint64_t value,
                                                 omshm_item *item)
{
    if (anchor == (after ? OMSHM_HEAD : OMSHM_TAIL))
        return after ? prepend(value, item) : append(value, item);
    return insert_elsewhere(after, anchor, value, item);
}

static ALWAYS_INLINE omi_status insert(omshm *om, omshm_item anchor, uint64_t value,
                                       omshm_item *item, bool after)
{
    const struct writer *writer = current_writer(om, true);
    if (UNLIKELY(writer == NULL))
        return omi_insert(om, anchor, value, item, after);
    struct slot *slot = writer->slot;
    const struct view *view = writer->view;
    struct live_item seen;
    quick_begin(slot);
    if (!find_live(view, anchor, &seen))
        return insert_unusually(after, anchor, value, item);
    struct place place = place_of_live(anchor, seen);
    return insert_at(writer, slot, view, &place, seen.word, false, after, value, item);
}

static omi_status insert_after(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item)
{
    return insert(om, anchor, value, item, true);
}

static omi_status insert_before(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item)
{
    return insert(om, anchor, value, item, false);
}

static omi_status insert_many(omshm *om, const omshm_item *anchors, const uint64_t *values,
                              size_t n, omshm_item *items, size_t *done)
{
    for (size_t i = 0; i < n; *done = ++i) {
        look_ahead(om, anchors, i, n, INSERT_BURST, sizeof(struct group));
        omi_status status =
            insert(om, anchors[i], values[i], items != NULL ? &items[i] : NULL, true);
        if (UNLIKELY(status != OMSHM_OK))
            return status;
    }
    return OMSHM_OK;
}

#endif
