/* Limits stay exact whatever becomes of a writer. */
#include "crash_points.h"
#include "samples.h"

#include <omshm/queue.h>
#include <signal.h>
#include <unistd.h>

#define LIMIT 120U

/* Until it is refused for want of room, or by the lock of a stopped process. */
static void fill_up(omshm *om)
{
    int status;
    while ((status = omshm_insert_before(om, OMSHM_TAIL, 0, NULL)) == OMSHM_OK)
        continue;
    REQUIRE(status == OMSHM_EFULL || status == OMSHM_ETIMEDOUT);
}

/* The victim has credit, and inserts in another group than the one that is being filled. */
START_TEST(the_limit_is_exact_wherever_a_writer_stops_or_dies)
{
    for (uint64_t nth = 1;; nth++) {
        const char *name = fresh_name();
        omshm_close(create_segment(name, LIMIT, LIMIT));
        omshm *om = attach_with_timeout(name, 5);
        omshm_item first = append(om, 0);
        for (int i = 0; i < 90; i++)
            append(om, 0);
        pid_t victim = start_child();
        if (victim == 0) {
            REQUIRE_OK(omshm_insert_after(om, first, 0, NULL));
            crash_arm(nth, NULL, stop_self);
            int status = omshm_insert_after(om, first, 0, NULL);
            _exit(status != OMSHM_OK && status != OMSHM_EFULL);
        }
        if (!has_stopped(victim))
            break;
        fill_up(om);
        kill(victim, _i == 0 ? SIGCONT : SIGKILL);
        was_killed(victim);
        REQUIRE_THAT(stats_of(om).items <= LIMIT, "it has gone beyond the limit");
        fill_up(om);
        REQUIRE_EQUAL(stats_of(om).items, LIMIT);
        REQUIRE_OK(omshm_check(om));
        omshm_close(om);
        REQUIRE_OK(omshm_unlink(name));
    }
}
END_TEST

/* An element that is put back takes the segment beyond its limit. */
START_TEST(an_evicting_put_ends_in_an_overdraft)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.max_bytes = UINT64_C(200) * 64;
    omshm *om;
    omshm_queue queue;
    REQUIRE_OK(
        omshm_open(fresh_name(), OMSHM_CREATE | OMSHM_RECORDS | OMSHM_QUEUES, &options, &om));
    REQUIRE_OK(omshm_queue_open(om, NULL, 1, OMSHM_QUEUE_BYTES, &queue));
    append_sample(om, 0, 0, 600);
    omshm_item larger = append_sample(om, 0, 0, 900);
    while (omshm_queue_put(om, queue, 9, sample_data(0, 1)) == OMSHM_OK)
        continue;
    REQUIRE_OK(omshm_queue_put_back(om, queue, (omshm_element){1, 0}, sample_data(0, 1200)));
    REQUIRE_OK(omshm_delete(om, larger));
    pid_t child = start_child();
    if (child == 0)
        _exit(put_sample(om, 1, 0, 1, OMSHM_EVICT, NULL));
    join_child(child);
    REQUIRE(stats_of(om).evictions == 1 && stats_of(om).used_bytes <= options.max_bytes);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, the_limit_is_exact_wherever_a_writer_stops_or_dies, 0, 2);
    tcase_add_test(tests, an_evicting_put_ends_in_an_overdraft);
}
