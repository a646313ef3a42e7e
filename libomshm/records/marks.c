#include "records/marks.h"

#include "engine/turn.h"
#include "records/times.h"

#define STEPS_A_TURN THRESHOLD(8U, 2U) /* of a take that closes groups */
#define PASSED_MASK ((1U << MARK_BACK_SHIFT) - 1)

/* A tree can grow beyond the view while the list lock is held. */
static enum outcome fail_span(const struct writer *writer)
{
    return stale_or_damaged(writer->view, "a span of closed groups is damaged (I15)");
}

/* ---- Looking at items ---- */

/* *now is 0 until the clock has been needed, here and below. */
static uint64_t time_of_look(uint64_t *now)
{
    return *now != 0 ? *now : (*now = omi_wall_ns());
}

/* From now on, a clock that shows an earlier time has stepped back over an expiry. */
static void rely_on_expiry(const struct view *view, uint64_t expires)
{
    word64 *word = &records_of(view)->held_since;
    for (uint64_t seen = FENCED_LOAD(word);
         seen < expires && !COMPARE_AND_SWAP(word, &seen, expires);)
        continue;
}

/* Whether the item can be taken. If not, it adds the reason to the outlook. */
static ALWAYS_INLINE bool is_available(const struct view *view, uint64_t index, uint64_t *now,
                                       struct outlook *outlook)
{
    omshm_times times = times_of(view, index);
    if (is_claimed(view, index)) {
        outlook->has_held = true;
    } else if (times.expires_ns != 0 && times.expires_ns <= time_of_look(now)) {
        rely_on_expiry(view, times.expires_ns);
        outlook->has_held = true;
    } else if (times.due_ns != 0 && times.due_ns > time_of_look(now)) {
        outlook->due =
            min64(outlook->due, min64(times.due_ns, NEVER - 1)); /* NEVER means no item */
    } else {
        return true;
    }
    return false;
}

bool omi_can_be_taken(const struct view *view, uint64_t index)
{
    return is_available(view, index, &(uint64_t){0}, &(struct outlook){NEVER, false});
}

/* Looks at all items of the locked group at once, so that their cache misses overlap. */
static NOINLINE bool survey_group(const struct view *view, bool back, uint64_t *now,
                                  struct place *place, struct outlook *outlook)
{
    const struct group *group = &groups_of(view)[place->group];
    for (uint64_t used = occupancy_mask(LOAD(&group->occupancy)); used != 0; used &= used - 1) {
        uint64_t index = LOAD(&group->indices[first_slot(used)]);
        prefetch_to_read(view->regions[REGION_ENTRIES], index * sizeof(struct entry));
        prefetch_to_read(aux_of(view), index * sizeof(word64));
    }
    uint64_t live = omi_live_slots(view, place->group);
    for (uint64_t left = live; left != 0; left &= left - 1)
        prefetch_timer(view, index_in(view, place->group, first_slot(left)));
    bool found = false;
    COUNT_STEP();
    for (; live != 0; live &= live - 1) {
        uint32_t index = index_in(view, place->group, first_slot(live));
        uint32_t label = LOAD(&group->labels[first_slot(live)]);
        if ((found && back == (label < place->label)) || !is_available(view, index, now, outlook))
            continue;
        place->position = LOAD(&positions_of(view)[index]);
        place->item = handle_make(index, place->position);
        place->label = label;
        found = true;
    }
    return found;
}

/* Whether the locked, open group has an item to take. It notes how far all is claimed. */
static NOINLINE bool look_in_group(const struct view *view, bool back, uint32_t edition,
                                   uint64_t *now, struct place *place, struct outlook *outlook)
{
    unsigned shift = back ? MARK_BACK_SHIFT : 0;
    uint32_t mark = labels_to_pass(view, place->list, place->group);
    uint32_t known = (uint32_t)min64(mark >> shift & PASSED_MASK, LABEL_LIMIT - 1);
    uint32_t reached = known;
    bool found;
    place->label = back ? LABEL_LIMIT - known : known;
    while ((found = omi_find_live_in_group(view, back, place)) &&
           is_claimed(view, handle_index(place->item)))
        reached = back ? LABEL_LIMIT - place->label : place->label;
    if (reached != known)
        STORE(&marks_of(view)[place->group].state,
              edition_bits(edition) | (mark & ~(PASSED_MASK << shift)) | reached << shift);
    outlook->has_held |= reached != 0;
    return found && (is_available(view, handle_index(place->item), now, outlook) ||
                     survey_group(view, back, now, place, outlook));
}

