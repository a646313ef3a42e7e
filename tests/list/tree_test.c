/*
 * What only the tree shapes do. The other tests of the list run on them too, through
 * OMSHM_TEST_TREE.
 */
#include "crash_points.h"
#include "list/tree/levels.h"
#include "model.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static const char *const shapes[] = {"0",       "1",     "1:4:2", "1:27:3",
                                     "1:256:8", "1:5:1", "2",     "3:81:4"};

static struct model model;

static omshm *create_tree(const char *name, const char *tree, uint64_t capacity)
{
    test_tree = tree;
    return create_segment(name, capacity, capacity);
}

/* Segments are stored with these tables, so they must never change. */
START_TEST(each_shape_has_the_papers_fan_outs)
{
    static const struct {
        const char *tree;
        uint64_t subtree, depth;
        uint32_t from_the_root[MOST_LEVELS + 1];
    } cases[] = {{"0", 0, 0, {0}},
                 {"1", 65536, 2, {256, 256}},
                 {"1:3", 3, 1, {3}},
                 {"1:1001:3", 1001, 3, {11, 11, 11}},
                 {"1:4294967296", 4294967296, 2, {65536, 65536}},
                 {"1:0:8", 65536, 8, {4, 4, 4, 4, 4, 4, 4, 4}},
                 {"2", 65536, 4, {256, 16, 4, 2}},
                 {"2:2", 2, 1, {2}},
                 {"2:1000", 1000, 4, {32, 6, 3, 2}},
                 {"2:65536:2", 65536, 2, {256, 16}},
                 {"3", 65536, 4, {256, 16, 16}},
                 {"3:65536:8", 65536, 8, {256, 16, 4, 4}},
                 {"3:65536:2", 65536, 2, {256, 256}},
                 {"3:100:1", 100, 1, {100}}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        omshm *om = create_tree(fresh_name(), cases[i].tree, 16);
        omshm_stats stats = stats_of(om);
        REQUIRE(stats.tree_subtree == cases[i].subtree && stats.tree_depth == cases[i].depth);
        REQUIRE(stats.features == 0);
        REQUIRE(stats.nodes == stats.tree_levels && cases[i].from_the_root[stats.tree_levels] == 0);
        for (size_t level = stats.tree_levels; level > 0; level--)
            REQUIRE_EQUAL(list_local(om)->shape.fan_outs[level],
                          cases[i].from_the_root[stats.tree_levels - level]);
        REQUIRE_OK(omshm_check(om));
        omshm_close(om);
    }
}
END_TEST

START_TEST(an_impossible_shape_is_refused_with_the_range_allowed)
{
    static const char *const cases[][2] = {{"4", "none of OMSHM_TREE"},
                                           {"0:16", "a flat list has neither"},
                                           {"0:0:2", "a flat list has neither"},
                                           {"1:1", "from 2 to 4294967296"},
                                           {"2:1", "from 2 to 4294967296"},
                                           {"1:7:3", "from 8 to 4294967296 at this depth"},
                                           {"3:255:8", "from 256 to 4294967296 at this depth"},
                                           {"1:65537:1", "from 2 to 65536 at this depth"},
                                           {"2:4294967297", "from 2 to 4294967296"},
                                           {"1:0:9", "from 1 to 8"},
                                           {"2:16:4294967295", "from 1 to 8"}};
    const char *name = fresh_name();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        test_tree = cases[i][0];
        omshm_options options = test_options(0, 0);
        omshm *om;
        REQUIRE_STATUS(omshm_open(name, OMSHM_CREATE, &options, &om), OMSHM_EINVAL);
        REQUIRE_MESSAGE(cases[i][1]);
        REQUIRE_STATUS(omshm_restore(name, STDIN_FILENO, &options), OMSHM_EINVAL);
        REQUIRE_STATUS(omshm_unlink(name), OMSHM_ENOENT);
    }
}
END_TEST

START_TEST(restore_keeps_the_shape_or_converts_it)
{
    static struct model changed;
    test_tree = shapes[_i];
    omshm *om = create_records(fresh_name(), 16, 0, 0);
    for (size_t count = random_below(3000); model.count < count;)
        both_put(om, &model, random_below(model.count), (uint32_t)model.count, 5, 0);
    int snapshot = saved(om);
    for (size_t to = 0; to <= COUNT_OF(shapes); to++) {
        test_tree = to < COUNT_OF(shapes) ? shapes[to] : "256"; /* which is OMSHM_TREE_FLATTEN */
        omshm_options options = test_options(0, 0);
        omshm *copy = restored(snapshot, &options);
        omshm *like = to == 0 ? om : create_segment(fresh_name(), 16, 0);
        REQUIRE_EQUAL(copy->identity.shape, like->identity.shape);
        require_matches(copy, &model);
        model_copy(&changed, &model);
        for (int i = 0; i < 1000; i++)
            both_insert(copy, &changed, changed.count / 2, true);
        while (changed.count > 100)
            both_delete(copy, &changed, changed.count - 1);
        require_matches(copy, &changed);
        omshm_close(copy);
    }
}
END_TEST

