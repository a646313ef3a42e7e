#include "list/ring.h"

/*
 * Makes two members neighbours in one direction. In a tree no one lock guards both ends of a level,
 * so the only link that member 0 has there is that to the last group.
 */
static ALWAYS_INLINE void set_link(const struct view *view, struct journal *journal, unsigned level,
                                   uint32_t from, uint32_t to, bool back)
{
    if (from == 0 && is_tree(view) && (level != 0 || !back))
        return;
    word64 *word = &links_at(view, level)[from];
    uint64_t links = LOAD(word);
    journal_add_in(journal, links_region(level), word,
                   back ? pair_make(links_next(links), to) : pair_make(to, links_prev(links)));
}

/* The root's children are not counted. */
static void count_child(const struct view *view, struct journal *journal, uint32_t parent,
                        int change)
{
    if (parent == 0)
        return;
    word64 *children = &node_at(view, parent)->children;
    journal_add_in(journal, REGION_TREE_NODES, children, LOAD(children) + (uint64_t)change);
}

/* The member's parent and neighbours. False if one lies beyond the view. */
static ALWAYS_INLINE bool find_spot(const struct view *view, unsigned level, uint32_t member,
                                    struct spot *spot)
{
    uint64_t links = LOAD(&links_at(view, level)[member]);
    *spot =
        (struct spot){level, parent_of(view, level, member), links_prev(links), links_next(links)};
    return max64(spot->prev, spot->next) <= last_at(view, level) &&
           (level == top_level(view) || view_has_member(view, level + 1, spot->parent));
}

/*
 * Here and in omi_ring_cut(), the order of the stores lets a reader walk in either direction after
 * each one: whatever it can reach has its links, and the group in question is empty.
 */
omi_status omi_ring_link(struct writer *writer, struct journal *journal, uint32_t member,
                         struct berth berth)
{
    const struct view *view = writer->view;
    struct spot spot;
    if (!find_spot(view, berth.level, berth.beside, &spot))
        return fail_level(view->om, berth.level);
    spot.prev = berth.before ? spot.prev : berth.beside;
    spot.next = berth.before ? berth.beside : spot.next;
    omi_status status = omi_label_choose(writer, spot, member, berth.trend);
    if (status != OMSHM_OK)
        return status;
    omi_spares_take(writer, journal, spot.level, member);
    journal_add_in(journal, links_region(spot.level), &links_at(view, spot.level)[member],
                   pair_make(spot.next, spot.prev));
    set_link(view, journal, spot.level, spot.prev, member, false);
    set_link(view, journal, spot.level, spot.next, member, true);
    count_child(view, journal, spot.parent, 1);
    return OMSHM_OK;
}

omi_status omi_ring_cut(const struct writer *writer, struct journal *journal, unsigned level,
                        uint32_t member)
{
    const struct view *view = writer->view;
    struct spot spot;
    if (!find_spot(view, level, member, &spot))
        return fail_level(view->om, level);
    set_link(view, journal, level, spot.prev, spot.next, false);
    set_link(view, journal, level, spot.next, spot.prev, true);
    omi_spares_free(writer, journal, level, member);
    count_child(view, journal, spot.parent, -1);
    return OMSHM_OK;
}

omi_status omi_ring_unlink(struct writer *writer, uint32_t group)
{
    const struct view *view = writer->view;
    word64 *front = &list_header(writer->header)->front;
    if (is_alone(view, 0, group))
        return OMSHM_OK;
    struct journal journal = {0};
    if (LOAD(front) == group) {
        bool is_last = neighbour_at(view, 0, group, false) == 0;
        if (is_last)
            front_will_retreat(writer->header);
        journal_add(&journal, front, neighbour_at(view, 0, group, is_last));
    }
    omi_status status = omi_ring_cut(writer, &journal, 0, group);
    if (status == OMSHM_OK)
        omi_journal_commit(writer, &journal);
    return status;
}
