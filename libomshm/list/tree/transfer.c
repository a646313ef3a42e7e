#include "list/tree/transfer.h"

#include "list/reclaim/ghosts.h"
#include "list/tree/merge.h"

/* A group that is out of labels and no fuller than this is relabelled whole, and not split. */
#define RELABEL_LIMIT (GROUP_SLOTS / 2)

/* Items in list order. */
struct ranking {
    unsigned count;
    uint8_t slots[GROUP_SLOTS];
    uint32_t indices[GROUP_SLOTS];
};

struct plan {
    uint32_t source;     /* the group that the target goes beside */
    uint32_t second;     /* the other source of a merge, or 0 */
    bool before;         /* the target goes before the source */
    bool whole;          /* the sources are left empty */
    unsigned first, end; /* the part of the ranking that moves */
    unsigned gap_rank;   /* of the item after the gap, in the ranking */
    unsigned gap_shares; /* label space for the gap, beyond the one share between any two items */
    enum trend trend;
};

static void set_rank(struct ranking *ranking, unsigned rank, const struct group *group,
                     uint32_t slot)
{
    ranking->slots[rank] = (uint8_t)slot;
    ranking->indices[rank] = LOAD(&group->indices[slot]);
}

/* Appends a group's items, which must fit, and returns how many have labels up to `bound`. */
static unsigned append_sorted(struct ranking *ranking, const struct group *group, uint32_t bound)
{
    uint8_t slots[GROUP_SLOTS];
    uint64_t used = occupancy_mask(LOAD(&group->occupancy));
    unsigned count =
        (unsigned)min64(omi_group_sort(group, used, slots), GROUP_SLOTS - ranking->count);
    for (unsigned rank = 0; rank < count; rank++)
        set_rank(ranking, ranking->count++, group, slots[rank]);
    return (unsigned)__builtin_popcountll(slots_below(group, bound + 1) & used);
}

/*
 * The slots are filled in the order in which the items must move, from the end that faces the
 * target, so the list's order holds after each store (I11) and recovery needs no other record.
 */
static void fill_target(struct group *target, const struct ranking *ranking,
                        const struct plan *plan)
{
    unsigned count = plan->end - plan->first;
    unsigned gap = plan->gap_rank - plan->first;
    uint32_t share = LABEL_LIMIT / (count + 1 + plan->gap_shares);
    for (unsigned slot = 0; slot < count; slot++) {
        unsigned rank = plan->before ? slot : count - 1 - slot;
        uint32_t label = share * (rank + 1 + (rank >= gap ? plan->gap_shares : 0));
        STORE(&target->indices[slot], ranking->indices[plan->first + rank]);
        STORE(&target->labels[slot], (uint16_t)label);
    }
    for (unsigned slot = count; slot < GROUP_SLOTS; slot++)
        STORE(&target->labels[slot], 0);
    uint32_t low = share * gap;
    uint32_t high = gap < count ? low + share * (1 + plan->gap_shares) : LABEL_LIMIT;
    uint32_t hint = plan->trend == TREND_UP ? low : plan->trend == TREND_DOWN ? high : NO_HINT;
    STORE(&target->occupancy, occupancy_make((UINT64_C(1) << count) - 1, count, hint));
    STORE(&target->departed, 0);
}

bool omi_transfer_migrate(struct writer *writer, uint32_t target)
{
    const struct view *view = writer->view;
    const struct group *members = &groups_of(view)[target];
    uint32_t count = (uint32_t)min64(occupancy_count(LOAD(&members->occupancy)), GROUP_SLOTS);
    for (uint32_t slot = 0; slot < count; slot++) {
        uint32_t index = LOAD(&members->indices[slot]);
        if (!view_has_index(view, index))
            return false;
        word64 *position = &positions_of(view)[index];
        note_change(view, POOL_ITEMS, index);
        STORE(position, position_moved(LOAD(position), target, LOAD(&members->labels[slot])));
    }
    count_up(writer, COUNT_LABEL_WRITES, count);
    return true;
}

static void clear_departed(struct group *source, const struct ranking *ranking,
                           const struct plan *plan)
{
    uint64_t left = 0;
    uint32_t departed = LOAD(&source->departed);
    for (unsigned rank = plan->first; rank < plan->end; rank++) {
        unsigned slot = ranking->slots[rank];
        departed |= departed_bit(LOAD(&source->labels[slot]));
        left |= UINT64_C(1) << slot;
        STORE(&source->labels[slot], 0);
    }
    STORE(&source->departed, departed);
    STORE(&source->occupancy, occupancy_hinted(LOAD(&source->occupancy) -
                                                   occupancy_make(left, plan->end - plan->first, 0),
                                               NO_HINT));
}

