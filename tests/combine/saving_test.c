/* A snapshot has all the calls of one update or none, or else is marked as abandoned. */
#include "ledger.h"
#include "queue_model.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

static omshm *om;
static _Atomic uint64_t *updates;
static _Atomic bool *is_over;

/* `interruption` points to a signal that it raises half-way, or is NULL. */
static void replace_pair(void *interruption, void *request)
{
    (void)request;
    append(om, 1);
    if (interruption != NULL)
        raise(*(int *)interruption);
    append(om, 2);
    while (stats_of(om).items > 2)
        REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    ++*updates;
}

static void do_nothing(void *context, void *request)
{
    (void)context;
    (void)request;
}

static const char *set_up(void)
{
    const char *name = fresh_name();
    om = create_combiner(name);
    updates = shared_memory(sizeof *updates);
    is_over = shared_memory(sizeof *is_over);
    return name;
}

static pid_t start_updates(int *interruption)
{
    pid_t child = start_child();
    if (child == 0) {
        while (!*is_over)
            REQUIRE_OK(omshm_combine(om, replace_pair, interruption, NULL, 0, 0));
        _exit(0);
    }
    return child;
}

static void require_copy(omshm *source, uint64_t items, int status)
{
    omshm *copy = restored_soundly(saved(source));
    REQUIRE_EQUAL(stats_of(copy).items, items);
    REQUIRE_STATUS(omshm_combine(copy, do_nothing, NULL, NULL, 0, 0), status);
    REQUIRE_OK(omshm_combine_repair(copy, do_nothing, NULL));
    REQUIRE_OK(omshm_combine(copy, do_nothing, NULL, NULL, 0, 0));
    omshm_close(copy);
}

START_TEST(a_save_beside_updates_that_never_pause_has_whole_ones)
{
    set_up();
    pid_t updaters[] = {start_updates(NULL), start_updates(NULL), start_updates(NULL)};
    for (int i = 0; i < 50; i++) {
        await_value(updates, *updates + 1);
        require_copy(om, 2, OMSHM_OK);
    }
    *is_over = true;
    for (size_t i = 0; i < COUNT_OF(updaters); i++)
        join_child(updaters[i]);
}
END_TEST

/* The bound is in saves, and not in time. */
START_TEST(saves_that_overlap_starve_no_update)
{
    set_up();
    free(fill(om, 200000));
    _Atomic uint64_t *saves = shared_memory(sizeof *saves);
    for (int i = 0; i < 8; i++)
        if (start_child() == 0)
            for (int fd = open("/dev/null", O_WRONLY | O_CLOEXEC);; ++*saves)
                REQUIRE_OK(omshm_save(om, fd));
    uint64_t overtaken = 0;
    for (int i = 0; i < 10; i++) {
        await_value(saves, *saves + 8);
        uint64_t before = *saves;
        REQUIRE_OK(omshm_combine(om, do_nothing, NULL, NULL, 0, 0));
        overtaken += *saves - before;
    }
    REQUIRE_THAT(overtaken <= 10 * 3 * 8, "%lu saves", overtaken);
}
END_TEST

START_TEST(a_save_waits_for_an_update_and_keeps_the_mark_of_its_death)
{
    const char *name = set_up();
    pid_t updater = start_updates(&(int){SIGSTOP});
    REQUIRE(has_stopped(updater));
    int fd = memfd_create("snapshot", MFD_CLOEXEC);
    omshm *reader = attach(name, OMSHM_READONLY);
    REQUIRE_STATUS(omshm_save(attach_with_timeout(name, 20), fd), OMSHM_ETIMEDOUT);
    REQUIRE_STATUS(omshm_save(reader, fd), OMSHM_EBUSY);
    kill_child(updater);
    require_copy(om, 1, OMSHM_EABANDONED);
    require_copy(reader, 1, OMSHM_EABANDONED);
    REQUIRE_OK(omshm_combine_repair(om, do_nothing, NULL));
    require_copy(om, 1, OMSHM_OK);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, a_save_beside_updates_that_never_pause_has_whole_ones);
    tcase_add_test(tests, saves_that_overlap_starve_no_update);
    tcase_add_test(tests, a_save_waits_for_an_update_and_keeps_the_mark_of_its_death);
}