/* The most labels that one insert writes, of many that halve one gap again and again. */
static uint64_t worst_of_a_zigzag(omshm *om, size_t count)
{
    const word64 *writes = &om->slots->counters[COUNT_LABEL_WRITES];
    uint64_t most = 0;
    omshm_item item = append(om, 0);
    for (size_t i = 0; i < count; i++) {
        uint64_t before = *writes;
        REQUIRE_OK((i % 2 ? omshm_insert_after : omshm_insert_before)(om, item, i, &item));
        most = max64(most, *writes - before + 1);
    }
    return most;
}

START_TEST(no_insert_writes_many_labels_and_few_take_the_roots_lock)
{
    size_t count = 1000000 / setting("OMSHM_TEST_SLOWDOWN", 1);
    omshm *flat = create_tree(fresh_name(), "0", count + 1);
    REQUIRE(worst_of_a_zigzag(flat, count) > 4096 && stats_of(flat).root_locks > count / 40);
    omshm *tree = create_tree(fresh_name(), "1", count + 1);
    REQUIRE(worst_of_a_zigzag(tree, count) <= 1024);
    omshm_stats stats = stats_of(tree);
    REQUIRE(stats.node_splits > 0 && stats.root_locks < count / 5000);
    REQUIRE(stats.bytes - stats_of(flat).bytes <= 2 * count);
    REQUIRE_OK(omshm_check(tree));
}
END_TEST

/* Nothing can grow, and other slots have taken their batches and keep them. */
START_TEST(churn_at_full_capacity_reuses_groups_and_nodes)
{
    const size_t capacity = 40000;
    const char *name = fresh_name();
    omshm *om = create_tree(name, shapes[_i], capacity);
    for (int idle = 0; idle < 12; idle++) {
        omshm *other = attach(name, 0);
        free(fill(other, 200));
        while (omshm_pop_front(other, 0, NULL) == OMSHM_OK)
            continue;
    }
    omshm_item *items = fill(om, capacity);
    for (size_t round = 0; round < 8; round++) {
        size_t kept = 0;
        for (size_t i = 0; i < capacity; i++) {
            if (round % 2 ? i % 9000 < 500 : random_below(20) == 0)
                items[kept++] = items[i];
            else
                REQUIRE_OK(omshm_delete(om, items[i]));
        }
        size_t first = round % 3 ? 0 : kept - 1; /* of the anchors */
        for (; kept < capacity; kept++)
            REQUIRE_OK(
                omshm_insert_after(om, items[first + random_below(kept - first)], 0, &items[kept]));
        REQUIRE_OK(omshm_check(om));
    }
    REQUIRE_OK(omshm_delete_many(om, items, capacity, NULL));
    omshm_stats stats = stats_of(om);
    REQUIRE(stats.merges > 0);
    REQUIRE_EQUAL(stats.groups, 1);
    REQUIRE_EQUAL(stats.nodes, stats.tree_levels);
    REQUIRE_OK(omshm_check(om));
    free(items);
}
END_TEST

/* The groups run out while the only ones that can merge are those with the highest numbers. */
START_TEST(no_insert_looks_at_many_groups_for_a_pair_to_merge)
{
    const size_t capacity = 200000;
    omshm *om = create_tree(fresh_name(), "1", capacity);
    omshm_item items[10 * GROUP_SLOTS];
    while (stats_of(om).groups < capacity / 21) {
        for (size_t i = 0; i < COUNT_OF(items); i++)
            items[i] = append(om, 0);
        for (size_t i = 0; i < COUNT_OF(items); i++)
            if (i % GROUP_SLOTS < GROUP_SLOTS / 2)
                REQUIRE_OK(omshm_delete(om, items[i]));
    }
    const word32 *cursor = &list_words(view_newest(om))->merge_cursor;
    uint32_t furthest = 0;
    while (stats_of(om).merges < 500) {
        for (size_t i = 0; i < COUNT_OF(items); i++) {
            uint32_t before = *cursor;
            items[i] = append(om, 0);
            furthest = (uint32_t)max64(furthest, *cursor > before ? *cursor - before : 0);
        }
        for (size_t i = 0; i < COUNT_OF(items); i++)
            if (i % GROUP_SLOTS != 0)
                REQUIRE_OK(omshm_delete(om, items[i]));
    }
    REQUIRE_THAT(furthest <= 256, "one insert looked at %u groups", furthest);
    REQUIRE_OK(omshm_check(om));
}
END_TEST

