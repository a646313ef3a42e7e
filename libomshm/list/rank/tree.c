#include "list/rank/tree.h"

#include "list/group.h"

/* A node with no more joins a sibling that has the room. */
#define FEW_CHILDREN (RANK_FAN_OUT / 4)
#define DRAFT_CHILDREN (RANK_FAN_OUT - RANK_FAN_OUT / 4)

const struct pool_plan omi_rank_pool = {
    .number = POOL_RANKS,
    .name = "rank nodes",
    .map = REGION_RANK_MAP,
    .links = REGION_RANK_PARENTS,
    .free_mark = (uint64_t)GROUP_UNLINKED << 32,
    .share = 128,
    .least_batch = THRESHOLD(2, 1),
    .most_batch = THRESHOLD(16, 2),
    .largest_step = 1024,
    .largest_size = GROUP_LIMIT,
};

enum outcome omi_fail_ranks(const struct view *view)
{
    return stale_or_damaged(view, "the ranks of a list are damaged (I23)");
}

/* ---- Counts and keys ---- */

static struct summary summarise_group(const struct view *view, const struct list *list,
                                      uint32_t group)
{
    uint64_t live = omi_live_slots(view, group);
    struct summary summary = {pair_make(group, (uint32_t)__builtin_popcountll(live)), UINT64_MAX};
    for (; live != 0 && is_sorted(list); live &= live - 1)
        summary.key =
            min64(summary.key, LOAD(&values_of(view)[index_in(view, group, first_slot(live))]));
    return summary;
}

struct summary omi_rank_summarise(const struct view *view, const struct list *list, unsigned level,
                                  uint32_t child)
{
    if (level == 0)
        return summarise_group(view, list, child);
    const struct rank_node *node = rank_node(view, child);
    struct summary summary = {child, UINT64_MAX};
    for (unsigned at = node != NULL ? size_of(node) : 0; at-- > 0;) {
        uint64_t word = LOAD(&node->children[at]);
        summary.word += pair_make(0, count_below(word));
        summary.key = count_below(word) != 0 ? LOAD(&node->keys[at]) : summary.key;
    }
    return summary;
}

static void store_child(struct rank_node *node, unsigned at, struct summary summary)
{
    STORE(&node->keys[at], summary.key);
    STORE(&node->children[at], summary.word);
}

static struct summary child_at(const struct rank_node *node, unsigned at)
{
    return (struct summary){LOAD(&node->children[at]), LOAD(&node->keys[at])};
}

/* Works out afresh what a node knows of one child. */
static void refresh(const struct view *view, const struct list *list, struct ascent way)
{
    struct summary summary = omi_rank_summarise(view, list, way.level - 1, way.child);
    note_change(view, POOL_RANKS, way.number);
    store_child(way.node, way.at, summary);
}

void omi_rank_recount(const struct view *view, const struct list *list, uint32_t group)
{
    for (struct ascent way = ascent_from(0, group); ascend(view, &way);)
        refresh(view, list, way);
}

/* As ascend(), but it first tries one child, and does not count the earlier ones. */
static ALWAYS_INLINE bool ascend_by(const struct view *view, struct ascent *way, unsigned guess)
{
    uint32_t parent = rank_parent(view, way->level, way->number);
    struct rank_node *node = way->level < RANK_LEVELS ? rank_node(view, parent) : NULL;
    if (node == NULL || guess >= size_of(node) ||
        child_of(LOAD(&node->children[guess])) != way->number)
        return ascend(view, way);
    COUNT_STEP();
    *way = (struct ascent){way->number, parent, way->level + 1, node, guess, 0};
    return true;
}

