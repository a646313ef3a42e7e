/*
 * Read-only processes compare items whose order is known, while others relabel, move, delete and
 * grow. The same program is linked with deliberately broken libraries, and must then fail.
 *
 * Posts never move. A shuttle moves all the time, but stays between two posts. Everything else
 * comes and goes around a spot that wanders, which is where the readers look.
 */
#include "harness.h"

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#define POSTS 600U
#define ZONE 60U /* posts that one shuttle moves among */
#define CROWD 3000U
#define WRITERS 2U
#define READERS 2U
#define FILLER UINT64_MAX

/* For each writer and round. A segment with tiny ranges has only some 880,000 handles to give. */
#ifdef OMSHM_TINY_RANGES
#define MOST_INSERTS 350000U
#else
#define MOST_INSERTS SIZE_MAX
#endif

struct scene {
    omshm_item posts[POSTS + 1];
    omshm_item shuttles[POSTS / ZONE];
    _Atomic uint64_t spot;
    _Atomic uint64_t done;
    _Atomic uint64_t reads;
    _Atomic uint64_t idle_writers;
};

static struct scene *scene;

static size_t near_spot(size_t reach)
{
    return (scene->spot + POSTS - reach + random_below(2 * reach + 1)) % POSTS;
}

static void write_until_done(omshm *om)
{
    static omshm_item crowd[CROWD];
    for (size_t i = 0; scene->done == 0 && i < MOST_INSERTS; i++) {
        omshm_item *item = &crowd[i % CROWD];
        size_t post = near_spot(i / 5000 % 2 ? 0 : 10);
        if (*item != 0)
            REQUIRE_OK(omshm_delete(om, *item));
        REQUIRE_OK(i / 700 % 2 ? omshm_insert_after(om, scene->posts[post], FILLER, item)
                               : omshm_insert_before(om, scene->posts[post], FILLER, item));
        if (i % 4 == 0) {
            post = near_spot(20);
            REQUIRE_OK(omshm_move_after(om, scene->shuttles[post / ZONE], scene->posts[post]));
        }
        if (random_below(2000) == 0)
            scene->spot = random_below(POSTS);
    }
    scene->idle_writers++;
    await_value(&scene->done, 1);
}

static void require_before(omshm *om, omshm_item a, omshm_item b)
{
    REQUIRE_THAT(order_of(om, a, b) == -1 && order_of(om, b, a) == 1, "two items are out of order");
}

static void compare_at(omshm *om, size_t post)
{
    size_t zone = post / ZONE;
    require_before(om, scene->posts[post], scene->posts[post + 1]);
    require_before(om, scene->posts[zone * ZONE], scene->shuttles[zone]);
    require_before(om, scene->shuttles[zone], scene->posts[(zone + 1) * ZONE]);
}

/* A walk from a post can skip no post and meet none twice. */
static void walk_from(omshm *om, size_t post)
{
    omshm_entry entries[80];
    size_t count;
    REQUIRE_OK(omshm_scan(om, scene->posts[post], entries, COUNT_OF(entries), &count));
    REQUIRE(count > 0);
    size_t expected = post + 1;
    for (size_t i = 0; i < count; i++)
        REQUIRE_THAT(entries[i].value == FILLER || entries[i].value == expected++,
                     "a scan is out of order");
    uint64_t found;
    REQUIRE_OK(omshm_prev(om, scene->posts[post + 1], &found));
    int status = omshm_get(om, found, &found);
    REQUIRE_THAT(status == OMSHM_ESTALE || found == FILLER || found == post,
                 "prev is out of order");
}

static void read_until_done(omshm *om)
{
    for (size_t i = 0; scene->done == 0; i++) {
        compare_at(om, near_spot(i % 2 ? 10 : POSTS / 2));
        if (i % 64 == 0) {
            walk_from(om, near_spot(10));
            scene->reads++;
        }
    }
}

static pid_t start(const char *name, unsigned flags)
{
    pid_t child = start_child();
    if (child == 0) {
        omshm *om = attach(name, flags);
        if (flags & OMSHM_READONLY)
            read_until_done(om);
        else
            write_until_done(om);
        omshm_close(om);
        _exit(0);
    }
    return child;
}

/* Stopping the writers at random freezes states that last nanoseconds, even on one core. */
static void look_while_stopped(omshm *om, const pid_t *writers)
{
    for (size_t i = 0; i < WRITERS; i++)
        stop_child(writers[i]);
    for (size_t post = 0; post < POSTS; post++)
        compare_at(om, post);
    walk_from(om, near_spot(10));
    for (size_t i = 0; i < WRITERS; i++)
        kill(writers[i], SIGCONT);
}

static void run_round(void)
{
    const char *name = fresh_name();
    omshm *om = create_segment(name, 16, 0);
    for (size_t post = 0; post <= POSTS; post++) {
        scene->posts[post] = append(om, post);
        if (post % ZONE == 0 && post < POSTS)
            scene->shuttles[post / ZONE] = append(om, FILLER);
    }
    omshm_stats before = stats_of(om);
    scene->done = scene->reads = scene->idle_writers = 0;
    pid_t children[WRITERS + READERS];
    for (size_t i = COUNT_OF(children); i-- > 0;)
        children[i] = start(name, i < WRITERS ? 0 : OMSHM_READONLY);
    for (uint64_t end = now_ms() + 250; now_ms() < end && scene->idle_writers < WRITERS;
         sleep_ms(1))
        look_while_stopped(om, children);
    while (stats_of(om).resizes == before.resizes || stats_of(om).deletes == 0 ||
           stats_of(om).splits == before.splits)
        sleep_ms(1);
    await_value(&scene->reads, 1);
    scene->done = 1;
    for (size_t i = 0; i < COUNT_OF(children); i++)
        join_child(children[i]);
    REQUIRE_OK(omshm_check(om));
    omshm_close(om);
    REQUIRE_OK(omshm_unlink(name));
}

START_TEST(readers_see_the_true_order_while_writers_relabel_and_grow)
{
    scene = shared_memory(sizeof *scene);
    for (uint64_t end = now_ms() + 1000 * setting("OMSHM_TEST_SECONDS", 3); now_ms() < end;)
        run_round();
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, readers_see_the_true_order_while_writers_relabel_and_grow);
}
