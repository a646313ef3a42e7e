#include "list/walk.h"

#include "base/error.h"
#include "engine/lock.h"
#include "engine/outcome.h"
#include "list/group.h"
#include "list/handle.h"
#include "list/order.h"
#include "list/prefetch.h"
#include "list/shortcuts.h"
#include "list/value.h"

#include <string.h>

/* ---- Passes ---- */

#define NOT_FOLLOWED (GROUP_UNLINKED - 1)
#define GHOSTS_AFTER_AN_ITEM THRESHOLD(64U, 4U)

static uint32_t onward_from(const struct pass *pass, uint32_t group)
{
    uint64_t links = LOAD(&links_of(pass->view)[group]);
    if (links_prev(links) == GROUP_UNLINKED)
        return GROUP_UNLINKED;
    return pass->stretch->forward ? links_next(links) : links_prev(links);
}

static bool is_before_front(struct pass *pass, uint32_t group)
{
    int cmp;
    pass->relies_on_front = true;
    if (view_has_group(pass->view, pass->front) &&
        omi_compare_groups(pass->view, group, pass->front, &cmp))
        return cmp < 0;
    pass->strayed = true;
    return true;
}

static ALWAYS_INLINE void step_into(const struct pass *pass, struct step *step, uint32_t group)
{
    step->group = group;
    step->onward = NOT_FOLLOWED;
    step->from = pass->stretch->forward ? 0 : LABEL_LIMIT;
    step->until = pass->stretch->forward ? LABEL_LIMIT : 0;
    step->start.item = 0;
}

/* A step from a ghost meets that ghost first, and so finds its shortcut. */
static ALWAYS_INLINE void step_from(const struct pass *pass, struct step *step, omshm_item item,
                                    uint64_t position)
{
    step_into(pass, step, position_group(position));
    step->from = position_label(position);
    if (UNLIKELY(position_state(position) == ITEM_GHOST) && step->from != 0)
        step->from += pass->stretch->forward ? UINT32_MAX : 1;
    step->start.item = item;
    step->start.position = position;
}

static bool find_shortcut(struct pass *pass, omshm_item ghost, struct seen_item *end)
{
    bool forward = pass->stretch->forward;
    if (!pass->knows_edition)
        pass->edition = shortcuts_edition(pass->list);
    pass->knows_edition = true;

    omshm_item far = shortcut_find(pass->view->om, shortcut_key(ghost, forward), pass->edition);
    if (far != 0 && find_ghost(pass->view, far, end) &&
        (forward || !is_before_front(pass, position_group(end->position))))
        return true;
    end->item = 0;
    return false;
}

/* Returns whether the step ends at this ghost. If a shortcut is the reason, *landing is its end. */
static NOINLINE bool meet_ghost(struct pass *pass, omshm_item ghost, struct seen_item *landing)
{
    struct stretch *stretch = pass->stretch;
    if (stretch->count == 0) {
        pass->first_ghost = pass->ghosts == 0 ? ghost : pass->first_ghost;
        pass->last_ghost = ghost;
    }

    if (++pass->ghosts >= (stretch->count == 0 ? pass->patience : GHOSTS_AFTER_AN_ITEM)) {
        pass->stopped_short = stretch->count == 0;
        stretch->wanted = pass->stopped_short ? stretch->wanted : stretch->count;
        return true;
    }
    return find_shortcut(pass, ghost, landing);
}

/* Adds the step's live items to `found`. Only with a `landing` does it attend to ghosts. */
static ALWAYS_INLINE void collect(struct pass *pass, struct step *step, struct stretch *found,
                                  struct seen_item *landing)
{
    const struct view *view = pass->view;
    bool forward = pass->stretch->forward;
    const struct group *group = &groups_of(view)[step->group];
    for (uint32_t label = step->from; found->count < pass->stretch->wanted;) {
        COUNT_STEP();
        label = forward ? label_above(group, label) : label_below(group, label);
        if (forward ? label >= step->until : label <= step->until)
            return;
        uint32_t slot = slot_labelled(group, label);
        uint32_t index = LOAD(&group->indices[slot]);
        if (UNLIKELY(index >= index_count(view))) {
            if (LOAD(&group->labels[slot]) != label) /* it has gone, and this is a listing */
                continue;
            pass->strayed = true;
            return;
        }
        uint64_t position = LOAD(&positions_of(view)[index]);
        if (!position_is_at(position, step->group, label))
            continue;
        if (LIKELY(position_is_live(position))) {
            found->positions[found->count] = position;
            found->entries[found->count++] =
                (omshm_entry){handle_make(index, position), value_of(view, index)};
            pass->ghosts = 0;
        } else if (landing != NULL && position_state(position) == ITEM_GHOST &&
                   !is_marker(view, index) &&
                   meet_ghost(pass, handle_make(index, position), landing)) {
            step->until = label;
            return;
        }
    }
}

