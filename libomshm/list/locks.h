/*
 * The locks of groups and lists.
 *
 * The writers of the segment's own list meet only at a group, or at the root when groups come and
 * go. Those of a named list take turns: whoever locks one of its groups first locks the list. Its
 * length, its limit and its ranks so need no protocol of their own, and its root no further lock.
 */
#ifndef OMSHM_LIST_LOCKS_H
#define OMSHM_LIST_LOCKS_H

#include "list/arrays.h"

#define GROUP_LOCK_NAME "a group's lock"

/* Masks of roles: those of the nodes, and all that linking or unlinking a group takes. */
#define NODE_ROLES (((1U << NODE_LOCKS) - 1) << HOLD_NODE)
#define RING_ROLES (1U << HOLD_LIST | NODE_ROLES)
#define NAMED_ROLES (1U << HOLD_NAMED | 1U << HOLD_OTHER_NAMED)

/* The list may be in any state, and the caller may hold it already. */
enum outcome omi_lock_named(struct writer *writer, uint32_t number);

/* Finds a list, and locks it if it is named. OMSHM_ESTALE if it has been destroyed. */
static ALWAYS_INLINE enum outcome enter_list(struct writer *writer, struct list_id id,
                                             struct list **list)
{
    const struct view *view = writer->view;
    *list = own_list(view);
    if (LIKELY(id.number == 0))
        return DONE;
    enum outcome outcome = omi_lock_named(writer, id.number);
    if (outcome != DONE)
        return outcome;
    *list = list_at(view, id.number);
    return is_still_there(view, id) ? DONE : as_outcome(fail_destroyed(view->om));
}

/* For a group that is in no list yet. */
static ALWAYS_INLINE enum outcome lock_group_alone(struct writer *writer, unsigned role,
                                                   uint32_t group)
{
    return lock_take_noted(writer, role, group, &groups_of(writer->view)[group].lock,
                           GROUP_LOCK_NAME);
}

/* The rest of lock_group(). */
enum outcome omi_lock_named_group(struct writer *writer, unsigned role, uint32_t group);

/* `group` is within the view. On DONE it stays in its list, and that is within the view too. */
static ALWAYS_INLINE enum outcome lock_group(struct writer *writer, unsigned role, uint32_t group)
{
    if (is_named_group(writer->view, group))
        return omi_lock_named_group(writer, role, group);
    enum outcome outcome = lock_group_alone(writer, role, group);
    return outcome == DONE && is_named_group(writer->view, group) ? AGAIN : outcome;
}

/* The caller of these has locked the list if it is named. */

static inline bool holds_root(const struct writer *writer, const struct list *list)
{
    return lock_is_held(writer, HOLD_LIST) || is_named(writer->view, list);
}

/* The caller may hold it already. */
static inline enum outcome lock_root(struct writer *writer, struct list *list)
{
    if (holds_root(writer, list))
        return DONE;
    enum outcome outcome = lock_take(writer, HOLD_LIST, &list->lock, "the list lock");
    if (outcome == DONE)
        count_up(writer, COUNT_ROOT_LOCKS, 1);
    return outcome;
}

static inline void unlock_root(struct writer *writer)
{
    omi_lock_release(writer, 1U << HOLD_LIST);
}

#endif
