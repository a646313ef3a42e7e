#include "crash_scenes.h"

#include "list/layout.h"

#include <stdlib.h>

static void insert_at(omshm *om, struct model *model, size_t at, bool after)
{
    both_insert(om, model, at, after);
    acknowledge(model);
}

static void delete_at(omshm *om, struct model *model, size_t at)
{
    both_delete(om, model, at);
    acknowledge(model);
}

static void pop(omshm *om, struct model *model)
{
    REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    model_take(model, 0);
    acknowledge(model);
}

static void append_one(omshm *om, struct model *model)
{
    insert_at(om, model, model->count, false);
}

static void prepend_one(omshm *om, struct model *model)
{
    insert_at(om, model, 0, true);
}

static void insert_anywhere(omshm *om, struct model *model)
{
    size_t at = random_below(model->count);
    insert_at(om, model, at, random_below(2));
}

static void insert_zigzag(omshm *om, struct model *model)
{
    insert_at(om, model, (model->count + 1) / 2, model->count % 2);
}

static void delete_middle(omshm *om, struct model *model)
{
    delete_at(om, model, model->count / 2);
}

static void rotate(omshm *om, struct model *model)
{
    both_move(om, model, 0, model->count - 1, true);
    acknowledge(model);
}

static void move_one_place(omshm *om, struct model *model)
{
    size_t from = random_below(model->count - 1);
    both_move(om, model, from, from + 1, true);
    acknowledge(model);
}

static void set_one(omshm *om, struct model *model)
{
    model->entries[1].value = random_bits();
    REQUIRE_OK(omshm_set(om, model->entries[1].item, model->entries[1].value));
    acknowledge(model);
}

/* Leaves the first group with one item. */
static void thin_the_front(omshm *om, struct model *model)
{
    for (uint64_t groups = stats_of(om).groups; stats_of(om).groups == groups;)
        both_insert(om, model, 0, true);
    while (stats_of(om).groups > 3)
        both_delete(om, model, model->count - 1);
    both_delete(om, model, 0);
}

/* One call of a round that appends a group's worth of items and deletes all but two of them. */
static void leave_groups_sparse(omshm *om, struct model *model)
{
    omshm_stats stats = stats_of(om);
    if ((stats.inserts + stats.deletes) % (2 * GROUP_SLOTS - 2) < GROUP_SLOTS)
        append_one(om, model);
    else
        delete_at(om, model, model->count - 3);
}

/* Until a first sweep, and then until most of what that freed is gone again. */
static void use_up_groups(omshm *om, struct model *model)
{
    while (stats_of(om).merges == 0)
        leave_groups_sparse(om, model);
    for (uint64_t groups = stats_of(om).groups; stats_of(om).groups < groups + 12;)
        leave_groups_sparse(om, model);
}

static void delete_in_a_section(omshm *om, struct model *model)
{
    REQUIRE_OK(omshm_read_lock(om));
    pop(om, model);
    delete_at(om, model, 0);
    pop(om, model);
    REQUIRE_OK(omshm_read_unlock(om));
}

static void churn(omshm *om, struct model *model)
{
    insert_at(om, model, 1, true);
    delete_at(om, model, 1);
}

static void return_and_take_indices(omshm *om, struct model *model)
{
    for (int i = 0; i < 3; i++)
        delete_middle(om, model);
    for (int i = 0; i < 3; i++)
        append_one(om, model);
}

/* The only credit is in another attachment's slot. */
static void take_anothers_credit(omshm *om, struct model *model)
{
    omshm *other = attach(scene_segment, 0);
    delete_middle(other, model);
    REQUIRE_OK(omshm_read_lock(om));
    delete_middle(other, model);
    REQUIRE_OK(omshm_read_unlock(om));
    append_one(om, model);
    append_one(om, model);
    omshm_close(other);
}

/* The reader gives their indices back as one chain, which is so long that the insert cuts it. */
static void free_many_ghosts(omshm *om, struct model *model)
{
    omshm *other = attach(scene_segment, 0);
    REQUIRE_OK(omshm_read_lock(om));
    for (int i = 0; i < 11; i++)
        delete_middle(other, model);
    REQUIRE_OK(omshm_read_unlock(om));
    REQUIRE_EQUAL(stats_of(om).deferred, 0);
    append_one(om, model);
    omshm_close(other);
}

