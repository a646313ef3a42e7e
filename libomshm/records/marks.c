#include "records/marks.h"

#include "records/claims.h"

#define PASSED_MASK ((1U << MARK_BACK_SHIFT) - 1)

static bool is_closed(const struct view *view, const struct list *list, uint32_t group)
{
    return (mark_of(view, list, group) & MARK_CLOSED) != 0;
}

/* A tree can grow beyond the view while the list lock is held. */
static enum outcome fail_span(const struct writer *writer)
{
    return stale_or_damaged(writer->view, "a span of claimed items is damaged (I15)");
}

/* ---- Spans. The caller holds the list lock. ---- */

static void add_mark(struct journal *journal, const struct list *list, uint32_t group,
                     uint32_t other)
{
    journal_add_in(journal, REGION_MARKS, &marks_of(journal->writer->view)[group],
                   LOAD(&list->edition) << MARK_EDITION_SHIFT | MARK_CLOSED | other);
}

static void add_span(struct journal *journal, struct list *list, uint32_t a, uint32_t b)
{
    if (is_ranked(list)) {
        omi_rank_flag(journal->writer->view, list, a, true);
        omi_rank_flag(journal->writer->view, list, b, true);
    }
    add_mark(journal, list, a, b);
    add_mark(journal, list, b, a);
}

/* Whether `end` is an end of a span that holds the group. If so, it fills in the first and last. */
static bool ends_span_of(const struct view *view, const struct list *list, uint32_t end,
                         uint32_t group, uint32_t span[2])
{
    uint32_t other = view_has_group(view, end) && is_closed(view, list, end)
                         ? other_end(mark_of(view, list, end))
                         : 0;
    if (!view_has_group(view, other))
        return false;
    int to_end;
    int to_other;
    int cmp;
    if (!omi_compare_groups(view, end, other, &cmp) ||
        !omi_compare_groups(view, group, end, &to_end) ||
        !omi_compare_groups(view, group, other, &to_other))
        return false;
    span[0] = cmp <= 0 ? end : other;
    span[1] = cmp <= 0 ? other : end;
    return to_end * to_other <= 0;
}

/* Most spans touch an end of the list. For another, it follows the flags or else the links. */
static bool find_span(const struct writer *writer, const struct list *list, uint32_t group,
                      uint32_t span[2])
{
    const struct view *view = writer->view;
    if (ends_span_of(view, list, end_group(list, OMSHM_HEAD), group, span) ||
        ends_span_of(view, list, end_group(list, OMSHM_TAIL), group, span))
        return true;
    uint32_t reached[2] = {group, group};
    for (uint64_t steps = 0; steps <= 2 * last_group(view); steps++) {
        COUNT_STEP();
        uint32_t *at = &reached[is_ranked(list) ? 0 : steps % 2];
        if (!view_has_group(view, *at))
            return false;
        if (ends_span_of(view, list, *at, group, span))
            return true;
        *at = is_ranked(list) ? omi_rank_flagged_before(view, *at)
                              : neighbour_at(view, 0, *at, steps % 2);
    }
    return false;
}

static enum outcome cut_out(struct writer *writer, struct list *list, uint32_t group)
{
    const struct view *view = writer->view;
    uint32_t span[2];
    if (!is_closed(view, list, group))
        return DONE;
    if (!find_span(writer, list, group, span))
        return fail_span(writer);
    struct journal journal;
    journal_begin(&journal, writer);
    for (int back = 0; back < 2; back++) {
        uint32_t end = span[!back];
        uint32_t neighbour = neighbour_at(view, 0, group, back);
        if (end != group && !view_has_group(view, neighbour))
            return fail_span(writer);
        if (end != group)
            add_span(&journal, list, neighbour, end);
    }
    journal_add_in(&journal, REGION_MARKS, &marks_of(view)[group], 0);
    omi_journal_commit(&journal);
    return DONE;
}

enum outcome omi_mark_clear(struct writer *writer, uint32_t group)
{
    word64 *mark = &marks_of(writer->view)[group];
    if (LIKELY(LOAD(mark) == 0))
        return DONE;
    struct list *list = list_of_group(writer->view, group);
    if (is_closed(writer->view, list, group)) {
        bool held_list = holds_root(writer, list);
        enum outcome outcome = lock_root(writer, list);
        if (outcome == DONE)
            outcome = cut_out(writer, list, group);
        if (outcome != DONE)
            return outcome;
        if (!held_list)
            unlock_root(writer);
    }
    STORE(mark, 0);
    return DONE;
}

/* ---- The search ---- */

struct search {
    struct list *list;
    bool back;
    unsigned role;        /* in which it locks a group */
    uint32_t from;        /* a group with an unclaimed item, after which it goes on; or 0 */
    uint32_t end;         /* the group after that, or else at the end of the list */
    uint32_t last_closed; /* of the span at `end`; or 0 */
    uint32_t group;       /* the first beyond that; or 0 */
};

