#include "list/quick.h"

#include "engine/bell.h"
#include "engine/registry.h"
#include "list/compare.h"
#include "list/delete.h"
#include "list/insert.h"
#include "list/reclaim.h"
#include "list/sleepers.h"

#ifndef QUICK_CALLS
#define QUICK_CALLS omi_quick_portable
#define QUICK_NAME "portable"
#endif

/*
 * Updates prefetch the groups of later ones in bursts, the first of which is LEAD updates away.
 * A locked instruction waits until earlier prefetches have their addresses translated, so Zen 5
 * does best with long bursts, whose page walks overlap. Zen 3 does best with 16 lines a burst.
 */
#ifdef __AVX512BW__
enum { INSERT_BURST = 32, DELETE_BURST = 32, LEAD = 8 };
#else
enum { INSERT_BURST = 4, DELETE_BURST = 8, LEAD = 16 };
#endif

/* The part of a group that a delete touches. */
#define DELETE_BYTES offsetof(struct group, indices)

/* How many elements ahead Order fetches a position word, and then the label that it leads to. */
#define FAR_AHEAD 64U
#define NEAR_AHEAD 24U

/*
 * Begins a turn and tries for one group's lock. Unless quick_unlock() follows, give_up() must. Both
 * find what they need in memory, since each register that a call has to save slows it down.
 */
static ALWAYS_INLINE bool quick_lock(const struct writer *writer, struct slot *slot,
                                     struct group *group, uint32_t number)
{
    INCREMENT(&slot->turn);
    STORE(&slot->held[HOLD_FIRST], number);
    uint32_t lock = LOAD(&group->lock);
    return LIKELY(lock_owner(lock) == 0) && LIKELY(!lock_ends_era(lock)) &&
           LIKELY(lock_try(writer, &group->lock, lock));
}

/* The caller answers the bell. */
static ALWAYS_INLINE void quick_unlock(struct slot *slot, struct group *group)
{
    STORE(&group->lock, lock_next(LOAD(&group->lock)));
    INCREMENT(&slot->turn);
}

/* Ends the turn that quick_lock() began, with or without the lock. Returns the attachment. */
static NOINLINE omshm *give_up(void)
{
    const struct writer *writer = omi_thread_writers;
    struct group *group = &groups_of(writer->view)[LOAD(&writer->slot->held[HOLD_FIRST])];
    if (lock_owner(LOAD(&group->lock)) == writer->owner)
        quick_unlock(writer->slot, group);
    else
        INCREMENT(&writer->slot->turn);
    bell_answer(writer->slot);
    return attachment_of(writer);
}

static NOINLINE omi_status give_way(struct slot *slot)
{
    omi_bell_give_way(slot);
    return OMSHM_OK;
}

static ALWAYS_INLINE void fetch_position(const struct view *view, omshm_item item)
{
    prefetch_to_read(positions_of(view), handle_index(item) * sizeof(word64));
}

static ALWAYS_INLINE void fetch_group(const struct group *group, unsigned from, size_t end)
{
#pragma GCC unroll 4
    for (unsigned offset = from; offset < end; offset += CACHE_LINE)
        prefetch_to_write(group, offset);
}

static ALWAYS_INLINE void fetch_group_of(const struct view *view, uint64_t index, size_t bytes)
{
    uint64_t position = LIKELY(index < view->index_count) ? LOAD(&positions_of(view)[index]) : 0;
    fetch_group(&groups_of(view)[min64(position >> GROUP_SHIFT, last_group(view))], 0, bytes);
}

/* The direction comes first so that the caller's other arguments can stay in their registers. */
static NOINLINE omi_status insert_instead(bool after, omshm_item anchor, uint64_t value,
                                          omshm_item *item)
{
    return omi_insert(give_up(), anchor, value, item, after);
}

