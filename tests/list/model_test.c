/* One process against a plain model. It also runs on the build with tiny ranges. */
#include "model.h"

#include <stdlib.h>

#ifdef OMSHM_TINY_RANGES
static const bool tiny = true;
#else
static const bool tiny = false;
#endif

static struct model model;

static size_t scaled(size_t calls)
{
    return calls / setting("OMSHM_TEST_SLOWDOWN", 1);
}

/* Half of the time close to the place before, as editors and graph algorithms are. */
static size_t pick(size_t bound)
{
    static size_t last;
    last = random_below(2) ? random_below(bound) : (last + bound - 1 + random_below(3)) % bound;
    return last;
}

static void random_query(omshm *om, omshm_item stale)
{
    size_t a = pick(model.count);
    size_t b = pick(model.count);
    REQUIRE_EQUAL(order_of(om, model.entries[a].item, model.entries[b].item), (a > b) - (a < b));
    int cmp;
    REQUIRE_STATUS(omshm_order(om, model.entries[a].item, stale, &cmp), OMSHM_ESTALE);
    omshm_entry seen[100];
    size_t max = 1 + random_below(COUNT_OF(seen));
    size_t count;
    REQUIRE_OK(omshm_scan(om, model.entries[a].item, seen, max, &count));
    REQUIRE_EQUAL(count, max < model.count - a - 1 ? max : model.count - a - 1);
    for (size_t i = 0; i < count; i++)
        REQUIRE_EQUAL(seen[i].item, model.entries[a + 1 + i].item);
}

static void random_call(omshm *om, size_t aim)
{
    static omshm_item stale[256];
    omshm_item *old = &stale[random_below(COUNT_OF(stale))];
    uint64_t kind = random_below(100);
    if (model.count == 0 || kind < (model.count < aim ? 45U : 15U)) {
        REQUIRE(both_insert(om, &model, pick(model.count + 1), random_below(2)) != *old);
    } else if (kind < 55) {
        *old = both_delete(om, &model, pick(model.count));
    } else if (kind < 60) {
        omshm_entry entry;
        REQUIRE_OK(omshm_pop_front(om, 0, &entry));
        omshm_entry first = model_take(&model, 0);
        REQUIRE(entry.item == first.item && entry.value == first.value);
    } else if (kind < 85) {
        size_t from = pick(model.count);
        both_move(om, &model, from, pick(model.count), random_below(2));
    } else if (kind < 90) {
        omshm_entry *entry = &model.entries[pick(model.count)];
        REQUIRE_OK(omshm_set(om, entry->item, entry->value = random_bits()));
    } else {
        random_query(om, *old);
    }
}

START_TEST(random_calls_agree_with_the_model)
{
    reseed((uint64_t)_i);
    omshm *om = create_segment(fresh_name(), 16, 0);
    bool in_section = false;
    for (int phase = 0; phase < 40; phase++) {
        size_t aim = random_below(phase % 2 ? 4000 : 30);
        for (size_t call = scaled(10000); call > 0; call--) {
            random_call(om, aim);
            if (_i % 2 == 1 && random_below(700) == 0) {
                REQUIRE_OK(in_section ? omshm_read_unlock(om) : omshm_read_lock(om));
                in_section = !in_section;
            }
        }
        require_matches(om, &model);
    }
    REQUIRE(!tiny || stats_of(om).retired > 0);
    omshm_close(om);
}
END_TEST

enum pattern { FRONT, BACK, AFTER_ONE, BEFORE_ONE, ZIGZAG, BOTH_ENDS, PATTERNS };

/* Where the pattern puts arrival number `i`, in a list that began with 100 items. */
static size_t place_in(enum pattern pattern, size_t i, bool *after)
{
    *after = pattern == FRONT || pattern == AFTER_ONE || (pattern >= ZIGZAG && i % 2 == 1);
    switch (pattern) {
    case FRONT:
        return 0;
    case BACK:
        return 100 + i;
    case AFTER_ONE:
        return 50;
    case BEFORE_ONE:
        return 50 + i;
    case ZIGZAG:
        return 50 + (i + 1) / 2;
    default:
        return *after ? 0 : 100 + i;
    }
}

START_TEST(inserts_that_exhaust_labels_keep_the_order)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    while (model.count < 100)
        both_insert(om, &model, model.count, false);
    size_t inserts = scaled(MODEL_LIMIT - 100);
    for (size_t i = 0; i < inserts; i++) {
        bool after;
        size_t at = place_in((enum pattern)_i, i, &after);
        both_insert(om, &model, at, after);
        if (i % 2500 == 0)
            require_matches(om, &model);
    }
    require_matches(om, &model);
    omshm_stats stats = stats_of(om);
    /* Growing at both ends, the list has half of the label range on either side to step into. */
    REQUIRE(stats.splits > 0 && (!tiny || _i == BOTH_ENDS || stats.rebalances > 0));
    if (!tiny) /* amortised constant work, and little of it for a run */
        REQUIRE(stats.label_writes <= stats.inserts * (_i == ZIGZAG ? 12 : 2));
    omshm_close(om);
}
END_TEST