/* Three ghosts are ripe, and a later section keeps five others in their group. */
static void free_some_ghosts(omshm *om, struct model *model)
{
    omshm *other = attach(scene_segment, 0);
    REQUIRE_OK(omshm_read_lock(om));
    for (int i = 0; i < 3; i++)
        delete_middle(other, model);
    REQUIRE_OK(omshm_read_lock(other));
    for (int i = 0; i < 4; i++)
        delete_middle(om, model);
    delete_middle(other, model);
    REQUIRE_OK(omshm_read_unlock(om));
    REQUIRE_OK(omshm_maintain(om, 0, 0));
    REQUIRE_EQUAL(stats_of(om).deferred, 5);
    omshm_close(other);
}

/* The first group is the newer, so its ghosts are freed last. */
static void leave_two_ends(omshm *om, struct model *model)
{
    while (model->count < 60)
        both_insert(om, model, 0, true);
    while (model->count > 2)
        both_delete(om, model, 1);
}

/* The front passes the first item's ghost, which outlasts the last group. */
static void bring_the_front_back(omshm *om, struct model *model)
{
    omshm *other = attach(scene_segment, 0);
    REQUIRE_OK(omshm_read_lock(om));
    pop(other, model);
    pop(om, model);
    REQUIRE_OK(omshm_read_unlock(om));
    omshm_close(other);
}

static void leave_gaps(omshm *om, struct model *model)
{
    for (size_t at = 0; at < model->count; at++)
        both_delete(om, model, at);
}

static void wait_and_wake(omshm *om, struct model *model)
{
    REQUIRE_STATUS(omshm_pop_front(om, 1, NULL), OMSHM_EEMPTY);
    append_one(om, model);
    pop(om, model);
}

static void insert_run(omshm *om, struct model *model)
{
    static const uint64_t values[] = {1, 2, 3, 4};
    omshm_item items[COUNT_OF(values)];
    size_t at = model->count / 2;
    REQUIRE_OK(
        omshm_insert_run(om, model->entries[at].item, values, COUNT_OF(values), items, NULL));
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        model_put(model, at + 1 + i, (omshm_entry){items[i], values[i]});
        acknowledge(model);
    }
}

static void insert_run_in_a_section(omshm *om, struct model *model)
{
    REQUIRE_OK(omshm_read_lock(om));
    insert_run(om, model);
    REQUIRE_OK(omshm_read_unlock(om));
}

/* A thread's first call, and any other unusual one, does not take the quick path. */
static void insert_and_delete_many(omshm *om, struct model *model)
{
    static const uint64_t values[] = {1, 2, 3};
    const omshm_item anchors[] = {model->entries[0].item, model->entries[0].item, OMSHM_HEAD};
    omshm_item items[COUNT_OF(values)];
    REQUIRE_OK(omshm_insert_many(om, anchors, values, COUNT_OF(values), items, NULL));
    for (size_t i = 0; i < COUNT_OF(values); i++) {
        model_put(model, i < 2, (omshm_entry){items[i], values[i]});
        acknowledge(model);
    }
    REQUIRE_OK(omshm_delete_many(om, items, 2, NULL));
    for (size_t at = 3; at >= 2; at--) {
        model_take(model, at);
        acknowledge(model);
    }
}

/* The items lie in three groups, and one delete follows another in the same group. */
static void delete_many_hand_over_hand(omshm *om, struct model *model)
{
    static const size_t ranks[] = {90, 50, 49, 3};
    omshm_item items[COUNT_OF(ranks)];
    set_one(om, model);
    for (size_t i = 0; i < COUNT_OF(ranks); i++)
        items[i] = model->entries[ranks[i]].item;
    REQUIRE_OK(omshm_delete_many(om, items, COUNT_OF(items), NULL));
    for (size_t i = 0; i < COUNT_OF(ranks); i++) {
        model_take(model, ranks[i]);
        acknowledge(model);
    }
}