/* ---- Opening and closing ---- */

#define OPENS NEVER

/* Brings a closed group's time forward, or opens it. */
static enum outcome hasten(struct writer *writer, struct list *list, uint32_t group, uint64_t due)
{
    const struct view *view = writer->view;
    bool held_list = holds_root(writer, list);
    enum outcome outcome = lock_root(writer, list);
    if (outcome != DONE || !is_closed(view, group))
        return outcome;
    struct outlook outlook = omi_outlook_of(view, list, group, false);
    outlook.due = min64(outlook.due, due);
    if (due == OPENS ? !omi_span_cut(writer, list, group)
                     : omi_span_update(writer, list, group, outlook) == 0)
        return fail_span(writer);
    if (!held_list)
        unlock_root(writer);
    return DONE;
}

enum outcome omi_mark_clear(struct writer *writer, uint32_t group)
{
    if (is_unmarked(writer->view, group))
        return DONE;
    if (is_closed(writer->view, group))
        return hasten(writer, list_of_group(writer->view, group), group, OPENS);
    STORE(&marks_of(writer->view)[group].state, 0);
    return DONE;
}

/* A segment without timers can keep no time but 0, which is then too early. */
static enum outcome admit(struct writer *writer, uint32_t group, uint64_t due)
{
    const struct view *view = writer->view;
    if (LIKELY(!is_closed(view, group)))
        return omi_mark_clear(writer, group);
    struct list *list = list_of_group(view, group);
    return due >= omi_outlook_of(view, list, group, false).due ? DONE
                                                               : hasten(writer, list, group, due);
}

/* An open group lets the next move be a quick one. */
enum outcome omi_mark_admit(struct writer *writer, uint32_t group, omshm_item item)
{
    uint64_t due =
        is_closed(writer->view, group) ? times_of(writer->view, handle_index(item)).due_ns : 0;
    return due != 0 ? admit(writer, group, due) : omi_mark_clear(writer, group);
}

/* Consumers that have passed a closed group look again by its time. */
enum outcome omi_mark_offer(struct writer *writer, struct list *list, uint32_t group, uint64_t due)
{
    enum outcome outcome = admit(writer, group, due);
    if (outcome == DONE && (!is_closed(writer->view, group) || due < next_due(list)))
        notify_one(writer->header, &list->consumers);
    return outcome;
}

/* The caller holds the group and the list's lock. */
static enum outcome close_group(struct writer *writer, struct list *list, uint32_t group,
                                struct outlook outlook)
{
    const struct view *view = writer->view;
    omi_lock_release(writer, NODE_ROLES);
    enum outcome outcome = lock_parents(writer, group, WILL_STAY);
    if (outcome != DONE)
        return outcome;
    uint32_t before = neighbour_at(view, 0, group, true);
    uint32_t after = neighbour_at(view, 0, group, false);
    if (max64(before, after) > last_group(view))
        return fail_span(writer);
    omi_span_begin(view, list, group, outlook);
    return (!is_closed(view, before) || omi_span_join(writer, list, before, group)) &&
                   (!is_closed(view, after) || omi_span_join(writer, list, group, after))
               ? DONE
               : fail_span(writer);
}

/* The caller holds the group. NOT_FOUND if it has an item to take. */
static enum outcome close_if_idle(struct writer *writer, struct place place)
{
    struct outlook outlook = {NEVER, false};
    uint32_t edition = LOAD(&place.list->edition);
    if (is_closed(writer->view, place.group) ||
        look_in_group(writer->view, false, edition, &(uint64_t){0}, &place, &outlook))
        return NOT_FOUND;
    enum outcome outcome = lock_root(writer, place.list);
    return outcome == DONE && LOAD(&place.list->edition) == edition
               ? close_group(writer, place.list, place.group, outlook)
               : outcome;
}

