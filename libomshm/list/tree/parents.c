/*
 * A writer looks up the tree without a lock, takes the locks from the top down and from left to
 * right, and then looks again. It mends one level at a time and keeps only the node that it has
 * just mended, so a few locks are enough at any depth, and no one undoes its work meanwhile.
 */
#include "list/tree/parents.h"

#include "list/arrays.h"
#include "list/tree/merge.h"
#include "list/tree/nodes.h"
#include "list/tree/ring.h"

/* One look up the tree. No node that it has seen in use is used anew within the era. */
struct look {
    struct writer *writer;
    struct list *list;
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
        return lock_root(look->writer, look->list);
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

/* ---- Bare lists ---- */

static uint64_t middle_under(const struct view *view, unsigned level, uint32_t parent)
{
    struct leeway all = omi_labels_under(view, level, parent);
    return all.low + all.width / 2;
}

/* Gives the group of a bare list one node on each level. No one else can come to them before. */
static enum outcome add_nodes(struct writer *writer, uint32_t group)
{
    const struct view *view = writer->view;
    word64 *ready = &writer->slot->caches[POOL_NODES].ready;
    uint64_t chain = LOAD(ready);
    if (chain_count(chain) < top_level(view))
        return note_need(
            writer, (struct need){omi_supply_members, POOL_NODES, .elements = top_level(view)});
    struct journal journal;
    journal_begin(&journal, writer);
    uint32_t parent = 0;
    for (unsigned level = top_level(view); level > 0; level--) {
        uint32_t node = chain_first(chain);
        if (!view_has_member(view, level, node))
            return as_outcome(fail_level(view->om, level));
        chain = pair_make(chain_next(view, &omi_node_pool, node), chain_count(chain) - 1);
        omi_label_write(writer, level, node, middle_under(view, level, parent));
        STORE(&node_at(view, node)->children, 1);
        journal_add_in(&journal, REGION_NODE_LINKS, &links_at(view, level)[node], pair_make(0, 0));
        parent = node;
    }
    journal_add(&journal, ready, chain);
    journal_add_in(&journal, REGION_LABELS, &labels_of(view)[group],
                   omi_label_word(writer, 0, group, middle_under(view, 0, parent)));
    omi_journal_commit(&journal);
    return DONE;
}

omi_status omi_make_bare(struct writer *writer, uint32_t group)
{
    const struct view *view = writer->view;
    if (!is_tree(view) || is_bare(view, group))
        return OMSHM_OK;
    word64 *freed = &writer->slot->caches[POOL_NODES].freed;
    uint64_t chain = LOAD(freed);
    struct journal journal;
    journal_begin(&journal, writer);
    journal_add_in(&journal, REGION_LABELS, &labels_of(view)[group],
                   omi_label_word(writer, 0, group, middle_under(view, 0, 0)));
    for (uint32_t level = 1, node = group; level <= top_level(view); level++) {
        node = parent_of(view, level - 1, node);
        if (!view_has_member(view, level, node))
            return fail_level(view->om, level);
        journal_add_in(&journal, REGION_NODE_LINKS, &links_at(view, level)[node],
                       pair_make(link_to(node, chain_first(chain)), GROUP_UNLINKED));
        chain = pair_make(node, chain_count(chain) + 1);
    }
    journal_add(&journal, freed, chain);
    omi_journal_commit(&journal);
    return OMSHM_OK;
}

/* ---- Any list ---- */

enum outcome omi_lock_nodes_of(struct writer *writer, uint32_t group, enum change change)
{
    enum outcome outcome = DONE;
    if (is_bare(writer->view, group) &&
        (change != WILL_RISE || (outcome = add_nodes(writer, group)) != DONE))
        return outcome;
    struct look look = {writer, list_of_group(writer->view, group), change,
                        LOAD(writer->view->era)};
    uint32_t parent;
    if (has_tight_parent(&look, 0, group, &parent))
        outcome = loosen(&look, group);
    if (outcome == DONE)
        outcome = lock_around(&look, 0, group);
    return outcome == DONE && has_tight_parent(&look, 0, group, &parent) ? AGAIN : outcome;
}
