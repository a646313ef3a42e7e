#include "list/delete.h"

#include "list/limbo.h"
#include "list/reclaim.h"
#include "list/sleepers.h"
#include "list/update.h"

#define GHOST_BATCH THRESHOLD(64U, 4U)

static omi_status become_ghost(struct writer *writer, omshm_item item)
{
    omi_status status = omi_limbo_admit(writer, (uint32_t)handle_index(item));
    writer->needs_tidying |= chain_count(LOAD(&list_slot(writer->slot)->limbo)) % GHOST_BATCH == 0;
    STORE(&writer->slot->intent, 0);
    return status;
}

omi_status omi_delete_as_ghost(struct writer *writer, omshm_item item, struct group *group)
{
    writer->locks[HOLD_FIRST] = &group->lock;
    writer->holding = 1U << HOLD_FIRST;
    omi_status status = become_ghost(writer, item);
    turn_end(writer);
    if (writer->needs_tidying)
        omi_tidy(writer);
    return status;
}

/* The caller holds the item's group. */
static enum outcome remove_item(struct writer *writer, const struct place *place)
{
    enum outcome outcome = place_prepare_leaving(writer, place->group);
    if (outcome != DONE)
        return outcome;
    word64 *position = &positions_of(writer->view)[handle_index(place->item)];
    if (!delete_commit(writer->header, writer->slot, position, place))
        return as_outcome(become_ghost(writer, place->item));
    writer->needs_tidying |= chain_count(LOAD(&writer->slot->cache)) >= writer->spill_at;
    return as_outcome(place_vacate(writer, place->group, place->label));
}

static enum outcome try_delete(struct writer *writer, void *item)
{
    struct place place;
    enum outcome outcome = place_of_item(writer, *(const omshm_item *)item, &place);
    if (outcome == DONE)
        outcome = place_lock(writer, &place);
    return outcome == DONE ? remove_item(writer, &place) : outcome;
}

omi_status omi_delete(omshm *om, omshm_item item)
{
    if (om != NULL && om->object.writable && is_end(item))
        return omi_fail_handle(om, item);
    return omi_update(om, try_delete, &item);
}

struct pop {
    bool will_sleep;
    const struct writer *sleeper; /* once it has had to sleep */
    bool empty;
    omshm_entry entry;
};

/* Turns the place of the head into that of its group's first live item, if there is one. */
static bool find_first_live(const struct view *view, struct place *place)
{
    const struct group *group = &groups_of(view)[place->group];
    while ((place->label = label_above(group, place->label)) != LABEL_LIMIT) {
        uint32_t index = LOAD(&group->indices[slot_labelled(group, place->label)]);
        place->position = view_has_index(view, index) ? LOAD(&positions_of(view)[index]) : 0;
        if (position_is_live(place->position)) {
            place->item = handle_make(index, place->position);
            return true;
        }
    }
    return false;
}

static bool may_leave_more(const struct writer *writer, struct place first)
{
    return end_group(writer->view, writer->header, OMSHM_TAIL) != first.group ||
           find_first_live(writer->view, &first);
}

/* Moves the front past a group of ghosts, so that no pop has to walk over them again. */
static enum outcome advance_front(struct writer *writer, uint32_t front)
{
    enum outcome outcome = lock_list(writer);
    if (outcome != DONE)
        return outcome;
    uint32_t next = links_next(LOAD(&links_of(writer->view)[front]));
    if (next != 0)
        STORE(&list_header(writer->header)->front, next);
    return AGAIN;
}

static enum outcome try_pop(struct writer *writer, void *argument)
{
    struct pop *pop = argument;
    const struct view *view = writer->view;
    struct place place;
    enum outcome outcome = place_of_anchor(writer, OMSHM_HEAD, &place);
    if (outcome == DONE)
        outcome = place_lock(writer, &place);
    if (outcome != DONE)
        return outcome;
    pop->empty = !find_first_live(view, &place);
    if (!pop->empty) {
        pop->entry = (omshm_entry){place.item, LOAD(&values_of(view)[handle_index(place.item)])};
        if (UNLIKELY(pop->sleeper != NULL) && may_have_sleepers(writer->header) &&
            may_leave_more(writer, place))
            omi_sleepers_wake(writer);
        return remove_item(writer, &place);
    }
    if (end_group(view, writer->header, OMSHM_TAIL) != place.group)
        return advance_front(writer, place.group);
    if (pop->will_sleep) {
        omi_sleepers_join(writer->header);
        pop->sleeper = writer;
    }
    return DONE;
}

int omshm_pop_front(omshm *om, int timeout_ms, omshm_entry *entry)
{
    if (timeout_ms < -1)
        return FAIL(OMSHM_EINVAL, om != NULL ? name_of(om) : NULL,
                    "the timeout is %d ms; it must be 0 or more, or -1 for no limit", timeout_ms);
    struct pop pop = {.will_sleep = timeout_ms != 0};
    uint64_t deadline = NEVER;
    for (;;) {
        omi_status status = omi_update(om, try_pop, &pop);
        if (status != OMSHM_OK)
            return status;
        if (!pop.empty)
            break;
        if (!pop.will_sleep)
            return FAIL(OMSHM_EEMPTY, name_of(om), "the list stayed empty for %d ms", timeout_ms);
        if (timeout_ms > 0 && deadline == NEVER)
            deadline = omi_now_ns() + (uint64_t)timeout_ms * NS_PER_MS;
        omi_sleepers_sleep(pop.sleeper, deadline);
        if (attachment_of(pop.sleeper) == NULL)
            return FAIL(OMSHM_EINVAL, NULL,
                        "another thread closed the attachment during this call");
        pop.will_sleep = omi_now_ns() < deadline;
    }
    if (entry != NULL)
        *entry = pop.entry;
    return OMSHM_OK;
}