/* A writer stops in a split at the tail: with its node, and at last with the root too. */
START_TEST(groups_and_nodes_split_beside_a_stopped_split_elsewhere)
{
    const char *name = fresh_name();
    omshm *om = create_tree(name, "1:4096:3", 400000);
    omshm_item *items = fill(om, 100000);
    omshm *impatient = attach_with_timeout(name, 1000);
    uint32_t seen = 0;
    pid_t child = start_child();
    if (child == 0) {
        omshm *own = attach(name, 0);
        for (;;) {
            crash_arm(1, _i ? "nodes.c" : "transfer.c", stop_self);
            append(own, 0);
        }
    }
    uint32_t wanted = _i ? OMSHM_LOCK_LIST | OMSHM_LOCK_NODE : OMSHM_LOCK_NODE;
    while (has_stopped(child) && ((seen = locks_held(om)) & wanted) != wanted)
        kill(child, SIGCONT);
    REQUIRE_EQUAL(seen, wanted | OMSHM_LOCK_GROUP);
    omshm_stats before = stats_of(om);
    for (int i = 0; i < 1000; i++)
        REQUIRE_OK(omshm_insert_after(impatient, items[1000], 0, NULL));
    for (size_t i = 20000; i < 20400; i++)
        REQUIRE_OK(omshm_delete(impatient, items[i]));
    omshm_stats after = stats_of(om);
    REQUIRE(after.node_splits > before.node_splits && after.node_refills > before.node_refills);
    REQUIRE_EQUAL(order_of(om, items[1001], items[99999]), -1);
    kill_child(child);
    REQUIRE_OK(omshm_check(om));
    free(items);
}
END_TEST

/* Such a take holds nodes already when it empties a group, and must then refill others. */
START_TEST(takes_pass_claimed_groups_at_any_edge_of_the_nodes)
{
    test_tree = shapes[_i];
    for (size_t groups = 1; groups <= 16; groups++) {
        omshm *om = create_records(fresh_name(), 6000, 0, 0);
        free(fill(om, 6000));
        for (size_t i = 0; i < 6000; i++)
            REQUIRE_EQUAL(take_one(om, i < 39 * groups ? OMSHM_CLAIM : 0)->value, i);
        REQUIRE_OK(omshm_check(om));
        omshm_close(om);
    }
}
END_TEST

START_TEST(a_damaged_node_is_named_and_hangs_no_call)
{
    omshm *om = create_tree(fresh_name(), "1:16:2", 4000);
    omshm_item *items = fill(om, 2000);
    const struct view *view = view_newest(om);
    uint32_t group = position_group(positions_of(view)[handle_index(items[1000])]);
    uint32_t node = parent_of(view, 0, group);
    static const char *const invariants[] = {"(I20)", "(I20)", "(I2", "(I20)", "(I10)"};
    word64 *words[] = {&labels_of(view)[group], &node_at(view, node)->children,
                       &labels_at(view, 1)[node], &links_at(view, 1)[node]};
    if (_i < 4)
        *words[_i] |= UINT64_C(0xffffffff) << 32;
    else
        node_at(view, node)->lock = 700;
    REQUIRE_STATUS(omshm_check(om), OMSHM_ECORRUPT);
    REQUIRE_MESSAGE(invariants[_i]);
    int cmp;
    REQUIRE_STATUS(omshm_order(om, items[0], items[1000], &cmp),
                   _i == 0 || _i == 2 ? OMSHM_ECORRUPT : OMSHM_OK);
    int status = OMSHM_OK;
    for (int i = 0; i < 2000 && status == OMSHM_OK; i++)
        status = omshm_insert_after(om, items[1000], 0, NULL);
    REQUIRE_STATUS(status, OMSHM_ECORRUPT);
    free(items);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 100);
    tcase_add_test(tests, each_shape_has_the_papers_fan_outs);
    tcase_add_test(tests, an_impossible_shape_is_refused_with_the_range_allowed);
    tcase_add_loop_test(tests, restore_keeps_the_shape_or_converts_it, 0, COUNT_OF(shapes));
    tcase_add_test(tests, no_insert_writes_many_labels_and_few_take_the_roots_lock);
    tcase_add_loop_test(tests, churn_at_full_capacity_reuses_groups_and_nodes, 0, COUNT_OF(shapes));
    tcase_add_test(tests, no_insert_looks_at_many_groups_for_a_pair_to_merge);
    tcase_add_loop_test(tests, groups_and_nodes_split_beside_a_stopped_split_elsewhere, 0, 2);
    tcase_add_loop_test(tests, takes_pass_claimed_groups_at_any_edge_of_the_nodes, 2, 7);
    tcase_add_loop_test(tests, a_damaged_node_is_named_and_hangs_no_call, 0, 5);
}
