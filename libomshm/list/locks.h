/*
 * The list's locks, by role. HOLD_FIRST and HOLD_SECOND are the groups that an update works on,
 * HOLD_THIRD is the fresh group of a transfer, and HOLD_STRUCTURE is the list lock, which is
 * the root's. A transfer's sources are thus freed before its target, and the readers' validation
 * relies on that.
 */
#ifndef OMSHM_LIST_LOCKS_H
#define OMSHM_LIST_LOCKS_H

#include "engine/lock.h"
#include "list/arrays.h"

#define GROUP_LOCK_NAME "a group's lock"

/* Masks of roles: those of the nodes, and all that linking or unlinking a group takes. */
#define NODE_ROLES (((1U << NODE_NOTES) - 1) << HOLD_NODE)
#define RING_ROLES (1U << HOLD_STRUCTURE | NODE_ROLES | 1U << HOLD_SPARES)

static_assert(HOLD_NODE + NODE_NOTES == HOLD_LAST_NODE + 1, "a slot notes each node that it holds");

/* `group` is within the view. */
static ALWAYS_INLINE enum outcome lock_group(struct writer *writer, enum lock_role role,
                                             uint32_t group)
{
    return lock_take_noted(writer, role, group, &groups_of(writer->view)[group].lock,
                           GROUP_LOCK_NAME);
}

static inline bool holds_list(const struct writer *writer)
{
    return lock_is_held(writer, HOLD_STRUCTURE);
}

/* The caller may hold it already. */
static inline enum outcome lock_list(struct writer *writer)
{
    if (holds_list(writer))
        return DONE;
    struct list_header *list = list_header(writer->header);
    enum outcome outcome = lock_take(writer, HOLD_STRUCTURE, &list->lock, "the list lock");
    if (outcome == DONE)
        RAISE(&list->root_locks, 1);
    return outcome;
}

static inline void unlock_list(struct writer *writer)
{
    omi_lock_release(writer, 1U << HOLD_STRUCTURE);
}

#endif
