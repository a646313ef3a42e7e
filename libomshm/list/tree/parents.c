/*
 * A writer looks up the tree without a lock, takes the locks from the top down and from left to
 * right, and then looks again. It mends one level at a time and keeps only the node that it has
 * just mended, so a few locks are enough at any depth, and no one undoes its work meanwhile.
 */
#include "list/tree/parents.h"

#include "list/arrays.h"
#include "list/tree/nodes.h"
#include "list/tree/ring.h"

/* One look up the tree. No node that it has seen in use is used anew within the era. */
struct look {
    struct writer *writer;
    enum change change;
    uint64_t era;
};

/* The role in which the writer holds the node, as a mask; or 0. */
static uint32_t role_of(const struct writer *writer, uint32_t node)
{
    for (uint32_t left = writer->holding & NODE_ROLES; left != 0; left &= left - 1)
        if (writer->locks[__builtin_ctz(left)] == &node_at(writer->view, node)->lock)
            return left & -left;
    return 0;
}

/* What to return when a look has led astray: beyond the view, or to a free node. */
static COLD enum outcome strayed(const struct look *look)
{
    const struct writer *writer = look->writer;
    if (view_is_stale(writer->view, writer->header))
        return STALE_VIEW;
    return LOAD(&writer->header->era) != look->era
               ? AGAIN
               : as_outcome(fail_level(attachment_of(writer), 1));
}

/* The writer may hold it already. */
static enum outcome lock_node(const struct look *look, uint32_t node)
{
    struct writer *writer = look->writer;
    if (!view_has_member(writer->view, 1, node))
        return strayed(look);
    if (role_of(writer, node) != 0)
        return DONE;
    uint32_t unused = NODE_ROLES & ~writer->holding;
    if (unused == 0) /* the tree has changed under the look, and led it to further nodes */
        return AGAIN;
    unsigned role = (unsigned)__builtin_ctz(unused);
    return lock_take_noted(writer, role, node, &node_at(writer->view, node)->lock, "a node's lock");
}

/* Locks the parents of a member and of its neighbours, which guard the links of all three. */
static enum outcome lock_around(const struct look *look, unsigned level, uint32_t member)
{
    const struct view *view = look->writer->view;
    if (level == top_level(view))
        return lock_list(look->writer);
    uint64_t links = LOAD(&links_at(view, level)[member]);
    if (links_prev(links) == GROUP_UNLINKED)
        return level != 0 ? AGAIN : as_outcome(fail_level(view->om, 0));
    if (max64(links_prev(links), links_next(links)) > last_at(view, level))
        return strayed(look);
    uint32_t members[] = {links_prev(links), member, links_next(links)};
    uint32_t parents[3];
    for (unsigned i = 0; i < 3; i++)
        parents[i] = parent_of(view, level, members[i] != 0 ? members[i] : member);
    for (unsigned i = 0; i < 3; i++) {
        enum outcome outcome =
            i > 0 && parents[i] == parents[i - 1] ? DONE : lock_node(look, parents[i]);
        if (outcome != DONE)
            return outcome;
    }
    bool holds = !differs(&links_at(view, level)[member], links);
    for (unsigned i = 0; i < 3; i++)
        holds &= members[i] == 0 || parent_of(view, level, members[i]) == parents[i];
    return holds ? DONE : AGAIN;
}

/* Whether the member's parent cannot take the change. Exact under that parent's lock (I20). */
static ALWAYS_INLINE bool has_tight_parent(const struct look *look, unsigned level, uint32_t member,
                                           uint32_t *parent)
{
    const struct view *view = look->writer->view;
    *parent = parent_of(view, level, member);
    if (look->change == WILL_STAY || !view_has_member(view, level + 1, *parent))
        return false;
    uint64_t children = LOAD(&node_at(view, *parent)->children);
    uint32_t fan_out = fan_out_at(view, level + 1);
    return look->change == WILL_RISE
               ? children >= fan_out
               : children <= fewest_children(fan_out) && !is_alone(view, level + 1, *parent);
}

