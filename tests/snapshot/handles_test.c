/* A restored segment does not give out again the handles that the old one gave out after the save.
 */
#include "queue_model.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define ITEMS 200U
#define LATER 30000U

/* Replaces every item, over and over, so that it uses the live indices, the free ones and new ones.
 */
static void turn_over(omshm *om, uint64_t *handles, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        handles[i] = append(om, 0);
        if (i >= ITEMS)
            REQUIRE_OK(omshm_pop_front(om, 0, NULL));
    }
}

static int by_number(const void *a, const void *b)
{
    return (*(const uint64_t *)a > *(const uint64_t *)b) -
           (*(const uint64_t *)a < *(const uint64_t *)b);
}

static size_t count_repeats(uint64_t *handles, size_t count)
{
    size_t repeats = 0;
    qsort(handles, count, sizeof *handles, by_number);
    for (size_t i = 1; i < count; i++)
        repeats += handles[i] == handles[i - 1];
    return repeats;
}

static omshm *make_lived_in(void)
{
    omshm *om = create_segment(fresh_name(), 16, 0);
    omshm_item *items = fill(om, 2 * ITEMS);
    for (size_t i = 0; i < ITEMS; i++)
        REQUIRE_OK(omshm_delete(om, items[2 * i]));
    free(items);
    return om;
}

/* The old segment, and then one or two restores of its snapshot. */
static bool lives_share_no_handle(unsigned lives)
{
    static uint64_t handles[3 * LATER];
    omshm *om = make_lived_in();
    int fd = saved(om);
    for (unsigned life = 0; life < lives; life++) {
        om = life == 0 ? om : restored(fd, NULL);
        turn_over(om, handles + life * LATER, LATER);
        REQUIRE_OK(omshm_check(om));
        omshm_close(om);
    }
    close(fd);
    return count_repeats(handles, lives * LATER) == 0;
}

/* Segments draw their generations at random, and meet about once in 3,000 of these tries. */
START_TEST(no_item_gets_a_handle_of_another_life)
{
    bool holds = false;
    for (int tries = 0; tries < 3 && !holds; tries++)
        holds = lives_share_no_handle(2 + (unsigned)_i);
    REQUIRE(holds);
}
END_TEST

START_TEST(no_queue_gets_a_handle_of_another_life)
{
    uint64_t handles[2][40];
    omshm *om = create_queues(fresh_name(), 0);
    omshm_queue live = open_queue(om, "live", 1, 0);
    REQUIRE_OK(omshm_queue_destroy(om, open_queue(om, NULL, 1, 0)));
    int fd = saved(om);
    for (unsigned life = 0; life < 2; life++) {
        om = life == 0 ? om : restored(fd, NULL);
        REQUIRE_OK(omshm_queue_destroy(om, live));
        for (unsigned i = 0; i < 40; i += 2) {
            handles[life][i] = open_queue(om, NULL, 1, 0);
            handles[life][i + 1] = open_queue(om, NULL, 1, 0);
            REQUIRE_OK(omshm_queue_destroy(om, handles[life][i]));
            REQUIRE_OK(omshm_queue_destroy(om, handles[life][i + 1]));
        }
        require_no_queue_leak(om);
        omshm_close(om);
    }
    REQUIRE_EQUAL(count_repeats((uint64_t *)handles, 80), 0);
}
END_TEST

/* Each restore uses up generations, until indices retire and others take their place. */
START_TEST(a_full_segment_lasts_through_many_restores)
{
    static uint64_t handles[60 * ITEMS];
    omshm *om = create_segment(fresh_name(), ITEMS, ITEMS);
    uint64_t bytes = stats_of(om).bytes;
    free(fill(om, ITEMS));
    for (size_t i = 0; i < COUNT_OF(handles); i++) {
        if (i % ITEMS == 0) {
            int fd = saved(om);
            omshm_close(om);
            om = restored(fd, NULL);
            close(fd);
            REQUIRE_OK(omshm_check(om));
        }
        REQUIRE_OK(omshm_pop_front(om, 0, NULL));
        handles[i] = append(om, 0);
    }
    REQUIRE_EQUAL(count_repeats(handles, COUNT_OF(handles)), 0);
    REQUIRE(stats_of(om).retired > 0 && stats_of(om).bytes < 2 * bytes);
    REQUIRE_STATUS(omshm_insert_after(om, OMSHM_HEAD, 0, NULL), OMSHM_EFULL);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_loop_test(tests, no_item_gets_a_handle_of_another_life, 0, 2);
    tcase_add_test(tests, no_queue_gets_a_handle_of_another_life);
    tcase_add_test(tests, a_full_segment_lasts_through_many_restores);
}
