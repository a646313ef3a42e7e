/*
 * A walk collects items group by group and notes each group's lock word and link. It then checks
 * that the start, the links and the lock words are unchanged. If no group was locked, nothing
 * changed at all.
 *
 * A locked group may belong to a stopped writer, so the walk cannot wait for it. It collects again
 * instead. One hold of a lock moves an item into a place or out of it, but never both, so no item
 * can have hidden from both passes, and two equal passes show the instant between them.
 */
#include "list/walk.h"

#include "base/error.h"
#include "engine/lock.h"
#include "list/group.h"
#include "list/handle.h"

#include <stdlib.h>
#include <string.h>

#define SHORT_TRAIL 16U
#define NOT_FOLLOWED (GROUP_UNLINKED - 1)

struct step {
    uint32_t group;
    uint32_t lock;
    uint32_t onward; /* the group that the walk went on to */
};

struct walk {
    omshm *om;
    const struct view *view;
    struct stretch *stretch;
    uint64_t era;
    uint64_t position; /* of the start, if it is an item */
    uint32_t group, label;
    bool met_lock;
    bool strayed; /* met something beyond the view or outside the ring */

    size_t length, room;
    struct step *trail; /* long only where a read section keeps many groups of ghosts */
    struct step short_trail[SHORT_TRAIL];
};

static uint32_t onward_from(const struct walk *walk, uint32_t group)
{
    uint64_t links = LOAD(&links_of(walk->view)[group]);
    if (links_prev(links) == GROUP_UNLINKED)
        return GROUP_UNLINKED;
    return walk->stretch->forward ? links_next(links) : links_prev(links);
}

/* Adds the live items of a step's group to `found`. */
static void collect(struct walk *walk, size_t step, struct stretch *found)
{
    const struct view *view = walk->view;
    bool forward = walk->stretch->forward;
    uint32_t number = walk->trail[step].group;
    const struct group *group = &groups_of(view)[number];
    uint32_t label = step == 0 ? walk->label : forward ? 0 : LABEL_LIMIT;
    while (found->count < walk->stretch->wanted) {
        label = forward ? label_above(group, label) : label_below(group, label);
        if (label == 0 || label == LABEL_LIMIT)
            return;
        uint32_t index = LOAD(&group->indices[slot_labelled(group, label)]);
        if (index >= view->index_count) {
            walk->strayed = true;
            return;
        }
        uint64_t position = LOAD(&positions_of(view)[index]);
        if (position_is_live(position) && position_is_at(position, number, label)) {
            found->positions[found->count] = position;
            found->entries[found->count++] =
                (omshm_entry){handle_make(index, position), LOAD(&values_of(view)[index])};
        }
    }
}

static bool lengthen_trail(struct walk *walk)
{
    size_t room = 4 * walk->room + SHORT_TRAIL;
    struct step *longer = malloc(room * sizeof *longer);
    if (longer == NULL)
        return false;
    memcpy(longer, walk->trail, walk->length * sizeof *longer);
    if (walk->trail != walk->short_trail)
        free(walk->trail);
    walk->trail = longer;
    walk->room = room;
    return true;
}

static omi_status first_pass(struct walk *walk)
{
    struct stretch *stretch = walk->stretch;
    stretch->count = 0;
    walk->length = 0;
    walk->met_lock = walk->strayed = false;
    for (uint32_t group = walk->group; group != 0 || walk->length == 0;) {
        if (!view_has_group(walk->view, group) || walk->length > last_group(walk->view)) {
            walk->strayed = true;
            break;
        }
        if (walk->length == walk->room && !lengthen_trail(walk))
            return fail_errno(name_of(walk->om), "walk over the deleted items");
        struct step *step = &walk->trail[walk->length];
        *step = (struct step){group, LOAD(&groups_of(walk->view)[group].lock), NOT_FOLLOWED};
        walk->met_lock |= lock_owner(step->lock) != 0;
        collect(walk, walk->length++, stretch);
        if (stretch->count == stretch->wanted || walk->strayed)
            break;
        group = step->onward = onward_from(walk, group);
    }
    return OMSHM_OK;
}