/* A split has opened the group, and left the other half open too. */
static enum outcome try_close_around(struct writer *writer, void *item)
{
    const struct view *view = writer->view;
    struct place place;
    if (!place_if_live(view, *(const omshm_item *)item, &place))
        return DONE;
    enum outcome outcome = place_lock(writer, &place);
    if (outcome == DONE)
        outcome = close_if_idle(writer, place);
    for (int back = 0; back < 2 && outcome == DONE; back++) {
        struct place other = {.group = neighbour_at(view, 0, place.group, back),
                              .list = place.list};
        omi_lock_release(writer, RING_ROLES | 1U << HOLD_SECOND);
        if (!view_has_group(view, other.group) || is_closed(view, other.group) ||
            (outcome = lock_group(writer, HOLD_SECOND, other.group)) != DONE)
            continue;
        if (neighbour_at(view, 0, place.group, back) == other.group &&
            !(back && end_group(place.list, OMSHM_HEAD) == place.group) &&
            (outcome = close_if_idle(writer, other)) == NOT_FOUND)
            outcome = DONE;
    }
    return outcome;
}

void omi_close_around(struct writer *writer, omshm_item item, uint64_t due)
{
    if (due != 0 && due > omi_coarse_wall_ns() && attachment_of(writer) != NULL)
        attempt_briefly(writer, try_close_around, &item);
}

/* ---- The search ---- */

struct search {
    struct list *list;
    bool back;
    unsigned role; /* in which it locks a group */
    uint32_t from; /* a group with an item to take, after which it goes on; or 0 */
    uint64_t now;

    uint32_t end;               /* the group after `from`, or else at the end of the list */
    struct span_of_groups span; /* at `end`; or zeros */
    struct outlook outlook;     /* of that */
    bool is_due;                /* likewise */
    uint32_t group;             /* unless it is due, the first beyond it; or 0 */
};

static uint32_t last_closed(const struct search *search)
{
    return search->span.ends[!search->back];
}

/* Exact after lock_span(). False if it leads beyond the view. */
static ALWAYS_INLINE bool aim(const struct writer *writer, struct search *search)
{
    const struct view *view = writer->view;
    const struct list *list = search->list;
    search->end = search->group = UNLIKELY(search->from != 0)
                                      ? neighbour_at(view, 0, search->from, false)
                                      : end_group(list, search->back ? OMSHM_TAIL : OMSHM_HEAD);
    search->span = (struct span_of_groups){{0, 0}, 0};
    search->outlook = (struct outlook){NEVER, false};
    search->is_due = false;
    if (UNLIKELY(!view_has_group(view, search->end)))
        return false;
    if (LIKELY(!is_closed(view, search->end)))
        return true;
    if (!omi_span_at(view, search->end, search->back, &search->span))
        return false;
    search->outlook = omi_outlook_of(view, list, search->span.root, true);
    search->is_due =
        search->outlook.due != NEVER && search->outlook.due <= time_of_look(&search->now);
    bool is_all = last_closed(search) == end_group(list, search->back ? OMSHM_HEAD : OMSHM_TAIL);
    search->group =
        is_all || search->is_due ? 0 : neighbour_at(view, 0, last_closed(search), search->back);
    return is_all || search->is_due || view_has_group(view, search->group);
}

/* The list lock keeps the span as it was seen. In a tree its parents keep the link beyond it. */
static enum outcome lock_span(struct writer *writer, struct search seen)
{
    enum outcome outcome = lock_root(writer, seen.list);
    uint32_t last = last_closed(&seen);
    if (outcome != DONE || !is_tree(writer->view) || last == 0)
        return outcome;
    aim(writer, &seen);
    return last_closed(&seen) == last ? lock_parents(writer, last, WILL_STAY) : AGAIN;
}

/* On DONE the search stays true. Any group that it names is locked, unless that is closed. */
static NOINLINE enum outcome lock_search(struct writer *writer, struct search *search)
{
    const struct view *view = writer->view;
    bool is_sound = aim(writer, search);
    uint32_t group = search->group;
    uint32_t last = last_closed(search);
    bool is_open = is_sound && group != 0 && !is_closed(view, group);
    enum outcome outcome = LIKELY(is_open) ? lock_group(writer, search->role, group) : DONE;
    if (outcome == DONE && (!is_open || last != 0))
        outcome = lock_span(writer, *search);
    if (outcome != DONE)
        return outcome;
    if (!aim(writer, search))
        return holds_root(writer, search->list) && last_closed(search) == last ? fail_span(writer)
                                                                               : AGAIN;
    return is_sound && search->group == group && last_closed(search) == last &&
                   (group == 0 || is_open != is_closed(view, group))
               ? DONE
               : AGAIN;
}