void omi_rank_count(const struct view *view, struct list *list, uint32_t group, int change,
                    uint64_t value)
{
    bool may_lower = change >= 0 && is_sorted(list);
    uint32_t guesses = LOAD(&list->rank_path);
    uint32_t path = 0;
    uint32_t unit = 1;
    for (struct ascent way = ascent_from(0, group);
         ascend_by(view, &way, guesses % (1U << RANK_PATH_BITS));
         guesses >>= RANK_PATH_BITS, unit <<= RANK_PATH_BITS) {
        word64 *word = &way.node->children[way.at];
        note_change(view, POOL_RANKS, way.number);
        if (may_lower && (count_below(LOAD(word)) == 0 || value < LOAD(&way.node->keys[way.at])))
            STORE(&way.node->keys[way.at], value);
        RAISE(word, pair_make(0, (uint32_t)change));
        path += way.at * unit;
    }
    STORE(&list->rank_path, path);
}

/* ---- The children of one node. A crash in here leaves a 0, or a child twice in a row. ---- */

static void insert_child(const struct view *view, struct ascent way, struct summary summary)
{
    unsigned size = size_of(way.node);
    note_change(view, POOL_RANKS, way.number);
    STORE(&way.node->children[size], 0);
    STORE(&way.node->size, size + 1);
    for (unsigned at = size; at > way.at; at--)
        store_child(way.node, at, child_at(way.node, at - 1));
    store_child(way.node, way.at, summary);
}

static void erase_child(const struct view *view, struct ascent way)
{
    unsigned size = size_of(way.node);
    note_change(view, POOL_RANKS, way.number);
    for (unsigned at = way.at; at + 1 < size; at++)
        store_child(way.node, at, child_at(way.node, at + 1));
    STORE(&way.node->size, size - 1);
}

static uint64_t parent_word_for(const struct view *view, const struct list *list, uint32_t parent)
{
    return pair_make(parent, number_of(view, list));
}

static bool is_child(const struct view *view, unsigned level, uint32_t child)
{
    return level == 0 ? view_has_group(view, child) && is_present(view, POOL_GROUPS, child) &&
                            is_named_group(view, child)
                      : rank_node(view, child) != NULL;
}

static void journal_parent(struct journal *journal, unsigned level, uint32_t child, uint64_t word)
{
    journal_add_in(journal, level == 0 ? REGION_GROUPS : REGION_RANK_PARENTS,
                   parent_word(journal->writer->view, level, child), word);
}

/*
 * Gives a node's children from `first` on to the next node, which lists them already, or all of
 * them to the one before. The nearest goes first, so the order holds after each.
 */
static bool hand_over(const struct view *view, const struct list *list, uint32_t source,
                      unsigned first, uint32_t target)
{
    struct rank_node *node = rank_node(view, source);
    unsigned level = LOAD(&node->level) - 1;
    for (unsigned done = 0, size = size_of(node); first + done < size; done++) {
        uint32_t child = child_of(LOAD(&node->children[first == 0 ? done : size - 1 - done]));
        if (!is_child(view, level, child))
            return false;
        note_change(view, level == 0 ? POOL_GROUPS : POOL_RANKS, child);
        STORE(parent_word(view, level, child), parent_word_for(view, list, target));
    }
    note_change(view, POOL_RANKS, source);
    STORE(&node->size, first);
    return true;
}

/* ---- Taking and freeing nodes ---- */

static omi_status supply_node(struct writer *writer, const struct need *need)
{
    (void)need;
    return as_status(omi_pool_supply(writer, &omi_rank_pool, (struct refill){1, 0, 0, true}));
}

/* Names the writer's next free node, and adds the store that takes it. */
static enum outcome take_node(struct journal *journal, struct writer *writer, unsigned level,
                              uint32_t *number)
{
    word64 *ready = &writer->slot->caches[POOL_RANKS].ready;
    if (chain_count(LOAD(ready)) == 0)
        return note_need(writer, (struct need){supply_node, POOL_RANKS, .elements = 1});
    *number = chain_first(LOAD(ready));
    struct rank_node *node = rank_node(writer->view, *number);
    if (node == NULL)
        return as_outcome(omi_fail_pool(attachment_of(writer), &omi_rank_pool));
    note_change(writer->view, POOL_RANKS, *number);
    STORE(&node->level, level);
    journal_add(
        journal, ready,
        pair_make(chain_next(writer->view, &omi_rank_pool, *number), chain_count(LOAD(ready)) - 1));
    return DONE;
}