/* Exact after lock_span(). False if it leads beyond the view. */
static ALWAYS_INLINE bool aim(const struct writer *writer, struct search *search)
{
    const struct view *view = writer->view;
    const struct list *list = search->list;
    search->end = search->group = UNLIKELY(search->from != 0)
                                      ? neighbour_at(view, 0, search->from, false)
                                      : end_group(list, search->back ? OMSHM_TAIL : OMSHM_HEAD);
    search->last_closed = 0;
    if (UNLIKELY(!view_has_group(view, search->end)))
        return false;
    uint32_t mark = mark_of(view, list, search->end);
    if (LIKELY((mark & MARK_CLOSED) == 0))
        return true;
    search->last_closed = other_end(mark);
    if (!view_has_group(view, search->last_closed))
        return false;
    bool is_all = search->last_closed == end_group(list, search->back ? OMSHM_HEAD : OMSHM_TAIL);
    search->group = is_all ? 0 : neighbour_at(view, 0, search->last_closed, search->back);
    return is_all || view_has_group(view, search->group);
}

/* The list lock keeps the span as it was seen. In a tree its parents keep the link beyond it. */
static enum outcome lock_span(struct writer *writer, struct search seen)
{
    enum outcome outcome = lock_root(writer, seen.list);
    if (outcome != DONE || !is_tree(writer->view) || seen.last_closed == 0)
        return outcome;
    uint32_t last = seen.last_closed;
    aim(writer, &seen);
    if (seen.last_closed != last)
        return AGAIN;
    return view_has_group(writer->view, last) ? lock_parents(writer, last, WILL_STAY)
                                              : fail_span(writer);
}

/* On DONE the search stays true. Any group that it names is locked, unless that is closed. */
static NOINLINE enum outcome lock_search(struct writer *writer, struct search *search)
{
    const struct view *view = writer->view;
    const struct list *list = search->list;
    bool is_sound = aim(writer, search);
    struct search seen = *search;
    bool is_open = is_sound && seen.group != 0 && !is_closed(view, list, seen.group);
    enum outcome outcome = LIKELY(is_open) ? lock_group(writer, search->role, seen.group) : DONE;
    if (outcome == DONE && (!is_open || seen.last_closed != 0))
        outcome = lock_span(writer, seen);
    if (outcome != DONE)
        return outcome;
    if (!aim(writer, search))
        return holds_root(writer, list) && search->last_closed == seen.last_closed
                   ? fail_span(writer)
                   : AGAIN;
    return is_sound && search->group == seen.group && search->last_closed == seen.last_closed &&
                   (seen.group == 0 || is_open != is_closed(view, list, seen.group))
               ? DONE
               : AGAIN;
}

/* Makes the span at the end reach over the search's group, and over any span of that one's. */
static enum outcome close_group(struct writer *writer, const struct search *search)
{
    const struct view *view = writer->view;
    struct list *list = search->list;
    uint32_t far = is_closed(view, list, search->group)
                       ? other_end(mark_of(view, list, search->group))
                       : search->group;
    if (!view_has_group(view, far))
        return fail_span(writer);
    struct journal journal;
    journal_begin(&journal, writer);
    if (search->last_closed != 0)
        add_mark(&journal, list, search->last_closed, 0);
    add_mark(&journal, list, search->group, 0);
    add_span(&journal, list, search->end, far);
    omi_journal_commit(&journal);
    if (is_ranked(list) && search->last_closed != 0 && search->last_closed != search->end)
        omi_rank_flag(view, list, search->last_closed, false);
    if (is_ranked(list) && search->group != search->end && search->group != far)
        omi_rank_flag(view, list, search->group, false);
    return AGAIN;
}

/* Voids the list's marks if a claimant has ended. */
static ALWAYS_INLINE enum outcome catch_up(struct writer *writer, struct list *list)
{
    enum outcome outcome = has_caught_up(writer->view, list) ? NOT_FOUND : lock_root(writer, list);
    if (outcome != DONE)
        return outcome == NOT_FOUND ? DONE : outcome;
    uint64_t edition = LOAD(&list_words(writer->view)->edition);
    notify_one(writer->header, &list->consumers);
    STORE(&list->edition, edition);
    return DONE;
}