/* `word` is the anchor's position word, unless the anchor is an end. */
static ALWAYS_INLINE omi_status insert_at(const struct writer *writer, const struct view *view,
                                          const struct place *place, const word64 *word,
                                          bool at_end, bool after, uint64_t value, omshm_item *item)
{
    struct slot *slot = writer->slot;
    struct group *group = &groups_of(view)[place->group];
    /* Or the store to a slot's index would miss last of all, and hold up the next lock. */
    fetch_group(group, CACHE_LINE, sizeof *group);
    if (!quick_lock(writer, slot, group, place->group) || UNLIKELY(!gate_is_open(writer->header)) ||
        UNLIKELY(at_end ? end_group(view, writer->header, place->item) != place->group ||
                              may_have_sleepers(writer->header)
                        : differs(word, place->position)))
        return insert_instead(after, place->item, value, item);
    struct gap gap = gap_beside(group, place->label, after);
    uint64_t occupancy = LOAD(&group->occupancy);
    if (UNLIKELY(!gap_is_usable(gap, occupancy)))
        return insert_instead(after, place->item, value, item);
    struct arrival arrival = {place->group, gap_label(gap, occupancy), value};
    uint64_t cache = LOAD(&slot->cache);
    if (UNLIKELY(chain_count(cache) == 0) || UNLIKELY(chain_first(cache) >= view->index_count))
        return insert_instead(after, place->item, value, item);
    omshm_item made = insert_commit(view, slot, group, occupancy, cache, arrival);
    quick_unlock(slot, group);
    if (item != NULL)
        *item = made;
    return bell_is_set(slot) ? give_way(slot) : OMSHM_OK;
}

static NOINLINE omi_status insert_unusually(bool after, omshm_item anchor, uint64_t value,
                                            omshm_item *item)
{
    const struct writer *writer = omi_thread_writers;
    if (anchor == (after ? OMSHM_HEAD : OMSHM_TAIL)) {
        struct place place = place_of_end(writer->view, writer->header, anchor);
        if (view_has_group(writer->view, place.group))
            return insert_at(writer, writer->view, &place, NULL, true, after, value, item);
    }
    return omi_insert(attachment_of(writer), anchor, value, item, after);
}

static ALWAYS_INLINE omi_status insert(omshm *om, omshm_item anchor, uint64_t value,
                                       omshm_item *item, bool after)
{
    const struct writer *writer = current_writer(om, true);
    if (UNLIKELY(writer == NULL))
        return omi_insert(om, anchor, value, item, after);
    const struct view *view = writer->view;
    struct live_item seen;
    if (!find_live(view, anchor, &seen))
        return insert_unusually(after, anchor, value, item);
    struct place place = place_of_live(anchor, seen);
    return insert_at(writer, view, &place, seen.word, false, after, value, item);
}

static omi_status insert_after(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item)
{
    return insert(om, anchor, value, item, true);
}

static omi_status insert_before(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item)
{
    return insert(om, anchor, value, item, false);
}

static NOINLINE omi_status delete_instead(omshm_item item)
{
    return omi_delete(give_up(), item);
}

static NOINLINE omi_status tidy_up(void)
{
    bell_answer(omi_thread_writers->slot);
    omi_tidy(omi_thread_writers);
    return OMSHM_OK;
}

static ALWAYS_INLINE omi_status delete_one(struct writer *writer, omshm_item item)
{
    const struct view *view = writer->view;
    struct live_item seen;
    if (!find_live(view, item, &seen))
        return omi_delete(attachment_of(writer), item);
    struct place place = place_of_live(item, seen);
    struct slot *slot = writer->slot;
    struct group *group = &groups_of(view)[place.group];
    fetch_group(group, CACHE_LINE, DELETE_BYTES);
    if (!quick_lock(writer, slot, group, place.group))
        return delete_instead(item);
    struct header *header = writer->header;
    uint64_t occupancy = LOAD(&group->occupancy);
    if (UNLIKELY(!gate_is_open(header)) || UNLIKELY(differs(seen.word, seen.position)) ||
        UNLIKELY(occupancy_count(occupancy) <= 1) ||
        UNLIKELY(differs(&header->extents, view->extents)))
        return delete_instead(item);
    uint32_t vacated = slot_to_clear(group, occupancy, place.label);
    if (UNLIKELY(!delete_commit(header, slot, seen.word, &place)))
        return omi_delete_as_ghost(writer, item, group);
    group_clear(group, vacated);
    quick_unlock(slot, group);
    if (UNLIKELY(chain_count(LOAD(&slot->cache)) >= writer->spill_at))
        return tidy_up();
    return bell_is_set(slot) ? give_way(slot) : OMSHM_OK;
}

/*
 * Items that were inserted one after the other have neighbouring indices, and are often deleted in
 * the same order. Such a run of deletes need not wait for each group in turn.
 */