/* Links before locks: once a link is seen unchanged, only a new hold can put a group there. */
static bool is_unchanged(const struct walk *walk)
{
    const struct view *view = walk->view;
    omshm_item start = walk->stretch->start;
    if (is_end(start) ? end_group(view, walk->om->header, start) != walk->group
                      : LOAD(&positions_of(view)[handle_index(start)]) != walk->position)
        return false;
    for (size_t i = 0; i < walk->length; i++) {
        const struct step *step = &walk->trail[i];
        if (step->onward != NOT_FOLLOWED && onward_from(walk, step->group) != step->onward)
            return false;
    }
    for (size_t i = 0; i < walk->length; i++)
        if (LOAD(&groups_of(view)[walk->trail[i].group].lock) != walk->trail[i].lock)
            return false;
    return LOAD(&walk->om->header->era) == walk->era;
}

static bool second_pass_agrees(struct walk *walk)
{
    const struct stretch *first = walk->stretch;
    struct stretch second;
    second.count = 0;
    for (size_t step = 0; step < walk->length; step++)
        collect(walk, step, &second);
    if (second.count != first->count || walk->strayed)
        return false;
    for (unsigned i = 0; i < second.count; i++)
        if (second.entries[i].item != first->entries[i].item ||
            second.positions[i] != first->positions[i])
            return false;
    return is_unchanged(walk);
}

static omi_status find_start(struct walk *walk)
{
    omshm_item start = walk->stretch->start;
    walk->era = LOAD(&walk->om->header->era);
    if (is_end(start)) {
        walk->group = end_group(walk->view, walk->om->header, start);
        walk->label = start == OMSHM_HEAD ? 0 : LABEL_LIMIT;
        return OMSHM_OK;
    }
    omi_status status = omi_handle_find(walk->om, &walk->view, start, true, &walk->position);
    walk->group = position_group(walk->position);
    walk->label = position_label(walk->position);
    return status;
}

static bool start_has_left(const struct walk *walk)
{
    const struct stretch *stretch = walk->stretch;
    return stretch->start_position != 0 &&
           (stretch->start_position != walk->position || stretch->era != walk->era);
}

static enum outcome try_walk(struct walk *walk)
{
    enum outcome outcome = as_outcome(find_start(walk));
    if (outcome == DONE && start_has_left(walk)) {
        walk->stretch->count = 0;
        return DONE;
    }
    if (outcome == DONE)
        outcome = as_outcome(first_pass(walk));
    if (outcome != DONE)
        return outcome;
    bool unchanged = is_unchanged(walk);
    if (walk->strayed && view_is_stale(walk->view, walk->om->header)) {
        outcome = as_outcome(omi_view_refresh(walk->om));
        return outcome == DONE ? AGAIN : outcome;
    }
    if (walk->strayed && unchanged)
        return as_outcome(
            FAIL(OMSHM_ECORRUPT, name_of(walk->om), "a group or its links are damaged (I1, I3)"));
    if (unchanged && (!walk->met_lock || second_pass_agrees(walk)))
        return DONE;
    walk->stretch->wanted = (walk->stretch->wanted + 1) / 2;
    return AGAIN;
}

omi_status omi_walk(omshm *om, struct stretch *stretch)
{
    struct walk walk;
    walk.om = om;
    walk.stretch = stretch;
    walk.position = 0;
    walk.trail = walk.short_trail;
    walk.room = SHORT_TRAIL;
    enum outcome outcome;
    do {
        walk.view = view_enter(om);
        outcome = try_walk(&walk);
        view_leave();
    } while (outcome == AGAIN);
    stretch->era = walk.era;
    if (walk.trail != walk.short_trail)
        free(walk.trail);
    return as_status(outcome);
}