/* Whether the locked group has an unclaimed item. It notes how far it has had to look. */
static NOINLINE bool look_in_group(const struct view *view, bool back, uint64_t edition,
                                   struct place *place, bool *passed)
{
    unsigned shift = back ? MARK_BACK_SHIFT : 0;
    uint32_t mark = mark_of(view, place->list, place->group);
    uint32_t known = (uint32_t)min64(mark >> shift & PASSED_MASK, LABEL_LIMIT - 1);
    uint32_t reached = known;
    bool found;
    place->label = back ? LABEL_LIMIT - known : known;
    while ((found = omi_find_live_in_group(view, back, place)) &&
           is_claimed(view, handle_index(place->item)))
        reached = back ? LABEL_LIMIT - place->label : place->label;
    if (reached != known)
        STORE(&marks_of(view)[place->group],
              edition << MARK_EDITION_SHIFT | (mark & ~(PASSED_MASK << shift)) | reached << shift);
    *passed |= reached != 0;
    return found;
}

static ALWAYS_INLINE enum outcome step(struct writer *writer, struct search search,
                                       struct place *place, bool *passed)
{
    const struct view *view = writer->view;
    struct list *list = search.list;
    bool back = search.back;
    enum outcome outcome = lock_search(writer, &search);
    *place = (struct place){.group = search.group, .list = list};
    *passed = (search.last_closed | search.from) != 0;
    if (outcome != DONE || search.group == 0)
        return outcome;
    if (is_closed(view, list, search.group))
        return close_group(writer, &search);
    uint64_t edition = LOAD(&list->edition);
    bool found = look_in_group(view, back, edition, place, passed);
    bool is_last = search.group == end_group(list, back ? OMSHM_HEAD : OMSHM_TAIL);
    place->item = found ? place->item : 0;
    if (!*passed && (found || is_last))
        return DONE;
    if (!*passed && !back) {
        omi_mark_clear(writer, search.group); /* which is open, so this takes no lock */
        return omi_advance_front(writer, list, search.group);
    }
    outcome = lock_root(writer, list); /* which for the own list keeps claims from lapsing */
    if (outcome == DONE && !is_named(view, list))
        outcome = catch_up(writer, list);
    if (outcome != DONE || LOAD(&list->edition) != edition)
        return outcome != DONE ? outcome : AGAIN;
    return found || is_last ? DONE : close_group(writer, &search);
}

/* It keeps the list's lock from group to group, or lapses could make it start over without end. */
enum outcome omi_lock_unclaimed(struct writer *writer, struct list_id id, bool back,
                                struct place *place, bool *passed)
{
    struct list *list;
    enum outcome outcome = enter_list(writer, id, &list);
    if (UNLIKELY(outcome != DONE) || UNLIKELY((outcome = catch_up(writer, list)) != DONE))
        return outcome;
    while ((outcome = step(writer, (struct search){list, back, .role = HOLD_FIRST}, place,
                           passed)) == AGAIN &&
           holds_root(writer, list))
        omi_lock_release(writer,
                         ~(1U << HOLD_LIST | (uint32_t)is_named(writer->view, list) << HOLD_NAMED));
    return outcome;
}

/* The next group with an unclaimed item, after one that the writer holds in the other role. */
static enum outcome lock_next_unclaimed(struct writer *writer, struct search search,
                                        struct place *place)
{
    const struct list *list = search.list;
    uint32_t kept = 1U << (HOLD_FIRST + HOLD_SECOND - search.role) |
                    (uint32_t)is_named(writer->view, list) << HOLD_NAMED;
    enum outcome outcome;
    do {
        omi_lock_release(writer, ~kept);
        /* Under these no update of the link is half done. */
        if ((outcome = lock_parents(writer, search.from, WILL_STAY)) != DONE)
            return outcome;
        if (end_group(list, OMSHM_TAIL) == search.from) {
            place->item = 0;
            return DONE;
        }
        if (!view_has_group(writer->view, neighbour_at(writer->view, 0, search.from, false)))
            return fail_span(writer);
        omi_lock_release(writer, RING_ROLES);
    } while ((outcome = step(writer, search, place, &(bool){false})) == AGAIN);
    return outcome;
}

/* It goes hand over hand, and closes the groups that it passes as a take does. */
enum outcome omi_visit_unclaimed(struct writer *writer, struct list_id id, visitor *visit,
                                 void *context)
{
    const struct view *view = writer->view;
    struct place place;
    struct search search = {.role = HOLD_FIRST};
    enum outcome outcome = omi_lock_unclaimed(writer, id, false, &place, &(bool){false});
    for (uint64_t groups = 0; outcome == DONE && place.item != 0; groups++) {
        do {
            if (!is_claimed(view, handle_index(place.item)) && visit(view, place.item, context))
                return DONE;
        } while (omi_find_live_in_group(view, false, &place));
        search.list = place.list;
        search.from = place.group;
        search.role = HOLD_FIRST + HOLD_SECOND - search.role;
        outcome = groups > 4 * last_group(view) ? fail_span(writer)
                                                : lock_next_unclaimed(writer, search, &place);
    }
    return outcome == DONE ? NOT_FOUND : outcome;
}