/* Links the target and sets the intent as one. From then on the transfer is always finished. */
static omi_status commit(struct writer *writer, const struct plan *plan, uint32_t target)
{
    const struct view *view = writer->view;
    bool leads_run = !plan->whole && plan->trend == (plan->before ? TREND_DOWN : TREND_UP);
    struct journal journal;
    journal_begin(&journal, writer);
    struct link_position link_position = {0, plan->source, plan->before,
                                          leads_run ? plan->trend : TREND_NONE};
    omi_status status = omi_ring_link(writer, &journal, target, link_position);
    if (status != OMSHM_OK)
        return status;
    struct list *list = list_of_group(view, plan->source);
    uint64_t front = LOAD(&list->front);
    if (front == plan->second)
        front_will_retreat(list);
    if (plan->before && (front == plan->source || front == plan->second))
        journal_add_to(&journal, list, &list->front, target);
    journal_count(&journal, plan->second != 0 ? COUNT_MERGES : COUNT_SPLITS, 1);
    journal_add(&journal, &writer->slot->intent, intent_make(INTENT_TRANSFER, 0, target));
    omi_journal_commit(&journal);

    return OMSHM_OK;
}

/* Until a transfer has freed its sources, their parent may have a child too many. */
static enum outcome lock_target(struct writer *writer, const struct plan *plan, uint32_t *target)
{
    struct list *list = list_of_group(writer->view, plan->source);
    enum outcome outcome = omi_ring_pick(writer, 0, target);
    if (outcome == DONE && is_named(writer->view, list) && is_ranked(list))
        outcome = omi_rank_make_room(writer, list, plan->source);
    if (outcome == DONE && plan->second != 0)
        outcome = lock_parents(writer, plan->second, WILL_FALL);
    if (outcome == DONE)
        outcome = lock_parents(writer, plan->source, plan->whole ? WILL_STAY : WILL_RISE);
    return outcome == DONE ? lock_group_alone(writer, HOLD_TARGET, *target) : outcome;
}

static void recount(const struct view *view, const struct list *list, const struct plan *plan,
                    uint32_t target)
{
    omi_rank_recount(view, list, target);
    omi_rank_recount(view, list, plan->source);
    if (plan->second != 0)
        omi_rank_recount(view, list, plan->second);
}

static enum outcome transfer(struct writer *writer, const struct ranking *ranking,
                             const struct plan *plan)
{
    const struct view *view = writer->view;
    for (unsigned rank = plan->first; rank < plan->end; rank++)
        prefetch_to_write(positions_of(view), ranking->indices[rank] * sizeof(word64));
    uint64_t links = LOAD(&links_of(view)[plan->source]);
    uint64_t neighbour = plan->before ? links_prev(links) : links_next(links);
    prefetch_to_write(links_of(view), neighbour * sizeof(word64));
    prefetch_to_read(labels_of(view), neighbour * sizeof(word64));
    uint32_t target = 0;
    enum outcome outcome = lock_target(writer, plan, &target);
    if (outcome != DONE)
        return outcome;
    /* Never-used groups are taken in turn, too seldom for the processor to notice. */
    for (size_t offset = 0; offset < sizeof(struct group); offset += CACHE_LINE)
        prefetch_to_write(groups_of(view), (target + 2) * sizeof(struct group) + offset);
    fill_target(&groups_of(view)[target], ranking, plan);
    STORE(&ghost_words(view)[target], 0); /* which no pass has done if the group was absent */
    if (UNLIKELY(
            (LOAD(&ghost_words(view)[plan->source]) | LOAD(&ghost_words(view)[plan->second])) != 0))
        omi_ghosts_follow(view, plan->source, plan->second, target);
    outcome = as_outcome(commit(writer, plan, target));
    if (outcome != DONE)
        return outcome;
    if (!plan->whole)
        omi_lock_release(writer, RING_ROLES);

    bool intact = omi_transfer_migrate(writer, target);
    STORE(&writer->slot->intent, 0);
    if (!intact)
        return as_outcome(
            FAIL(OMSHM_ECORRUPT, segment_of(writer), "a group lists an impossible item (I3)"));
    if (is_named_group(view, target) && is_ranked(list_of_group(view, target)))
        recount(view, list_of_group(view, target), plan, target);
    if (!plan->whole) {
        clear_departed(&groups_of(view)[plan->source], ranking, plan);
        return DONE;
    }
    outcome = as_outcome(omi_ring_unlink(writer, plan->source));
    return outcome == DONE && plan->second != 0 ? as_outcome(omi_ring_unlink(writer, plan->second))
                                                : outcome;
}

