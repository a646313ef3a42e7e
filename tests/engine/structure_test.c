/*
 * The engine with a structure that is not the list (bank.h). The loop tests run on a segment that
 * holds the bank alone, and on one that holds it beside the list.
 */
#include "api/open.h"
#include "bank.h"
#include "crash_points.h"
#include "engine/attach.h"
#include "harness.h"
#include "list/list.h"
#include "memory/cells.h"
#include "snapshot/snapshot.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define FAR_ACCOUNT 6000U /* in a snapshot's second block */

enum { ALONE, BESIDE_LIST, KINDS };

static const struct structure *const tables[KINDS][5] = {
    {&bank}, {&omi_list, &omi_named_lists, &omi_cells, &bank}};

static omshm *open_with(const char *name, const struct structure *const *known, uint64_t features,
                        uint32_t lock_timeout_ms)
{
    struct blueprint blueprint = {known, features,
                                  .options = {.capacity = 16, .lock_timeout_ms = lock_timeout_ms}};
    omi_options_complete(&blueprint.options);
    omshm *om = NULL;
    REQUIRE_OK(omi_attach(name, OMSHM_CREATE, &blueprint, &om));
    return om;
}

static omshm *open_bank(const char *name, int kind, uint32_t lock_timeout_ms)
{
    return open_with(name, tables[kind], BANK_FEATURE, lock_timeout_ms);
}

static void work(omshm *om, int kind)
{
    REQUIRE_OK(bank_pay(om, 1, 2));
    if (kind == BESIDE_LIST)
        REQUIRE_OK(omshm_delete(om, append(om, 0)));
    REQUIRE_OK(bank_pay(om, 2, 1));
}

/* False if the child had fewer crash points than that. */
static bool dies_at(uint64_t nth, omshm *om, int kind)
{
    pid_t child = start_child();
    if (child == 0) {
        crash_arm(nth, NULL, kill_self);
        work(om, kind);
        _exit(0);
    }
    return was_killed(child);
}

/* The second child meets the first one's locks, so the earlier of its deaths are in the repair. */
START_TEST(a_death_at_any_store_is_repaired_by_the_structure_that_it_hit)
{
    const char *name = fresh_name();
    uint64_t unpaid = 0;
    bool died = true;
    for (uint64_t nth = 1; died; nth++) {
        omshm *om = open_bank(name, _i, 0);
        for (uint64_t second = 1; second < 40; second += setting("OMSHM_TEST_SLOWDOWN", 1)) {
            died = dies_at(nth, om, _i);
            dies_at(second, om, _i);
            work(om, _i);
            REQUIRE_OK(omshm_check(om));
            REQUIRE_EQUAL(bank_balance(om, 1) + bank_balance(om, 2), BANK_ENDOWMENT);
        }
        unpaid += (uint64_t)bank_balance(om, 2);
        omshm_close(om);
        REQUIRE_OK(omshm_unlink(name));
    }
    REQUIRE(unpaid > 0); /* some died between their two payments */
}
END_TEST

START_TEST(a_timeout_calls_the_lock_what_its_structure_does)
{
    omshm *om = open_bank(fresh_name(), _i, 5);
    pid_t holder = start_child();
    if (holder == 0) {
        crash_arm(1, "journal.c", stop_self);
        REQUIRE_OK(bank_pay(om, 1, 2));
        _exit(0);
    }
    REQUIRE(has_stopped(holder));
    char message[64];
    snprintf(message, sizeof message, "process %d has held an account", (int)holder);
    REQUIRE_STATUS(bank_pay(om, 3, 2), OMSHM_ETIMEDOUT);
    REQUIRE_MESSAGE(message);
    REQUIRE_OK(bank_pay(om, 3, 4));
    if (_i == BESIDE_LIST)
        append(om, 0);
    kill(holder, SIGCONT);
    join_child(holder);
    REQUIRE_EQUAL(bank_balance(om, 2), 1);
    omshm_close(om);
}
END_TEST

START_TEST(growth_extends_a_structures_region_for_everyone)
{
    const char *name = fresh_name();
    omshm *om = open_bank(name, _i, 0);
    omshm *other = open_bank(name, _i, 0);
    REQUIRE_STATUS(bank_pay(om, 1, FAR_ACCOUNT), OMSHM_EINVAL);
    REQUIRE_OK(bank_grow(other, FAR_ACCOUNT));
    REQUIRE_OK(bank_pay(om, 1, FAR_ACCOUNT));
    REQUIRE(bank_balance(other, 1) == BANK_ENDOWMENT - 1 && bank_balance(other, FAR_ACCOUNT) == 1);
    REQUIRE_OK(omshm_check(om));
    bank_forge(other, FAR_ACCOUNT);
    REQUIRE_STATUS(omshm_check(om), OMSHM_ECORRUPT);
    REQUIRE_MESSAGE("the balances add up to 1 (bank)");
    omshm_close(other);
    omshm_close(om);
}
END_TEST