static bool lengthen_trail(struct pass *pass)
{
    size_t room = 4 * pass->room + SHORT_TRAIL;
    struct step *longer = malloc(room * sizeof *longer);
    if (longer == NULL)
        return false;
    memcpy(longer, pass->trail, pass->length * sizeof *longer);
    pass_free(pass);
    pass->trail = longer;
    pass->room = room;
    return true;
}

/* No live item lies before the front, so a deleted one there is as good as the head. */
static ALWAYS_INLINE void first_step(struct pass *pass, struct step *step)
{
    omshm_item item = pass->stretch->start;
    uint64_t position = pass->position;
    if (item == OMSHM_TAIL) {
        pass->back = end_group(pass->list, OMSHM_TAIL);
        step_into(pass, step, pass->back);
    } else if (item != OMSHM_HEAD &&
               (position_is_live(position) || !is_before_front(pass, position_group(position)))) {
        step_from(pass, step, item, position);
    } else {
        pass->relies_on_front = true;
        step_into(pass, step, pass->front);
        if (!pass->stretch->forward)
            step->from = 1; /* which leaves no label to collect */
        if (item != OMSHM_HEAD)
            step->start = (struct seen_item){item, position};
    }
}

/* Sets out the next step, if there is one: at the end of a shortcut, or in the next group. */
static bool next_step(struct pass *pass, const struct seen_item *landing)
{
    struct step *last = &pass->trail[pass->length - 1];
    if (landing->item != 0) {
        step_from(pass, last + 1, landing->item, landing->position);
        return true;
    }
    if (!pass->stretch->forward && last->group == pass->front) {
        pass->relies_on_front = true;
        return false;
    }
    last->onward = onward_from(pass, last->group);
    step_into(pass, last + 1, last->onward);
    return last->onward != 0;
}

omi_status omi_pass_collect(struct pass *pass)
{
    const struct view *view = pass->view;
    struct stretch *stretch = pass->stretch;
    stretch->count = 0;
    pass->length = pass->ghosts = 0;
    pass->met_lock = pass->stopped_short = false;
    pass->relies_on_front = pass->knows_edition = false;
    uint32_t list = is_end(stretch->start) ? stretch->list.number
                                           : list_number_of(view, position_group(pass->position));
    pass->strayed = list != 0 && !view_has(view, POOL_LISTS, list);
    pass->list = list_at(view, list);
    pass->front = end_group(pass->list, OMSHM_HEAD);
    first_step(pass, pass->trail);
    for (;;) {
        struct step *step = &pass->trail[pass->length];
        if (UNLIKELY(!view_has_group(view, step->group) || pass->length > index_count(view)))
            pass->strayed = true;
        if (UNLIKELY(pass->strayed))
            return OMSHM_OK;
        pass->length++;
        step->lock = LOAD(&groups_of(view)[step->group].lock);
        pass->met_lock |= lock_owner(step->lock) != 0;
        if (pass->length > 1 && stretch->forward && stretch->wanted > 1)
            omi_fetch_onward(view, step->group);
        struct seen_item landing = {0, 0};
        collect(pass, step, stretch, &landing);
        if (LIKELY(stretch->count == stretch->wanted) || pass->strayed || pass->stopped_short)
            return OMSHM_OK;
        if (pass->length == pass->room && !lengthen_trail(pass))
            return fail_errno(name_of(view->om), "walk over the deleted items");
        if (!next_step(pass, &landing))
            return OMSHM_OK;
    }
}

/* Links before locks: once a link is seen unchanged, only a new hold can put a group there. */
bool omi_pass_is_unchanged(const struct pass *pass)
{
    const struct view *view = pass->view;

    if ((pass->relies_on_front && end_group(pass->list, OMSHM_HEAD) != pass->front) ||
        (pass->knows_edition && shortcuts_edition(pass->list) != pass->edition) ||

        (pass->stretch->start == OMSHM_TAIL && end_group(pass->list, OMSHM_TAIL) != pass->back))
        return false;
    for (const struct step *step = pass->trail; step < pass->trail + pass->length; step++)
        if ((step->start.item != 0 &&
             LOAD(&positions_of(view)[handle_index(step->start.item)]) != step->start.position) ||
            (step->onward != NOT_FOLLOWED && onward_from(pass, step->group) != step->onward))
            return false;
    for (const struct step *step = pass->trail; step < pass->trail + pass->length; step++)
        if (LOAD(&groups_of(view)[step->group].lock) != step->lock)
            return false;
    return LOAD(view->era) == pass->era;
}