static void move_and_pop_many(omshm *om, struct model *model)
{
    const omshm_item items[] = {model->entries[0].item, model->entries[1].item,
                                model->entries[2].item};
    const omshm_item anchors[] = {OMSHM_TAIL, OMSHM_TAIL, OMSHM_TAIL};
    REQUIRE_OK(omshm_move_many(om, items, anchors, COUNT_OF(items), NULL));
    for (size_t i = 0; i < COUNT_OF(items); i++) {
        omshm_entry first = model_take(model, 0);
        model_put(model, model->count, first);
        acknowledge(model);
    }
    omshm_entry entries[3];
    size_t count;
    REQUIRE_OK(omshm_pop_many(om, 0, entries, COUNT_OF(entries), &count));
    for (size_t i = 0; i < count; i++) {
        model_take(model, 0);
        acknowledge(model);
    }
}

static void reserve(omshm *om, struct model *model)
{
    (void)model;
    REQUIRE_OK(omshm_reserve(om, 1200));
}

static void maintain(omshm *om, struct model *model)
{
    REQUIRE_OK(omshm_maintain(om, 50, 1));
    append_one(om, model); /* which sounds the alarm */
}

static void copy(omshm *om, struct model *model)
{
    omshm_entry *entries;
    size_t count;
    REQUIRE(omshm_copy(om, &entries, &count) == OMSHM_OK && count == model->count);
    free(entries);
}

static void check(omshm *om, struct model *model)
{
    (void)model;
    REQUIRE_OK(omshm_check(om));
}

/* Most of the indices and groups are free, on the stack and in another slot's cache. */
static void leave_a_drained_burst(omshm *om, struct model *model)
{
    omshm *other = attach(scene_segment, 0);
    while (model->count < 700)
        both_insert(om, model, model->count, false);
    while (model->count > 3)
        both_delete(model->count > 10 ? om : other, model, 2);
    omshm_close(other);
}

static void leave_absent_chunks(omshm *om, struct model *model)
{
    leave_a_drained_burst(om, model);
    REQUIRE_OK(omshm_trim(om));
}

static void leave_few_free_indices(omshm *om, struct model *model)
{
    leave_absent_chunks(om, model);
    while (model->count < 128)
        both_insert(om, model, model->count, false);
}

static void trim(omshm *om, struct model *model)
{
    (void)model;
    REQUIRE_OK(omshm_trim(om));
}

static void leave_floors(omshm *om, struct model *model)
{
    while (model->count > 1)
        both_delete(om, model, 1);
}

static void lower_and_raise_the_limit(omshm *om, struct model *model)
{
    omshm *other = attach(scene_segment, 0);
    REQUIRE_OK(omshm_set_limits(om, 2, 0));
    delete_middle(other, model);
    REQUIRE_OK(omshm_set_limits(other, 16, 0));
    append_one(om, model);
    omshm_close(other);
}

/* Leaves one item in each of the first groups. */
static void thin_the_groups(omshm *om, struct model *model)
{
    for (size_t at = 0; at + GROUP_SLOTS < model->count; at++)
        for (unsigned i = 0; i < GROUP_SLOTS - 2; i++)
            both_delete(om, model, at + 1);
}

static void pop_back(omshm *om, struct model *model)
{
    delete_at(om, model, model->count - 1);
}

static void rotate_often(omshm *om, struct model *model)
{
    for (int i = 0; i < 3000; i++)
        both_move(om, model, 0, model->count - 1, true);
}