static void free_node(struct journal *journal, struct writer *writer, uint32_t number)
{
    word64 *freed = &writer->slot->caches[POOL_RANKS].freed;
    journal_parent(journal, 1, number,
                   pair_make(link_to(number, chain_first(LOAD(freed))), GROUP_UNLINKED));
    journal_add(journal, freed, pair_make(number, chain_count(LOAD(freed)) + 1));
    tidy_later_if(writer, chain_count(LOAD(freed)) >= writer->batches[POOL_RANKS]);
}

/* ---- Growing ---- */

/* `way` has come from the present root, or from the only group. */
static enum outcome add_root(struct writer *writer, struct list *list, struct ascent way)
{
    const struct view *view = writer->view;
    struct journal journal;
    journal_begin(&journal, writer);
    uint32_t root = 0;
    enum outcome outcome = take_node(&journal, writer, way.level, &root);
    if (outcome != DONE)
        return outcome;
    store_child(rank_node(view, root), 0, omi_rank_summarise(view, list, way.level - 1, way.child));
    STORE(&rank_node(view, root)->size, 1);
    journal_parent(&journal, way.level, root, parent_word_for(view, list, 0));
    journal_parent(&journal, way.level - 1, way.child, parent_word_for(view, list, root));
    journal_add_to(&journal, list, &list->rank_root, root);
    omi_journal_commit(&journal);
    return DONE;
}

/* `way` has come from a full node to one that is not. */
static enum outcome split(struct writer *writer, struct list *list, struct ascent way)
{
    const struct view *view = writer->view;
    struct journal journal;
    journal_begin(&journal, writer);
    uint32_t target = 0;
    enum outcome outcome = take_node(&journal, writer, way.level - 1, &target);
    if (outcome != DONE)
        return outcome;
    const struct rank_node *full = rank_node(view, way.child);
    unsigned kept = (RANK_FAN_OUT + 1) / 2;
    for (unsigned at = kept; at < RANK_FAN_OUT; at++)
        store_child(rank_node(view, target), at - kept, child_at(full, at));
    STORE(&rank_node(view, target)->size, RANK_FAN_OUT - kept);
    STORE(&list->mending, pair_make(way.child, target));
    struct ascent next = way;
    next.at++;
    insert_child(view, next, omi_rank_summarise(view, list, way.level - 1, target));
    journal_parent(&journal, way.level - 1, target, parent_word_for(view, list, way.number));
    omi_journal_commit(&journal);
    if (LOAD(&full->level) != way.level - 1 || !hand_over(view, list, way.child, kept, target))
        return omi_fail_ranks(view);
    refresh(view, list, way);
    STORE(&list->mending, 0);
    return DONE;
}

/* Each round splits the highest of the full nodes in a row above the group. */
enum outcome omi_rank_make_room(struct writer *writer, struct list *list, uint32_t group)
{
    for (enum outcome outcome = DONE;;) {
        struct ascent way = ascent_from(0, group);
        bool has_room;
        while ((has_room = ascend(writer->view, &way)) && size_of(way.node) == RANK_FAN_OUT)
            continue;
        if (has_room && way.level == 1)
            return DONE;
        if (!has_room && (way.number != 0 || way.level > RANK_LEVELS))
            return omi_fail_ranks(writer->view);
        if ((outcome = has_room ? split(writer, list, way) : add_root(writer, list, way)) != DONE)
            return outcome;
    }
}

uint32_t omi_rank_add(const struct view *view, struct list *list, uint32_t beside, bool before,
                      uint32_t group)
{
    struct ascent way = ascent_from(0, beside);
    ascend(view, &way);
    way.at += !before;
    STORE(&list->mending, way.number);
    insert_child(view, way, (struct summary){group, 0});
    return way.number;
}