/* The highest of the tight nodes in a row above the group. Its level is 0 if there is none. */
static struct family find_tight(const struct look *look, uint32_t group)
{
    struct family family = {0, group, 0};
    for (uint32_t parent; has_tight_parent(look, family.level, family.node, &parent);)
        family = (struct family){family.level + 1, parent, family.node};
    return family;
}

/* Locks the node and its parents, with the neighbour that a refill needs, and looks again. */
static enum outcome lock_family(const struct look *look, struct family family)
{
    const struct view *view = look->writer->view;
    enum outcome outcome = lock_around(look, family.level, family.node);
    if (outcome != DONE || !is_linked(view, family.level, family.node) ||
        differs(view->era, look->era))
        return outcome != DONE ? outcome : AGAIN;
    if (look->change == WILL_FALL && !is_alone(view, family.level, family.node))
        outcome = lock_node(
            look, neighbour_at(view, family.level, family.node, refills_from_before(view, family)));
    if (outcome == DONE)
        outcome = lock_node(look, family.node);
    if (outcome != DONE)
        return outcome;
    uint32_t parent;
    return is_linked(view, family.level - 1, family.child) &&
                   has_tight_parent(look, family.level - 1, family.child, &parent) &&
                   parent == family.node &&
                   !has_tight_parent(look, family.level, family.node, &parent) &&
                   !differs(view->era, look->era)
               ? DONE
               : AGAIN;
}

static enum outcome mend(const struct look *look, struct family family)
{
    struct writer *writer = look->writer;
    bool splits = look->change == WILL_RISE;
    enum outcome outcome = lock_family(look, family);

    if (outcome != DONE || !splits)
        return outcome == DONE ? as_outcome(omi_node_refill(writer, family)) : outcome;
    uint32_t target = 0;
    outcome = omi_ring_pick(writer, family.level, &target);
    if (outcome == DONE)
        outcome = lock_node(look, target);
    return outcome == DONE ? as_outcome(omi_node_split(writer, family, target)) : outcome;
}

/* After AGAIN. Only damage leads a later look to a member that has been freed in this era. */
static COLD enum outcome look_again(const struct look *look, uint32_t group, struct family seen)
{
    const struct view *view = look->writer->view;
    if (is_linked(view, seen.level, seen.node) && is_linked(view, seen.level - 1, seen.child))
        return AGAIN;
    struct family now = find_tight(look, group);
    return now.node == seen.node && now.child == seen.child ? strayed(look) : AGAIN;
}

/* Mends the tight nodes above the group, from the highest down. A list lock stays held. */
static NOINLINE enum outcome loosen(struct look *look, uint32_t group)
{
    struct writer *writer = look->writer;
    const struct view *view = writer->view;
    uint32_t to_free = RING_ROLES & ~(writer->holding & 1U << HOLD_LIST);
    omi_lock_release(writer, to_free);
    for (unsigned left = top_level(view); left > 0; left--) {
        struct family family = find_tight(look, group);
        if (family.level == 0)
            break;
        enum outcome outcome = mend(look, family);
        if (outcome != DONE)
            return outcome == AGAIN ? look_again(look, group, family) : outcome;
        uint32_t kept = role_of(writer, parent_of(view, family.level - 1, family.child));
        omi_lock_release(writer, to_free & ~kept);
        look->era = LOAD(view->era);
    }
    return DONE;
}

enum outcome omi_lock_nodes_of(struct writer *writer, uint32_t group, enum change change)
{
    struct look look = {writer, change, LOAD(writer->view->era)};
    uint32_t parent;
    enum outcome outcome = has_tight_parent(&look, 0, group, &parent) ? loosen(&look, group) : DONE;
    if (outcome == DONE)
        outcome = lock_around(&look, 0, group);
    return outcome == DONE && has_tight_parent(&look, 0, group, &parent) ? AGAIN : outcome;
}
