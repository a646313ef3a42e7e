#include "list/rank/check.h"

#include "engine/audit.h"
#include "list/group.h"

#include <inttypes.h>

struct audit {
    const struct view *view;
    const struct list *list;
    struct tally *nodes;
    uint64_t highest;                    /* of the values so far */
    struct ascent ways[RANK_LEVELS + 2]; /* of the previous group, by level */
};

static bool is_finished(struct ascent way)
{
    return way.node == NULL || way.at + 1 == LOAD(&way.node->size);
}

static bool is_true_of_child(const struct audit *audit, struct ascent way)
{
    struct summary summary = omi_rank_summarise(audit->view, audit->list, way.level - 1, way.child);
    uint64_t word = LOAD(&way.node->children[way.at]);
    uint64_t key = LOAD(&way.node->keys[way.at]);
    return word == summary.word && (!is_sorted(audit->list) || count_below(word) == 0 ||
                                    (audit->highest <= key && key <= summary.key));
}

/* Whether the group is the next in the tree. It looks at each child word once. */
static bool comes_next(struct audit *audit, uint32_t group)
{
    const struct view *view = audit->view;
    struct ascent way = ascent_from(0, group);
    while (ascend(view, &way)) {
        struct ascent before = audit->ways[way.level];
        audit->ways[way.level] = way;
        if (!is_true_of_child(audit, way))
            return false;
        if (way.number == before.number)
            return way.at == before.at + 1;
        tally_add(audit->nodes, way.number);
        if (way.at != 0 || !is_finished(before) || LOAD(&way.node->level) != way.level ||
            pair_high(LOAD(parent_word(view, way.level, way.number))) !=
                number_of(view, audit->list))
            return false;
    }
    /* Only the first group comes as far as the root. */
    return way.number == 0 && LOAD(&audit->list->rank_root) == (way.level > 1 ? way.child : 0) &&
           links_prev(LOAD(&links_of(view)[group])) == 0;
}

static bool is_in_order(struct audit *audit, uint32_t group)
{
    const struct view *view = audit->view;
    uint8_t slots[GROUP_SLOTS];
    unsigned count = omi_group_sort(&groups_of(view)[group], omi_live_slots(view, group), slots);
    for (unsigned i = 0; i < count; i++) {
        uint64_t value = LOAD(&values_of(view)[index_in(view, group, slots[i])]);
        if (value < audit->highest)
            return false;
        audit->highest = value;
    }
    return true;
}

omi_status omi_rank_check(const struct view *view, const struct list *list, uint32_t first,
                          struct tally *nodes)
{
    struct audit audit = {view, list, nodes, .highest = 0};
    bool is_sound = true;
    for (uint64_t left = last_group(view); is_sound && left > 0 && view_has_group(view, first);
         left--) {
        is_sound = comes_next(&audit, first) && (!is_sorted(list) || is_in_order(&audit, first));
        first = links_next(LOAD(&links_of(view)[first]));
    }
    for (unsigned level = 1; level <= RANK_LEVELS; level++)
        is_sound &= is_finished(audit.ways[level]);
    return is_sound ? OMSHM_OK
                    : FAULT(view->om, "I23", "the ranks or the order of list %" PRIu32 " are wrong",
                            number_of(view, list));
}