/* ---- Shrinking ---- */

/* Takes the node that `way` has come from out of its parent. It has no children. */
static void drop_node(struct writer *writer, struct list *list, struct ascent way)
{
    struct journal journal;
    journal_begin(&journal, writer);
    free_node(&journal, writer, way.child);
    journal_add_to(&journal, list, &list->mending, way.number);
    omi_journal_commit(&journal);
    erase_child(writer->view, way);
}

/* Has the child at way.at take over the children of the next one, if they fit. Or NO_ROOM. */
static enum outcome join_next(struct writer *writer, struct list *list, struct ascent way)
{
    const struct view *view = writer->view;
    if (way.at >= size_of(way.node) - 1)
        return NO_ROOM;
    struct ascent next = way;
    way.child = child_of(LOAD(&way.node->children[way.at]));
    next.child = child_of(LOAD(&way.node->children[++next.at]));
    struct rank_node *target = rank_node(view, way.child);
    const struct rank_node *source = rank_node(view, next.child);
    if (target == NULL || source == NULL || LOAD(&source->level) != way.level - 1)
        return omi_fail_ranks(view);
    unsigned size = size_of(target);
    if (size + size_of(source) > RANK_FAN_OUT)
        return NO_ROOM;
    STORE(&list->mending, pair_make(way.child, next.child));
    note_change(view, POOL_RANKS, way.child);
    for (unsigned at = 0; at < size_of(source); at++)
        store_child(target, size + at, child_at(source, at));
    STORE(&target->size, size + size_of(source));
    if (!hand_over(view, list, next.child, 0, way.child))
        return omi_fail_ranks(view);
    refresh(view, list, way);
    drop_node(writer, list, next);
    return DONE;
}

omi_status omi_rank_collapse(struct writer *writer, struct list *list)
{
    const struct view *view = writer->view;
    for (unsigned left = RANK_LEVELS; left > 0; left--) {
        uint32_t number = (uint32_t)LOAD(&list->rank_root);
        const struct rank_node *root = rank_node(view, number);
        if (root == NULL || size_of(root) != 1)
            break;
        unsigned level = LOAD(&root->level) - 1;
        uint32_t child = child_of(LOAD(&root->children[0]));
        if (!is_child(view, level, child))
            return as_status(omi_fail_ranks(view));
        struct journal journal;
        journal_begin(&journal, writer);
        journal_parent(&journal, level, child, parent_word_for(view, list, 0));
        journal_add_to(&journal, list, &list->rank_root, level != 0 ? child : 0);
        journal_add_to(&journal, list, &list->mending, level != 0 ? child : 0);
        free_node(&journal, writer, number);
        omi_journal_commit(&journal);
    }
    STORE(&list->mending, 0);
    return OMSHM_OK;
}

/* For a node that has lost a child. All that its ancestors know of it is true. */
static omi_status shrink(struct writer *writer, struct list *list, uint32_t number)
{
    const struct view *view = writer->view;
    struct ascent way = ascent_from(LOAD(&rank_node(view, number)->level), number);
    for (enum outcome outcome = DONE; outcome == DONE && way.level != 0 && ascend(view, &way);) {
        unsigned size = size_of(rank_node(view, way.child));
        struct ascent earlier = way;
        earlier.at--;
        if (size == 0)
            drop_node(writer, list, way);
        else if (size > FEW_CHILDREN)
            break;
        else if ((outcome = join_next(writer, list, way)) == NO_ROOM)
            outcome = join_next(writer, list, earlier);
        if (is_failure(outcome))
            return as_status(outcome);
    }
    return omi_rank_collapse(writer, list);
}

