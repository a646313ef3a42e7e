#include "list/locks.h"

#include "engine/structure.h"

static enum outcome fail_listing(const struct view *view)
{
    return stale_or_damaged(view, "a group is in no list (I22)");
}

enum outcome omi_lock_named(struct writer *writer, uint32_t number)
{
    if (!view_has(writer->view, POOL_LISTS, number))
        return fail_listing(writer->view);
    word32 *lock = &list_at(writer->view, number)->lock;
    for (unsigned role = HOLD_NAMED; role <= HOLD_OTHER_NAMED; role++) {
        if (!lock_is_held(writer, role))
            return lock_take_noted(writer, role, number, lock, "a named list's lock");
        if (writer->locks[role] == lock)
            return DONE;
    }
    return AGAIN; /* a group has changed lists, and has led it to a third */
}

/* Only under the group's lock is its listing sure to be one. */
enum outcome omi_lock_named_group(struct writer *writer, unsigned role, uint32_t group)
{
    const struct view *view = writer->view;
    uint32_t number = list_number_of(view, group);
    bool is_within = view_has(view, POOL_LISTS, number);
    enum outcome outcome = is_within ? omi_lock_named(writer, number) : DONE;
    if (outcome != DONE || (outcome = lock_group_alone(writer, role, group)) != DONE)
        return outcome;
    if (!is_named_group(view, group) || list_number_of(view, group) != number)
        return AGAIN;
    return is_within ? DONE : fail_listing(view);
}