/* The list wanders towards one end of the label range, and must be brought back from it. */
START_TEST(rotating_the_list_reaches_either_end_of_the_labels)
{
    omshm *om = create_segment(fresh_name(), 300, 300);
    while (model.count < 300)
        both_insert(om, &model, model.count, false);
    for (size_t i = 0; i < 60000; i++)
        both_move(om, &model, _i ? 0 : 299, _i ? 299 : 0, !_i);
    require_matches(om, &model);
    REQUIRE(!tiny || stats_of(om).rebalances > 0);
    omshm_close(om);
}
END_TEST

START_TEST(a_sparse_list_merges_its_groups_to_take_a_full_load)
{
    size_t capacity = 10000;
    omshm *om = create_segment(fresh_name(), capacity, capacity);
    for (int round = 0; round < 8; round++) {
        size_t spot = random_below(model.count + 1);
        while (model.count < capacity)
            both_insert(om, &model, spot, true);
        REQUIRE_STATUS(omshm_insert_after(om, OMSHM_HEAD, 0, NULL), OMSHM_EFULL);
        require_matches(om, &model);
        while (model.count > capacity / 10 * (size_t)(1 + round / 2))
            both_delete(om, &model, random_below(model.count));
    }
    for (size_t i = scaled(40000); i > 0; i--) {
        if (model.count == capacity)
            both_delete(om, &model, random_below(model.count));
        /* Each pair of neighbours looks like a run, whose splits leave the emptiest groups. */
        size_t spot = random_below(model.count);
        both_insert(om, &model, spot, true);
        both_move(om, &model, random_below(model.count), spot, true);
    }
    require_matches(om, &model);
    REQUIRE_EQUAL(stats_of(om).resizes, 0);
    omshm_close(om);
}
END_TEST

START_TEST(groups_that_deletes_left_nearly_empty_are_merged)
{
    size_t capacity = 5000;
    omshm *om = create_segment(fresh_name(), capacity, capacity);
    while (model.count < 1000) {
        size_t kept = model.count;
        while (model.count < kept + 40)
            both_insert(om, &model, model.count, false);
        while (model.count > kept + 1)
            both_delete(om, &model, model.count - 2);
    }
    while (model.count < 4000) {
        size_t kept = model.count;
        while (model.count < kept + 1000)
            both_insert(om, &model, model.count, false);
        for (size_t at = model.count; at-- > kept;)
            if (at % 20 != 0)
                both_delete(om, &model, at);
    }
    require_matches(om, &model);
    REQUIRE(stats_of(om).merges > 0);
    omshm_close(om);
}
END_TEST

START_TEST(endless_churn_needs_no_more_room)
{
    omshm *om = create_segment(fresh_name(), 1000, 0);
    omshm_stats before = stats_of(om);
    while (model.count < 900)
        both_insert(om, &model, model.count, false);
    omshm_item first = model.entries[0].item;
    for (size_t i = scaled(tiny ? 200000 : 2000000); i > 0; i--) {
        both_delete(om, &model, _i ? 0 : random_below(model.count));
        omshm_item item = both_insert(om, &model, _i ? model.count : pick(model.count), false);
        REQUIRE(item != first);
    }
    require_matches(om, &model);
    omshm_stats after = stats_of(om);
    REQUIRE_EQUAL(after.capacity, before.capacity);
    REQUIRE(tiny ? after.retired > 1000 : after.bytes == before.bytes);
    omshm_close(om);
}
END_TEST

START_TEST(an_index_that_has_used_up_its_handles_is_replaced)
{
    omshm *om = create_segment(fresh_name(), 1, 1);
    omshm_item first = append(om, 0);
    omshm_item item = first;
    for (size_t i = tiny ? 100 : ((size_t)1 << 23) + 10; i > 0; i--) {
        REQUIRE_OK(omshm_delete(om, item));
        item = append(om, i);
        REQUIRE(item != first);
    }
    REQUIRE_STATUS(omshm_delete(om, first), OMSHM_ESTALE);
    REQUIRE_STATUS(omshm_insert_after(om, item, 0, NULL), OMSHM_EFULL);
    REQUIRE(stats_of(om).retired >= 1);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, random_calls_agree_with_the_model, 0, 4);
    tcase_add_loop_test(tests, inserts_that_exhaust_labels_keep_the_order, 0, PATTERNS);
    tcase_add_loop_test(tests, rotating_the_list_reaches_either_end_of_the_labels, 0, 2);
    tcase_add_test(tests, a_sparse_list_merges_its_groups_to_take_a_full_load);
    tcase_add_test(tests, groups_that_deletes_left_nearly_empty_are_merged);
    tcase_add_loop_test(tests, endless_churn_needs_no_more_room, 0, 2);
    if (tiny || scaled(2) == 2)
        tcase_add_test(tests, an_index_that_has_used_up_its_handles_is_replaced);
}
