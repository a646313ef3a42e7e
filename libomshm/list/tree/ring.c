#include "list/tree/ring.h"

#include "list/group.h"
#include "list/rank/tree.h"
#include "list/tree/merge.h"

/* Makes two members neighbours in one direction. Of all the ends, only the last group is noted. */
static ALWAYS_INLINE void set_link(struct journal *journal, struct list *list, unsigned level,
                                   uint32_t from, uint32_t to, bool back)
{
    if (from == 0) {
        if (level == 0 && back)
            journal_add_to(journal, list, &list->back, to);
        return;
    }
    word64 *word = &links_at(journal->writer->view, level)[from];
    uint64_t links = LOAD(word);
    journal_add_in(journal, links_region(level), word,
                   back ? pair_make(links_next(links), to) : pair_make(to, links_prev(links)));
}

/* The listing is there whenever the occupancy word says so. */
static void add_listing(struct journal *journal, uint32_t group, uint64_t listing)
{
    struct group *members = &groups_of(journal->writer->view)[group];
    if (listing != 0)
        journal_add_in(journal, REGION_GROUPS, &members->listing, listing);
    journal_add_in(journal, REGION_GROUPS, &members->occupancy,
                   listing != 0 ? LOAD(&members->occupancy) | GROUP_NAMED : 0);
    if (listing == 0)
        journal_add_in(journal, REGION_GROUPS, &members->listing, 0);
}

static void take_member(struct journal *journal, unsigned level, uint32_t member, uint64_t links)
{
    word64 *word = &links_at(journal->writer->view, level)[member];
    word64 *ready = &journal->slot->caches[pool_at(level)].ready;
    journal_add(journal, ready,
                pair_make(link_follow(member, pair_low(LOAD(word))), chain_count(LOAD(ready)) - 1));
    journal_add_in(journal, links_region(level), word, links);
}

/* The root's children are not counted. */
static void count_child(const struct view *view, struct journal *journal, uint32_t parent,
                        int change)
{
    if (parent == 0)
        return;
    word64 *children = &node_at(view, parent)->children;
    journal_add_in(journal, REGION_NODES, children, LOAD(children) + (uint64_t)change);
}

/* The member's parent and neighbours. False if one lies beyond the view. */
static ALWAYS_INLINE bool find_spot(const struct view *view, unsigned level, uint32_t member,
                                    struct spot *spot)
{
    uint64_t links = LOAD(&links_at(view, level)[member]);
    *spot =
        (struct spot){level, parent_of(view, level, member), links_prev(links), links_next(links)};
    return max64(spot->prev, spot->next) <= last_at(view, level) &&
           (level == top_level(view) || view_has_member(view, level + 1, spot->parent) ||
            (level == 0 && is_bare(view, member)));
}

enum outcome omi_ring_pick(struct writer *writer, unsigned level, uint32_t *member)
{
    uint64_t ready = LOAD(&writer->slot->caches[pool_at(level)].ready);
    if (chain_count(ready) == 0)
        return note_need(writer, (struct need){omi_supply_members, pool_at(level), .elements = 1});
    *member = chain_first(ready);
    return view_has_member(writer->view, level, *member)
               ? DONE
               : as_outcome(fail_level(attachment_of(writer), level));
}

/*
 * Here and in omi_ring_cut(), the order of the stores lets a reader walk in either direction after
 * each one: whatever it can reach has its links, and the group in question is empty.
 */
omi_status omi_ring_link(struct writer *writer, struct journal *journal, uint32_t member,
                         struct link_position link_position)
{
    const struct view *view = writer->view;
    struct spot spot;
    if (!find_spot(view, link_position.level, link_position.beside, &spot))
        return fail_level(view->om, link_position.level);
    spot.prev = link_position.before ? spot.prev : link_position.beside;
    spot.next = link_position.before ? link_position.beside : spot.next;
    omi_status status = omi_label_choose(writer, spot, member, link_position.trend);
    if (status != OMSHM_OK)
        return status;
    struct list *list =
        spot.level == 0 ? list_of_group(view, link_position.beside) : own_list(view);
    if (is_named(view, list)) {
        uint32_t leaf = is_ranked(list) ? omi_rank_add(view, list, link_position.beside,
                                                       link_position.before, member)
                                        : 0;
        add_listing(journal, member, pair_make(leaf, number_of(view, list)));
        if (leaf != 0)
            journal_add_to(journal, list, &list->mending, 0);
    }
    take_member(journal, spot.level, member, pair_make(spot.next, spot.prev));
    set_link(journal, list, spot.level, spot.prev, member, false);
    set_link(journal, list, spot.level, spot.next, member, true);
    count_child(view, journal, spot.parent, 1);
    return OMSHM_OK;
}

void omi_ring_begin(struct writer *writer, struct journal *journal, uint32_t group, uint32_t list)
{
    struct leeway all = omi_labels_under(writer->view, 0, 0);
    omi_label_write(writer, 0, group, all.low + all.width / 2);
    add_listing(journal, group, pair_make(0, list));
    take_member(journal, 0, group, pair_make(0, 0));
}

omi_status omi_ring_cut(struct writer *writer, struct journal *journal, unsigned level,
                        uint32_t member)
{
    const struct view *view = writer->view;
    struct spot spot;
    if (!find_spot(view, level, member, &spot))
        return fail_level(view->om, level);
    struct list *list = level == 0 ? list_of_group(view, member) : own_list(view);
    set_link(journal, list, level, spot.prev, spot.next, false);
    set_link(journal, list, level, spot.next, spot.prev, true);
    word64 *freed = &writer->slot->caches[pool_at(level)].freed;
    journal_add_in(journal, links_region(level), &links_at(view, level)[member],
                   pair_make(link_to(member, chain_first(LOAD(freed))), GROUP_UNLINKED));
    journal_add(journal, freed, pair_make(member, chain_count(LOAD(freed)) + 1));
    tidy_later_if(writer, chain_count(LOAD(freed)) >= writer->batches[pool_at(level)]);
    count_child(view, journal, spot.parent, -1);
    if (is_named(view, list))
        add_listing(journal, member, 0);
    return OMSHM_OK;
}

omi_status omi_ring_unlink(struct writer *writer, uint32_t group)
{
    const struct view *view = writer->view;
    struct list *list = list_of_group(view, group);
    if (is_alone(view, 0, group))
        return OMSHM_OK;
    struct journal journal;
    journal_begin(&journal, writer);
    if (LOAD(&list->front) == group) {
        bool is_last = neighbour_at(view, 0, group, false) == 0;
        if (is_last)
            front_will_retreat(list);
        journal_add_to(&journal, list, &list->front, neighbour_at(view, 0, group, is_last));
    }
    bool has_ranks = is_named(view, list) && is_ranked(list);
    if (has_ranks)
        journal_add_to(&journal, list, &list->mending, rank_parent(view, 0, group));
    omi_status status = omi_ring_cut(writer, &journal, 0, group);
    if (status == OMSHM_OK)
        omi_journal_commit(&journal);
    return status == OMSHM_OK && has_ranks ? omi_rank_remove(writer, list, group) : status;
}