/* Makes the list's groups with held items due, if the edition has changed. */
static ALWAYS_INLINE enum outcome catch_up(struct writer *writer, struct list *list)
{
    enum outcome outcome = has_caught_up(writer->view, list) ? NOT_FOUND : lock_root(writer, list);
    if (outcome != DONE)
        return outcome == NOT_FOUND ? DONE : outcome;
    uint64_t edition = LOAD(&list_words(writer->view)->edition);
    notify_one(writer->header, &list->consumers);
    STORE(&list->edition, (uint32_t)edition);
    return DONE;
}

/* Takes the list's lock, which for the own list keeps claims from lapsing. AGAIN if some have. */
static enum outcome confirm(struct writer *writer, struct list *list, uint32_t edition)
{
    enum outcome outcome = lock_root(writer, list);
    if (outcome == DONE && !is_named(writer->view, list))
        outcome = catch_up(writer, list);
    return outcome == DONE && LOAD(&list->edition) != edition ? AGAIN : outcome;
}

/* Looks into the span's nearest group that is due. One in its midst stays closed. */
static NOINLINE enum outcome look_into_span(struct writer *writer, struct search *search,
                                            struct place *place)
{
    const struct view *view = writer->view;
    struct list *list = search->list;
    struct outlook outlook = {NEVER, false};
    place->group = omi_span_find_due(view, list, search->span.root, search->back, search->now);
    if (place->group == 0)
        return fail_span(writer);
    enum outcome outcome = lock_group(writer, search->role, place->group);
    if (outcome != DONE)
        return outcome;
    if (survey_group(view, search->back, &search->now, place, &outlook))
        return place->group == search->end ? omi_mark_clear(writer, place->group) : DONE;
    return omi_span_update(writer, list, place->group, outlook) == search->span.root
               ? AGAIN
               : fail_span(writer);
}

static ALWAYS_INLINE enum outcome step(struct writer *writer, struct search search,
                                       struct place *place, struct outlook *passed)
{
    const struct view *view = writer->view;
    struct list *list = search.list;
    bool back = search.back;
    uint32_t edition = LOAD(&list->edition);
    enum outcome outcome = lock_search(writer, &search);
    *place = (struct place){.group = search.group, .list = list};
    passed->due = search.outlook.due;
    passed->has_held = search.outlook.has_held;
    if (outcome != DONE)
        return outcome;
    if (UNLIKELY(search.group == 0))
        return (outcome = confirm(writer, list, edition)) == DONE && search.is_due
                   ? look_into_span(writer, &search, place)
                   : outcome;
    if (UNLIKELY(is_closed(view, search.group))) /* the group between two spans has gone */
        return omi_span_join(writer, list, back ? search.group : last_closed(&search),
                             back ? last_closed(&search) : search.group)
                   ? AGAIN
                   : fail_span(writer);
    struct outlook own = {NEVER, false};
    bool found = look_in_group(view, back, edition, &search.now, place, &own);
    bool is_last = search.group == end_group(list, back ? OMSHM_HEAD : OMSHM_TAIL);
    bool is_first = (search.span.root | search.from) == 0 && own.due == NEVER && !own.has_held;
    place->item = found ? place->item : 0;
    *passed = (struct outlook){min64(passed->due, own.due), passed->has_held || own.has_held};
    if (is_first && (found || is_last))
        return DONE;
    if (is_first && !back) {
        omi_mark_clear(writer, search.group); /* which is open, so this takes no lock */
        return omi_advance_front(writer, list, search.group);
    }
    if ((outcome = confirm(writer, list, edition)) != DONE || found ||
        (is_last && own.due == NEVER))
        return outcome;
    return (outcome = close_group(writer, list, search.group, own)) == DONE ? AGAIN : outcome;
}

/* The usual search, which ends at the first item. NOT_FOUND leaves it to the general one. */
static ALWAYS_INLINE enum outcome lock_first_item(struct writer *writer, struct list *list,
                                                  bool back, struct place *place)
{
    const struct view *view = writer->view;
    *place = place_of_end(list, back ? OMSHM_TAIL : OMSHM_HEAD);
    if (UNLIKELY(!view_has_group(view, place->group)) || !is_unmarked(view, place->group))
        return NOT_FOUND;
    enum outcome outcome = lock_group(writer, HOLD_FIRST, place->group);
    if (UNLIKELY(outcome != DONE) ||
        (LIKELY(place_is_current(view, place)) && omi_find_live_in_group(view, back, place) &&
         (LOAD(body_of(view, handle_index(place->item))) & (BODY_CLAIMED | BODY_TIMES)) == 0))
        return outcome;
    omi_lock_release(writer, 1U << HOLD_FIRST);
    return NOT_FOUND;
}