/* For an unchanged pass that met a lock: whether what it found holds all the same. */
static bool pass_repeats(struct pass *pass)
{
    const struct stretch *first = pass->stretch;
    struct stretch second;
    second.count = 0;
    for (size_t step = 0; step < pass->length; step++)
        collect(pass, &pass->trail[step], &second, NULL);
    if (second.count != first->count || pass->strayed)
        return false;
    for (unsigned i = 0; i < second.count; i++)
        if (second.entries[i].item != first->entries[i].item ||
            second.positions[i] != first->positions[i])
            return false;
    return omi_pass_is_unchanged(pass);
}

/* ---- Walks ----
 *
 * A walk repeats a pass until one holds. Passes stay short, so that writers seldom undo them: one
 * that meets many ghosts in a row stops, and the next finds the shortcuts that a scout has made.
 */

#define GHOSTS_WORTH_A_SCOUT THRESHOLD(6U, 2U)

/* Only the destruction of its list takes a marker away, or else the process that has forked. */
static enum outcome find_marker(omshm *om, struct pass *pass)
{
    omi_status status = omi_view_refresh(om);
    struct seen_item marker = {0, 0};
    pass->view = view_newest(om);
    if (status == OMSHM_OK && !find_ghost(pass->view, pass->stretch->start, &marker))
        return view_is_stale(pass->view, om->header) ? AGAIN : as_outcome(fail_destroyed(om));
    if (status == OMSHM_OK && is_doomed(pass->view, marker.item, marker.position))
        status = fail_destroyed(om);
    pass->position = marker.position;
    return as_outcome(status);
}

static enum outcome find_start(omshm *om, struct pass *pass)
{
    pass->era = LOAD(&om->header->era);
    omshm_item start = pass->stretch->start;
    struct live_item live = {NULL, 0, 0};
    if (pass->stretch->is_from_marker)
        return find_marker(om, pass);
    if (!is_end(start) && !find_surely_live(pass->view, start, &live))
        return as_outcome(omi_handle_find(om, &pass->view, start, true, &pass->position));
    pass->position = live.position;
    return DONE;
}

static bool start_has_left(const struct pass *pass)
{
    const struct stretch *stretch = pass->stretch;
    return stretch->start_position != 0 &&
           (stretch->start_position != pass->position || stretch->era != pass->era);
}

static enum outcome try_walk(omshm *om, struct pass *pass)
{
    enum outcome outcome = find_start(om, pass);
    if (outcome == DONE && start_has_left(pass)) {
        pass->stretch->count = 0;
        return DONE;
    }
    if (outcome == DONE)
        outcome = as_outcome(omi_pass_collect(pass));
    if (outcome != DONE)
        return outcome;
    if (UNLIKELY(pass->stopped_short)) {
        omi_scout(pass->view, pass->list, pass->first_ghost, pass->stretch->forward);
        return AGAIN;
    }
    bool unchanged = omi_pass_is_unchanged(pass);
    if (!is_still_there(pass->view, pass->stretch->list))
        return as_outcome(fail_destroyed(om));
    if (!is_end(pass->stretch->start) &&
        is_doomed(pass->view, pass->stretch->start, pass->position))
        return AGAIN; /* it may have seen a part of the sweep */
    if (pass->strayed && view_is_stale(pass->view, om->header)) {
        outcome = as_outcome(omi_view_refresh(om));
        return outcome == DONE ? AGAIN : outcome;
    }
    if (pass->strayed && unchanged)
        return as_outcome(
            FAIL(OMSHM_ECORRUPT, name_of(om), "a group or its links are damaged (I1, I3)"));
    if (unchanged && (!pass->met_lock || pass_repeats(pass)))
        return DONE;
    pass->stretch->wanted = (pass->stretch->wanted + 1) / 2;
    return AGAIN;
}

/*
 * Where scouting does not help, each pass is four times as patient as the one before. Once a writer
 * has undone one, scouting is worth another try.
 */
omi_status omi_walk(omshm *om, struct stretch *stretch)
{
    struct pass pass;
    pass_init(&pass, stretch);
    pass.patience = 0;
    pass.stopped_short = false;
    enum outcome outcome;
    do {
        pass.patience =
            pass.stopped_short ? 4 * pass.patience : GHOSTS_WORTH_A_SCOUT + stretch->wanted;
        struct visit visit = visit_begin(om);
        pass.view = visit.view;
        outcome = try_walk(om, &pass);
        visit_end(visit);
    } while (outcome == AGAIN);
    stretch->era = pass.era;
    pass_free(&pass);
    return as_status(outcome);
}