omi_status omi_rank_remove(struct writer *writer, struct list *list, uint32_t group)
{
    const struct view *view = writer->view;
    struct ascent way = {.number = pair_low(LOAD(&list->mending))};
    if ((way.node = rank_node(view, way.number)) == NULL)
        return as_status(omi_fail_ranks(view));
    while (way.at < size_of(way.node) && child_of(LOAD(&way.node->children[way.at])) != group)
        way.at++;
    if (way.at == size_of(way.node))
        return as_status(omi_fail_ranks(view));
    erase_child(view, way);
    return shrink(writer, list, way.number);
}

/* ---- Repair ---- */

static bool is_in_list(const struct view *view, const struct list *list, uint32_t number)
{
    return rank_node(view, number) != NULL &&
           pair_high(LOAD(parent_word(view, 1, number))) == number_of(view, list);
}

/* Drops from the node and its ancestors what is not their child, and works out the rest afresh. */
static void mend(const struct view *view, const struct list *list, uint32_t number)
{
    for (unsigned left = RANK_LEVELS; left > 0 && is_in_list(view, list, number); left--) {
        struct ascent way = {.number = number, .node = rank_node(view, number)};
        way.level = LOAD(&way.node->level);
        while (way.at < size_of(way.node)) {
            COUNT_STEP();
            uint32_t before = way.at != 0 ? child_of(LOAD(&way.node->children[way.at - 1])) : 0;
            way.child = child_of(LOAD(&way.node->children[way.at]));
            if (way.child == before || !is_child(view, way.level - 1, way.child) ||
                LOAD(parent_word(view, way.level - 1, way.child)) !=
                    parent_word_for(view, list, number)) {
                erase_child(view, way);
            } else {
                refresh(view, list, way);
                way.at++;
            }
        }
        number = rank_parent(view, 1, number);
    }
}

/* Of two nodes that were being mended, one may have been left without children. */
omi_status omi_rank_repair(struct writer *heir, struct list *list)
{
    const struct view *view = heir->view;
    uint32_t first = pair_low(LOAD(&list->mending));
    uint32_t second = pair_high(LOAD(&list->mending));
    mend(view, list, first);
    mend(view, list, second);
    for (unsigned role = HOLD_FIRST; role <= HOLD_TARGET; role++) {
        uint32_t group = LOAD(&heir->slot->held[role]);
        if (lock_is_held(heir, role) && list_of_group(view, group) == list)
            omi_rank_recount(view, list, group);
    }
    if (is_in_list(view, list, second) && size_of(rank_node(view, second)) == 0)
        first = second;
    return is_in_list(view, list, first) ? shrink(heir, list, first)
                                         : omi_rank_collapse(heir, list);
}

/* ---- Drafts ---- */

static uint32_t parents_for(uint64_t children)
{
    return children > 1 ? (uint32_t)((children + DRAFT_CHILDREN - 1) / DRAFT_CHILDREN) : 0;
}

uint64_t omi_rank_nodes_for(uint64_t groups)
{
    uint64_t nodes = 0;
    while ((groups = parents_for(groups)) != 0)
        nodes += groups;
    return nodes;
}

bool omi_rank_build(const struct view *view, struct list *list, uint32_t first, uint32_t groups)
{
    for (uint32_t level = 1, count = groups, parents; (parents = parents_for(count)) != 0;
         level++) {
        uint32_t row = omi_pool_take_fresh(view, POOL_RANKS, parents);
        if (row == 0)
            return false;
        for (uint32_t i = 0; i < count; i++) {
            uint32_t parent = row + (uint32_t)((uint64_t)i * parents / count);
            struct rank_node *node = rank_node(view, parent);
            store_child(node, size_of(node), omi_rank_summarise(view, list, level - 1, first + i));
            STORE(&node->size, size_of(node) + 1);
            STORE(&node->level, level);
            STORE(parent_word(view, level - 1, first + i), parent_word_for(view, list, parent));
        }
        STORE(parent_word(view, level, row), parent_word_for(view, list, 0));
        STORE(&list->rank_root, row);
        first = row;
        count = parents;
    }
    return true;
}