/* Whether the clock has stepped back to before an expiry that a mark relies on. */
static bool has_stepped_back(const struct view *view)
{
    uint64_t since = LOAD(&records_of(view)->held_since);
    return UNLIKELY(since != 0) && omi_coarse_wall_ns() < since && omi_wall_ns() < since;
}

static COLD enum outcome try_following_the_clock(struct writer *writer, void *unused)
{
    (void)unused;
    enum outcome outcome = lock_root(writer, own_list(writer->view));
    if (outcome != DONE)
        return outcome;
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add(&journal, &records_of(writer->view)->held_since, 0);
    journal_raise(&journal, &list_words(writer->view)->edition, 1);
    omi_journal_commit(&journal);
    return DONE;
}

bool omi_follow_the_clock(struct writer *writer)
{
    return has_stepped_back(writer->view) &&
           attempt_briefly(writer, try_following_the_clock, NULL) == DONE;
}

/*
 * A long crossing ends its turn now and then, so that others can work. Once a new edition has made
 * it start over, it keeps the list's lock, or that could happen without end.
 */
static NOINLINE enum outcome cross(struct writer *writer, struct list *list, bool back,
                                   struct place *place, struct outlook *passed)
{
    struct record_writer *own = record_writer(writer);
    bool may_pause = !own->has_paused || own->paused_in == LOAD(&list->edition);
    enum outcome outcome;
    for (unsigned steps = 1;
         (outcome = step(writer, (struct search){list, back, .role = HOLD_FIRST}, place, passed)) ==
             AGAIN &&
         holds_root(writer, list);
         steps++) {
        if (may_pause && steps == STEPS_A_TURN) {
            own->paused_in = own->has_paused ? own->paused_in : LOAD(&list->edition);
            own->has_paused = true;
            break;
        }
        omi_lock_release(writer,
                         ~(1U << HOLD_LIST | (uint32_t)is_named(writer->view, list) << HOLD_NAMED));
    }
    own->has_paused &= outcome != DONE;
    return outcome;
}

enum outcome omi_lock_available(struct writer *writer, struct list_id id, bool back,
                                struct place *place, struct outlook *passed)
{
    enum outcome outcome;
    if (has_stepped_back(writer->view))
        return (outcome = try_following_the_clock(writer, NULL)) == DONE ? AGAIN : outcome;
    struct list *list;
    outcome = enter_list(writer, id, &list);
    if (UNLIKELY(outcome != DONE) || UNLIKELY((outcome = catch_up(writer, list)) != DONE))
        return outcome;
    *passed = (struct outlook){NEVER, false};
    outcome = lock_first_item(writer, list, back, place);
    return outcome != NOT_FOUND ? outcome : cross(writer, list, back, place, passed);
}

/* The next group with an item to take, after an open one that the writer holds in the other role.
 */
static enum outcome lock_next_available(struct writer *writer, struct search search,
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
    } while ((outcome = step(writer, search, place, &(struct outlook){0})) == AGAIN);
    return outcome;
}

/* It goes hand over hand, and closes the groups that it passes as a take does. */
enum outcome omi_visit_available(struct writer *writer, struct list_id id, visitor *visit,
                                 void *context)
{
    const struct view *view = writer->view;
    struct place place;
    struct search search = {.role = HOLD_FIRST};
    enum outcome outcome = omi_lock_available(writer, id, false, &place, &(struct outlook){0});
    for (uint64_t groups = 0; outcome == DONE && place.item != 0; groups++) {
        do {
            if (omi_can_be_taken(view, handle_index(place.item)) &&
                visit(view, place.item, context))
                return DONE;
        } while (omi_find_live_in_group(view, false, &place));
        if (is_closed(view, place.group) && (outcome = omi_mark_clear(writer, place.group)) != DONE)
            return outcome;
        search.list = place.list;
        search.from = place.group;
        search.role = HOLD_FIRST + HOLD_SECOND - search.role;
        outcome = groups > 4 * last_group(view) ? fail_span(writer)
                                                : lock_next_available(writer, search, &place);
    }
    return outcome == DONE ? NOT_FOUND : outcome;
}