static NOINLINE omi_status delete_in_run(struct writer *writer, omshm_item item, uint64_t stride)
{
    const struct view *view = writer->view;
    uint64_t index = handle_index(item) + stride * LEAD;
    uint64_t last = index + stride * (DELETE_BURST - 1);
    if (max64(index, last) < view->index_count) {
        uint32_t apart = position_group(LOAD(&positions_of(view)[last])) -
                         position_group(LOAD(&positions_of(view)[index]));
        bool scattered = apart + 1 > 2;
        for (; scattered && index != last; index += stride)
            fetch_group_of(view, index, DELETE_BYTES);
        fetch_group_of(view, last, DELETE_BYTES);
    }
    return delete_one(writer, item);
}

static omi_status delete_alone(omshm *om, omshm_item item)
{
    struct writer *writer = current_writer(om, true);
    if (UNLIKELY(writer == NULL))
        return omi_delete(om, item);
    uint64_t stride = handle_index(item) - writer->last_index;
    writer->last_index = handle_index(item);
    if (UNLIKELY(handle_index(item) % DELETE_BURST == 0) && (stride == 1 || stride == UINT64_MAX))
        return delete_in_run(writer, item, stride);
    return delete_one(writer, item);
}

/* Once in a burst, fetches the groups of later elements, and the position words of those after. */
static ALWAYS_INLINE void look_ahead(const omshm *om, const omshm_item *items, size_t i, size_t n,
                                     size_t burst, size_t group_bytes)
{
    if (LIKELY(i % burst != 0))
        return;
    const struct view *view = view_newest(om);
    size_t near = i + LEAD;
    size_t far = near + max64(burst, LEAD);
    for (size_t next = i != 0 ? far : 0; next < min64(far + burst, n); next++)
        fetch_position(view, items[next]);
    for (size_t next = i != 0 ? near : 0; next < min64(near + burst, n); next++)
        fetch_group_of(view, handle_index(items[next]), group_bytes);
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

static omi_status delete_many(omshm *om, const omshm_item *items, size_t n, size_t *done)
{
    for (size_t i = 0; i < n; *done = ++i) {
        look_ahead(om, items, i, n, DELETE_BURST, DELETE_BYTES);
        struct writer *writer = current_writer(om, true);
        omi_status status =
            LIKELY(writer != NULL) ? delete_one(writer, items[i]) : omi_delete(om, items[i]);
        if (UNLIKELY(status != OMSHM_OK))
            return status;
    }
    return OMSHM_OK;
}

static ALWAYS_INLINE void fetch_label_of(const struct view *view, omshm_item item)
{
    if (LIKELY(handle_index(item) < view->index_count))
        prefetch_to_read(labels_of(view),
                         (LOAD(&positions_of(view)[handle_index(item)]) >> GROUP_SHIFT) *
                             sizeof(word64));
}

static ALWAYS_INLINE omi_status order_each(omshm *om, unsigned levels, const omshm_item *a,
                                           const omshm_item *b, size_t n, int8_t *cmp, size_t *done)
{
    const struct view *view = view_newest(om);
    for (size_t i = 0; i < min64(FAR_AHEAD, n); i++) {
        fetch_position(view, a[i]);
        fetch_position(view, b[i]);
    }
    for (size_t i = 0; i < n; i++) {
        if (i + FAR_AHEAD < n) {
            fetch_position(view, a[i + FAR_AHEAD]);
            fetch_position(view, b[i + FAR_AHEAD]);
        }
        if (i + NEAR_AHEAD < n) {
            fetch_label_of(view, a[i + NEAR_AHEAD]);
            fetch_label_of(view, b[i + NEAR_AHEAD]);
        }
        int answer;
        if (UNLIKELY(!compare_usually(view, levels, a[i], b[i], &answer))) {
            int unusual;
            omi_status status = omshm_order(om, a[i], b[i], &unusual);
            if (status != OMSHM_OK) {
                *done = i;
                return status;
            }
            answer = unusual;
            view = view_newest(om);
        }
        cmp[i] = (int8_t)answer;
    }
    *done = n;
    return OMSHM_OK;
}

static omi_status order_many(omshm *om, const omshm_item *a, const omshm_item *b, size_t n,
                             int8_t *cmp, size_t *done)
{
    return om->shape.levels == 0 ? order_each(om, 0, a, b, n, cmp, done)
                                 : order_each(om, om->shape.levels, a, b, n, cmp, done);
}

const struct quick_calls QUICK_CALLS = {QUICK_NAME,  insert_after, insert_before, delete_alone,
                                        insert_many, delete_many,  order_many};
