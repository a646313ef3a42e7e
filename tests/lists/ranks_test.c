/* The steps that the calls of a ranked list take, counted and not timed, and its memory. */
#include "board.h"
#include "crash_points.h"

#include <stdlib.h>
#include <unistd.h>

#define ITEMS 300000U
#define FEW_STEPS                                                                   \
    700U /* a split of a group and of a node on each level; a walk would take 8,000 \
          */

static const char *name;
static omshm *om, *list;
static omshm_item *items;

static void set_up(unsigned kind)
{
    om = create_records(name = fresh_name(), 2 * ITEMS, 0, 0);
    list = open_kind(om, kind);
    items = fill(list, ITEMS);
}

static void tear_down(void)
{
    REQUIRE_OK(omshm_check(om));
    free(items);
    omshm_close(list);
    omshm_close(om);
}

#define REQUIRE_FEW_STEPS(call)                                              \
    do {                                                                     \
        uint64_t before = steps_taken();                                     \
        call;                                                                \
        uint64_t steps = steps_taken() - before;                             \
        REQUIRE_THAT(steps <= FEW_STEPS, "%s took %lu steps", #call, steps); \
    } while (0)

START_TEST(deleted_items_that_a_section_keeps_cost_no_steps)
{
    set_up(SORTED);
    omshm *reader = attach(name, 0);
    REQUIRE_OK(omshm_read_lock(reader));
    REQUIRE_OK(omshm_delete_many(om, items + 1, ITEMS - 2, NULL));
    omshm_entry entries[2];
    size_t count;
    omshm_item found;
    REQUIRE_FEW_STEPS(REQUIRE_OK(omshm_range(list, 0, entries, 2, &count)));
    REQUIRE(count == 2 && entries[1].item == items[ITEMS - 1]);
    REQUIRE_FEW_STEPS(REQUIRE_EQUAL(rank_in(list, items[ITEMS - 1]), 1));
    REQUIRE_FEW_STEPS(REQUIRE_OK(omshm_seek(list, 1, &found)));
    REQUIRE_EQUAL(found, items[ITEMS - 1]);
    REQUIRE_FEW_STEPS(found = append(list, ITEMS / 2));
    REQUIRE_EQUAL(rank_in(list, found), 1);
    omshm_close(reader);
    tear_down();
}
END_TEST

/* Each insert cuts the span of claimed items, and now and then takes join it again. */
START_TEST(claimed_items_cost_a_sorted_insert_no_steps)
{
    set_up(SORTED);
    for (unsigned i = 0; i < ITEMS; i++)
        take_one(list, OMSHM_CLAIM);
    for (int round = 0; round < 50; round++) {
        REQUIRE_STATUS(omshm_take(list, 0, 0, NULL), OMSHM_EEMPTY);
        omshm_item item = items[random_below(ITEMS)];
        append(list, 1000);
        append(list, ITEMS - 1000);
        REQUIRE_FEW_STEPS(REQUIRE_OK(omshm_set(list, item, random_below(ITEMS))));
        take_one(list, 0);
        take_one(list, 0);
    }
    tear_down();
}
END_TEST

START_TEST(a_repair_takes_few_steps)
{
    set_up(RANKED);
    for (uint64_t nth = 1; nth < 900; nth += 11) {
        pid_t child = start_child();
        if (child == 0) {
            REQUIRE_OK(omshm_set(om, items[0], 0));
            crash_arm(nth, NULL, kill_self);
            _exit(omshm_insert_run(om, items[random_below(ITEMS)], items, 1000, NULL, NULL));
        }
        REQUIRE(was_killed(child));
        uint64_t before = steps_taken();
        REQUIRE(rank_in(list, items[ITEMS - 1]) >= ITEMS - 1);
        REQUIRE(steps_taken() - before <= 2 * FEW_STEPS);
    }
    REQUIRE(stats_of(om).recoveries > 50);
    tear_down();
}
END_TEST

START_TEST(ranks_take_at_most_two_bytes_an_item)
{
    uint64_t bytes[2];
    for (unsigned kind = 0; kind < 2; kind++) {
        om = create_segment(fresh_name(), 0, 0);
        list = open_kind(om, kind == 0 ? OWN : SORTED);
        for (unsigned i = 0; i < ITEMS; i++)
            append(list, _i ? random_bits() : i);
        bytes[kind] = stats_of(om).bytes;
        if (list != om)
            omshm_close(list);
        omshm_close(om);
    }
    REQUIRE_THAT(bytes[1] <= bytes[0] + 2 * ITEMS, "%lu bytes against %lu", bytes[1], bytes[0]);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, deleted_items_that_a_section_keeps_cost_no_steps);
    tcase_add_test(tests, claimed_items_cost_a_sorted_insert_no_steps);
    tcase_add_test(tests, a_repair_takes_few_steps);
    tcase_add_loop_test(tests, ranks_take_at_most_two_bytes_an_item, 0, 2);
}