const struct scene scenes[] = {
    {"the first insert", 16, .act = append_one},
    {"an insert", 100, .items = 20, .act = insert_anywhere},
    {"a split by appending", 400, .act = append_one, UNTIL(splits, 3)},
    {"a split by prepending", 400, .act = prepend_one, UNTIL(splits, 3)},
    {"a split in the middle", 400, .items = 80, .act = insert_anywhere, UNTIL(splits, 1)},
    {"a relabel", 400, .items = 2, .act = insert_zigzag, UNTIL(splits, 1)},
    {"a rebalance", 2000, .items = 2, .act = insert_zigzag, UNTIL(rebalances, 2)},
    {"a merge", 400, .prepare = use_up_groups, .act = leave_groups_sparse, UNTIL(merges, 1)},
    {"a delete", 100, .items = 20, .act = delete_middle},
    {"a pop that empties a group", 400, .items = 100, .act = pop, UNTIL(groups, 1)},
    {"a move within a group", 100, .items = 5, .act = move_one_place},
    {"a move that splits", 400, .items = 60, .act = rotate, UNTIL(splits, 1)},
    {"a move that empties a group", 400, .items = 100, .prepare = thin_the_front, .act = rotate,
     UNTIL(groups, 1)},
    {"a set", 16, .items = 3, .act = set_one},
    {"a grace period", 400, .items = 100, .act = delete_in_a_section, UNTIL(groups, 1)},
    {"a pop past ghosts", 400, .items = 101, .prepare = pop, .act = delete_in_a_section,
     UNTIL(groups, 2)},
    {"a retreat of the front", 400, .prepare = leave_two_ends, .act = bring_the_front_back},
    {"retiring an index", 4, 4, .items = 3, .act = churn, UNTIL(retired, 2)},
    {"returning and taking indices", 16, .items = 16, .act = return_and_take_indices},
    {"revoking another's credit", 16, 16, .items = 16, .act = take_anothers_credit},
    {"many ghosts at once", 16, .items = 12, .act = free_many_ghosts},
    {"ripe ghosts among others", 16, .items = 12, .act = free_some_ghosts},
    {"indices from the map", 16, .items = 16, .prepare = leave_gaps, .act = append_one,
     .is_restored = true},
    {"sleeping and waking", 16, .act = wait_and_wake},
    {"a doubling", 256, .items = 256, .act = append_one},
    {"a reserve", 16, .items = 5, .act = reserve},
    {"a run across a split", 400, .items = 38, .act = insert_run, .batch = 4},
    {"a run that pins its items", 16, .items = 3, .act = insert_run, .batch = 4},
    {"a run in a section", 16, .items = 3, .act = insert_run_in_a_section, .batch = 4},
    {"batches", 400, .items = 5, .act = insert_and_delete_many, .batch = 3},
    {"deletes hand over hand", 400, .items = 100, .act = delete_many_hand_over_hand, .batch = 4},
    {"batches of moves and pops", 400, .items = 50, .act = move_and_pop_many, .batch = 3},
    {"maintenance", 16, .items = 16, .act = maintain},
    {"a trim", 16, .prepare = leave_a_drained_burst, .act = trim},
    {"bringing chunks back", 16, .prepare = leave_few_free_indices, .act = append_one},
    {"a reserve from absent chunks", 16, .prepare = leave_absent_chunks, .act = reserve},
    {"fresh indices under a floor", 16, .items = 16, .prepare = leave_floors, .act = append_one,
     .is_restored = true},
    {"changing a limit", 16, .items = 5, .act = lower_and_raise_the_limit},
    {"the copy of a save", 16, .items = 5, .act = copy},
    {"a check", 16, .items = 5, .act = check},
};

const size_t scene_count = COUNT_OF(scenes);

/* From a capacity of 2,500 a slot has batches of groups and nodes. */
const struct scene tree_scenes[] = {
    {"a split under a node", 2500, .act = append_one, UNTIL(splits, 1)},
    {"splits of nodes up to the root", 2500, .act = append_one, UNTIL(root_locks, 1)},
    {"a split of the first node", 400, .act = prepend_one, UNTIL(node_splits, 2)},
    {"a rebalance under a node", 400, .items = 2, .act = insert_zigzag, UNTIL(rebalances, 2)},
    {"a relabel under a node", 400, .items = 2, .act = insert_zigzag, UNTIL(splits, 1)},
    {"a merge of groups under nodes", 400, .act = leave_groups_sparse, UNTIL(merges, 1),
     .most = 580},
    {"a refill of the first node", 2500, .items = 400, .prepare = thin_the_groups, .act = pop,
     UNTIL(node_refills, 2)},
    {"a refill of the last node", 400, .items = 400, .prepare = thin_the_groups, .act = pop_back,
     UNTIL(node_refills, 1)},
    {"a refill in a grace period", 400, .items = 400, .prepare = thin_the_groups,
     .act = delete_in_a_section, UNTIL(node_refills, 1)},
    {"a batch of used groups", 1200, .items = 60, .prepare = rotate_often, .act = rotate,
     UNTIL(splits, 1)},
    {"a return of free groups", 1200, .items = 60, .prepare = rotate_often, .act = rotate,
     UNTIL(groups, 2)},
};

const size_t tree_scene_count = COUNT_OF(tree_scenes);
