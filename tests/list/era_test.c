/* A word that readers validate must not come round to an earlier value within an era (I9). */
#include "harness.h"
#include "segment/layout.h"

#define HALF_CYCLE (1U << 19) /* of a lock's version */

static uint64_t era_of(const char *name)
{
    struct image image = {0};
    image_take(&image, name);
    uint64_t era = ((const struct header *)(const void *)image.bytes)->era;
    image_free(&image);
    return era;
}

/* The rounds make the hold that ends a half cycle fall on each of the three calls in turn. */
START_TEST(each_half_cycle_of_a_lock_begins_an_era)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 100, 0);
    omshm_item anchor = append(om, 0);
    uint64_t first_era = era_of(name);
    for (unsigned holds = 0; holds < 3 * HALF_CYCLE; holds += 3) {
        omshm_item item;
        REQUIRE_OK(omshm_insert_after(om, anchor, 1, &item));
        REQUIRE_OK(omshm_set(om, item, 2));
        REQUIRE_OK(omshm_delete(om, item));
    }
    REQUIRE_EQUAL(stats_of(om).splits, 0); /* so it was one lock throughout */
    REQUIRE_EQUAL(era_of(name) - first_era, 3 * ERA_STEP);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, each_half_cycle_of_a_lock_begins_an_era);
}