static int restore_with(const char *name, int fd, const struct structure *const *known)
{
    omshm draft = {.flags = 0};
    struct restore_plan plan = {.chosen = OMSHM_OPTIONS_INIT};
    omi_options_complete(&plan.chosen);
    REQUIRE_OK(omi_object_init(&draft.object, name, true));
    int status = omi_restore(&draft, fd, known, SNAPSHOTS_SHAPE, &plan);
    if (status == OMSHM_OK)
        REQUIRE_OK(omi_object_publish(&draft.object));
    omi_draft_close(&draft);
    return status;
}

static void require_restored(int fd, int kind, omshm_item item)
{
    const char *name = fresh_name();
    REQUIRE_OK(restore_with(name, fd, tables[kind]));
    omshm *om = open_bank(name, kind, 0);
    REQUIRE(bank_balance(om, 1) == BANK_ENDOWMENT - 1 && bank_balance(om, FAR_ACCOUNT) == 1);
    uint64_t value;
    REQUIRE(kind == ALONE || (omshm_get(om, item, &value) == OMSHM_OK && value == 7));
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
}

START_TEST(a_snapshot_has_a_part_for_each_structure)
{
    omshm *om = open_bank(fresh_name(), _i, 0);
    REQUIRE_OK(bank_grow(om, FAR_ACCOUNT));
    REQUIRE_OK(bank_pay(om, 1, FAR_ACCOUNT));
    omshm_item item = _i == BESIDE_LIST ? append(om, 7) : 0;

    int ends[2];
    REQUIRE(pipe(ends) == 0);
    pid_t saver = start_child();
    if (saver == 0)
        _exit(omshm_save(om, ends[1]) != OMSHM_OK);
    require_restored(ends[0], _i, item);
    join_child(saver);

    int file = saved(om);
    require_restored(file, _i, item);
    off_t size = lseek(file, 0, SEEK_END);

    const char *name = fresh_name();
    for (off_t change = 1; change >= -1; change -= 2) {
        REQUIRE(ftruncate(file, size + change) == 0 && lseek(file, 0, SEEK_SET) == 0);
        REQUIRE_STATUS(restore_with(name, file, tables[_i]), OMSHM_ECORRUPT);
        REQUIRE_MESSAGE(change > 0 ? "goes on past its end" : "is cut short");
        REQUIRE_STATUS(omshm_unlink(name), OMSHM_ENOENT);
    }
    omshm_close(om);
}
END_TEST

START_TEST(a_library_that_lacks_a_structure_refuses_its_segments_and_snapshots)
{
    const char *name = fresh_name();
    omshm *om = open_bank(name, _i, 0);
    omshm *refused;
    REQUIRE_STATUS(omshm_open(name, 0, NULL, &refused), OMSHM_EVERSION);
    REQUIRE_STATUS(omshm_restore(fresh_name(), saved(om), NULL), OMSHM_EVERSION);
    omshm_close(om);
}
END_TEST

START_TEST(a_plain_segment_is_the_same_to_a_library_that_knows_more)
{
    const char *name = fresh_name();
    omshm *knowing = open_with(name, tables[BESIDE_LIST], 0, 0);
    omshm *plain = create_segment(fresh_name(), 16, 0);
    append(knowing, 7);
    append(plain, 7);
    REQUIRE_EQUAL(stats_of(knowing).bytes, stats_of(plain).bytes);
    omshm_close(attach(name, 0));
    REQUIRE_OK(omshm_restore(fresh_name(), saved(knowing), NULL));
    name = fresh_name();
    REQUIRE_OK(restore_with(name, saved(plain), tables[BESIDE_LIST]));
    omshm *restored = open_with(name, tables[BESIDE_LIST], 0, 0);
    REQUIRE(structure_count(restored) == structure_count(plain) && stats_of(restored).items == 1);
    REQUIRE_OK(omshm_check(restored));
}
END_TEST

START_TEST(a_structure_with_nothing_to_save_is_restored_empty)
{
    struct structure unsaved = bank;
    unsaved.snapshot = NULL;
    const struct structure *const known[] = {&omi_list, &unsaved, NULL};
    omshm *om = open_with(fresh_name(), known, BANK_FEATURE, 0);
    REQUIRE_OK(bank_pay(om, 1, 2));
    append(om, 7);
    const char *name = fresh_name();
    REQUIRE_OK(restore_with(name, saved(om), known));
    om = open_with(name, known, 0, 0);
    REQUIRE(structure_count(om) == 2 && stats_of(om).items == 1);
    REQUIRE_EQUAL(bank_balance(om, 1), BANK_ENDOWMENT);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, a_death_at_any_store_is_repaired_by_the_structure_that_it_hit, 0,
                        KINDS);
    tcase_add_loop_test(tests, a_timeout_calls_the_lock_what_its_structure_does, 0, KINDS);
    tcase_add_loop_test(tests, growth_extends_a_structures_region_for_everyone, 0, KINDS);
    tcase_add_loop_test(tests, a_snapshot_has_a_part_for_each_structure, 0, KINDS);
    tcase_add_loop_test(tests, a_library_that_lacks_a_structure_refuses_its_segments_and_snapshots,
                        0, KINDS);
    tcase_add_test(tests, a_plain_segment_is_the_same_to_a_library_that_knows_more);
    tcase_add_test(tests, a_structure_with_nothing_to_save_is_restored_empty);
}