/*
 * A run is cut at its anchor. The first split leaves the anchor at the edge of a group, and each
 * later one moves the anchor alone, so a run fills its groups and writes about one label an item.
 */
static void plan_split(struct plan *plan, unsigned count, unsigned anchor)
{
    unsigned cut;
    if (plan->trend == TREND_UP) {
        plan->before = anchor != count - 1;
        cut = plan->before ? anchor + 1 : anchor;
    } else if (plan->trend == TREND_DOWN) {
        plan->before = anchor == 0;
        cut = plan->before ? 1 : anchor;
    } else {
        cut = count / 2;
        plan->before = anchor < cut;
    }
    plan->first = plan->before ? 0 : cut;
    plan->end = plan->before ? cut : count;
}

/*
 * The usual split of a run moves its anchor alone, from the edge of a full group. That needs no
 * sorting, so this ranks only the anchor, as append_sorted() would. False for any other split.
 */
static bool rank_anchor_alone(struct ranking *ranking, const struct group *group, struct gap gap,
                              struct plan *plan)
{
    uint32_t room = occupancy_room(LOAD(&group->occupancy));
    if (plan->trend == TREND_NONE || occupancy_count(LOAD(&group->occupancy)) != room)
        return false;
    bool is_last = plan->trend == TREND_UP;
    uint32_t edge = is_last ? label_below(group, LABEL_LIMIT) : label_above(group, 0);
    bool precedes_gap = gap.after ? gap.low != 0 : gap.high == LABEL_LIMIT;
    if (edge != (precedes_gap ? gap.low : gap.high))
        return false;
    unsigned rank = is_last ? room - 1 : 0;
    set_rank(ranking, rank, group, slot_labelled(group, edge));
    ranking->count = room;
    plan->gap_rank = rank + precedes_gap;
    return true;
}

enum outcome omi_split_or_relabel(struct writer *writer, uint32_t group, struct gap gap)
{
    enum outcome outcome = disturb_group(writer, group);
    if (outcome != DONE)
        return outcome;
    const struct group *members = &groups_of(writer->view)[group];
    uint64_t occupancy = LOAD(&members->occupancy);
    prefetch_to_write(links_of(writer->view), group * sizeof(word64));
    prefetch_to_read(labels_of(writer->view), group * sizeof(word64));
    prefetch_to_read(ghost_words(writer->view), group * sizeof(word64));
    struct ranking ranking = {0};
    struct plan plan = {.source = group, .before = true, .trend = gap_trend(gap, occupancy)};
    if (!rank_anchor_alone(&ranking, members, gap, &plan))
        plan.gap_rank = append_sorted(&ranking, members, gap.low);
    plan.end = ranking.count;
    bool has_labels = gap.high - gap.low >= 2; /* but a move can use none of them */
    plan.whole = ranking.count <= (has_labels ? merge_limit(writer->view, group) : RELABEL_LIMIT);
    if (!plan.whole) {
        /* An end of the list goes with the item next to it. */
        unsigned anchor = gap.after && plan.gap_rank > 0 ? plan.gap_rank - 1 : plan.gap_rank;
        plan_split(&plan, ranking.count, (unsigned)min64(anchor, ranking.count - 1));
    }
    plan.gap_shares = plan.trend != TREND_NONE ? GROUP_SLOTS - (plan.end - plan.first) : 1;
    outcome = transfer(writer, &ranking, &plan);
    tidy_later_if(writer, is_tree(writer->view) && omi_groups_run_low(writer));
    return outcome == DONE ? AGAIN : outcome;
}

enum outcome omi_merge(struct writer *writer, uint32_t first, uint32_t second)
{
    const struct view *view = writer->view;
    enum outcome outcome = lock_group(writer, HOLD_FIRST, first);
    if (outcome == DONE)
        outcome = lock_group(writer, HOLD_SECOND, second);
    if (outcome != DONE)
        return outcome;
    /* Under both locks nothing can come between them, and neither can be unlinked. */
    if (!ring_has(writer, first) || links_next(LOAD(&links_of(view)[first])) != second ||
        occupancy_count(LOAD(&groups_of(view)[first].occupancy)) +
                occupancy_count(LOAD(&groups_of(view)[second].occupancy)) >
            merge_limit(view, first))
        return AGAIN;
    if ((outcome = disturb_group(writer, first)) != DONE ||
        (outcome = disturb_group(writer, second)) != DONE)
        return outcome;
    struct ranking ranking = {0};
    append_sorted(&ranking, &groups_of(view)[first], 0);
    append_sorted(&ranking, &groups_of(view)[second], 0);
    struct plan plan = {
        .source = first, .second = second, .before = true, .whole = true, .end = ranking.count};
    return transfer(writer, &ranking, &plan);
}
