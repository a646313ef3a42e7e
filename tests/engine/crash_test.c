/*
 * Kills a process before each store of a scene in turn, and then whoever repairs after it before
 * each of its own. Each time the list must be the model's, before or after the call that was cut
 * short; the same with and without the repair; and sound. It also stops the process at each store,
 * and ends the thread or its attachments there while the process lives.
 *
 * The repair is walked after the first round of a loop only, unless OMSHM_TEST_EXHAUSTIVE is 1.
 * Short of that, OMSHM_TEST_TREE asks for the scenes of the tree alone.
 */
#include "crash_cases.h"
#include "crash_points.h"
#include "endings.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MOST_STATES 40U

const char *scene_segment;
static const struct scene *scene;
static struct model model;               /* as the scene begins */
static uint64_t stream;                  /* of the random numbers that the act uses */
static struct model states[MOST_STATES]; /* and after each change */
static size_t state_count;
static bool rehearsing;
static _Atomic uint64_t *acknowledged;
uint64_t deaths;
static uint64_t deaths_in_repair;

void acknowledge(const struct model *changed)
{
    ++*acknowledged;
    if (rehearsing) {
        REQUIRE(state_count < MOST_STATES);
        model_copy(&states[state_count++], changed);
    }
}

static void perform(void)
{
    reseed(stream);
    omshm *om = attach(scene_segment, 0);
    scene->act(om, &model);
    omshm_close(om);
}

static uint64_t statistic(void)
{
    omshm *om = attach(scene_segment, OMSHM_READONLY);
    omshm_stats stats = stats_of(om);
    omshm_close(om);
    uint64_t value;
    memcpy(&value, (const char *)&stats + scene->statistic, sizeof value);
    return value;
}

/* Leaves the segment as it is before the act in `opening`, and the act's course in `states`. */
static void rehearse(struct image *opening)
{
    omshm *om =
        scene->has_records
            ? create_records(scene_segment, scene->capacity, scene->max_capacity, scene->max_bytes)
            : create_segment(scene_segment, scene->capacity, scene->max_capacity);
    for (model.count = 0; model.count < scene->items;)
        both_insert(om, &model, model.count, false);
    if (scene->prepare != NULL)
        scene->prepare(om, &model);
    if (scene->is_restored)
        replace_by_snapshot(om);
    omshm_close(om);
    for (size_t at = 0; at < model.count; at++)
        model.notes[at].claimant = NULL;
    rehearsing = true;
    unsigned changes = 0;
    do {
        uint64_t before = statistic();
        stream = random_bits();
        image_take(opening, scene_segment);
        model_copy(&states[0], &model);
        state_count = 1;
        perform();
        changes += statistic() != before;
    } while (changes < scene->nth);
    rehearsing = false;
    model_copy(&model, &states[0]);
}

/* The state that readers see, with no repair. */
static const struct model *visible_state(void)
{
    static struct model seen;
    omshm *om = attach(scene_segment, OMSHM_READONLY);
    model_read(om, &seen);
    size_t last = *acknowledged + (scene->batch != 0 ? scene->batch : 1);
    size_t state = *acknowledged;
    while (state < state_count && !model_equal(&seen, &states[state]))
        state++;
    REQUIRE_THAT(state < state_count && state <= last, "%s: the list is not the model's",
                 scene->name);
    require_shows(om, &seen);
    REQUIRE_EQUAL(stats_of(om).items, seen.count);
    omshm_close(om);
    return &states[state];
}

void require_repaired(omshm *om, const struct model *state)
{
    static struct model after;
    model_copy(&after, state);
    if (after.count > 0) { /* may meet the dead one's lock, before a check clears it away */
        size_t from = random_below(after.count);
        both_move(om, &after, from, random_below(after.count), true);
    }
    require_matches(om, &after);
    omshm_close(om);
}

/* All who claimed anything have died, so every item is offered again once it has no times. */
static void require_all_offered(const struct model *state)
{
    omshm *om = attach(scene_segment, 0);
    size_t freed = 0;
    for (size_t at = 0; at < state->count; at++)
        if ((state->notes[at].times.due_ns | state->notes[at].times.expires_ns) != 0)
            freed +=
                omshm_set_times(om, state->entries[at].item, (omshm_times){0, 0}) == OMSHM_ESTALE;
    for (size_t left = scene->has_records ? state->count - freed : 0; left > 0; left--)
        take_one(om, 0);
    if (scene->has_records)
        require_no_leak(om);
    omshm_close(om);
}

bool dies_in(const char *file, uint64_t nth, void (*work)(void))
{
    pid_t child = start_child();
    if (child == 0) {
        crash_arm(nth, file, kill_self);
        work();
        _exit(0);
    }
    return was_killed(child);
}

bool dies_at(uint64_t nth, void (*work)(void))
{
    return dies_in(NULL, nth, work);
}

static void repair(void)
{
    omshm_close(attach(scene_segment, 0));
}

bool dies_in_repair(uint64_t nth)
{
    bool died = dies_at(nth, repair);
    deaths_in_repair += died;
    return died;
}

static void walk_repair(const struct image *wreck, const struct model *state)
{
    for (uint64_t nth = 1;; nth += setting("OMSHM_TEST_SLOWDOWN", 1)) {
        image_put(wreck, scene_segment);
        bool died = dies_in_repair(nth);
        REQUIRE(model_equal(visible_state(), state));
        require_repaired(attach(scene_segment, 0), state);
        if (!died)
            return;
    }
}

bool needs_walk_of_repair(uint64_t nth)
{
    static uint64_t contexts[4096];
    static size_t count;
    if (nth == 1)
        count = 0;
    for (size_t i = 0; i < count; i++)
        if (contexts[i] == crash_points_context())
            return setting("OMSHM_TEST_EXHAUSTIVE", 0);
    REQUIRE(count < COUNT_OF(contexts));
    contexts[count++] = crash_points_context();
    return true;
}

static bool is_wanted(uint64_t nth)
{
    return scene->most == 0 || nth <= scene->most || setting("OMSHM_TEST_EXHAUSTIVE", 0);
}

static void walk_deaths(const struct image *opening)
{
    struct image wreck = {0};
    for (uint64_t nth = 1; is_wanted(nth); nth += setting("OMSHM_TEST_SLOWDOWN", 1)) {
        image_put(opening, scene_segment);
        *acknowledged = 0;
        omshm *survivor = attach(scene_segment, 0);
        bool died = dies_at(nth, perform);
        const struct model *state = visible_state();
        image_take(&wreck, scene_segment);
        require_repaired(survivor, state);
        require_all_offered(state);
        if (!died)
            break;
        deaths++;
        if (needs_walk_of_repair(nth))
            walk_repair(&wreck, state);
    }
    image_free(&wreck);
}

static void meet_the_stopped(pid_t child)
{
    const struct model *state = visible_state();
    omshm *om = attach_with_timeout(scene_segment, 1);
    int status = omshm_check(om);
    if (status != OMSHM_OK) {
        char holder[32];
        snprintf(holder, sizeof holder, "process %d has held", (int)child);
        REQUIRE_STATUS(status, OMSHM_ETIMEDOUT);
        REQUIRE_MESSAGE(holder);
    }
    REQUIRE_EQUAL(stats_of(om).recoveries, 0);
    require_shows(om, state);
    omshm_close(om);
}

static void walk_stops(const struct image *opening)
{
    for (uint64_t nth = 1; is_wanted(nth); nth += setting("OMSHM_TEST_SLOWDOWN", 1)) {
        image_put(opening, scene_segment);
        *acknowledged = 0;
        pid_t child = start_child();
        if (child == 0) {
            crash_arm(nth, NULL, stop_self);
            perform();
            omshm *om = attach(scene_segment, OMSHM_READONLY);
            require_matches(om, &model);
            _exit(0);
        }
        if (!has_stopped(child))
            return;
        meet_the_stopped(child);
        kill(child, SIGCONT);
        join_child(child);
    }
}

static void walk_endings(const struct image *opening)
{
    for (uint64_t nth = 1; is_wanted(nth); nth += setting("OMSHM_TEST_SLOWDOWN", 1)) {
        image_put(opening, scene_segment);
        *acknowledged = 0;
        omshm *survivor = attach(scene_segment, 0);
        pid_t child = end_at(nth, (enum ending)random_below(ENDINGS), perform);
        require_repaired(survivor, visible_state());
        if (child == 0)
            return;
        kill_child(child);
    }
}

static void walk_scenes(const struct scene *first, size_t count)
{
    struct image opening = {0};
    for (scene = first; scene < first + count; scene++) {
        printf("%s\n", scene->name);
        fflush(stdout);
        rehearse(&opening);
        walk_deaths(&opening);
        walk_stops(&opening);
        walk_endings(&opening);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
    image_free(&opening);
}

static void walk_tree_scenes(void)
{
    test_tree = getenv("OMSHM_TEST_TREE") != NULL ? NULL : "1:4:2";
    walk_scenes(tree_scenes, tree_scene_count);
}

static void walk_list_scenes(void)
{
    walk_scenes(scenes, scene_count);
}

static void walk_record_scenes(void)
{
    walk_scenes(record_scenes, record_scene_count);
}

static void walk_time_scenes(void)
{
    walk_scenes(time_scenes, time_scene_count);
}

static struct {
    _Atomic uint64_t in_calls, in_repairs;
} * totals;

static pid_t start_walk(void (*walk)(void))
{
    scene_segment = fresh_name();
    pid_t walker = start_child();
    if (walker != 0)
        return walker;
    acknowledged = shared_memory(sizeof *acknowledged);
    crash_points_keep_context();
    walk();
    totals->in_calls += deaths;
    totals->in_repairs += deaths_in_repair;
    _exit(0);
}

START_TEST(a_death_or_a_stop_at_any_store_loses_nothing)
{
    static void (*const walks[])(void) = {
        walk_tree_scenes,      walk_list_scenes,  walk_record_scenes, walk_queue_scenes, walk_cases,
        walk_combining_scenes, walk_memory_cases, walk_named_scenes,  walk_time_scenes};
    pid_t walkers[COUNT_OF(walks)];
    bool is_whole = getenv("OMSHM_TEST_TREE") == NULL || setting("OMSHM_TEST_EXHAUSTIVE", 0);
    size_t first = setting("OMSHM_TEST_WALK", 0); /* to look into a failure */
    is_whole &= getenv("OMSHM_TEST_WALK") == NULL;
    size_t end = is_whole ? COUNT_OF(walks) : first + 1;
    REQUIRE(end <= COUNT_OF(walks));
    totals = shared_memory(sizeof *totals);
    crash_points_track();
    for (size_t i = first; i < end; i++)
        walkers[i] = start_walk(walks[i]);
    for (size_t i = first; i < end; i++)
        join_child(walkers[i]);
    if (!is_whole || setting("OMSHM_TEST_SLOWDOWN", 1) > 1)
        return;
    size_t lines;
    REQUIRE_EQUAL(crash_points_missed(&lines), 0);
    REQUIRE(lines > 0);
    printf("%zu lines that write; %lu deaths in calls, and %lu in the repairs after them\n", lines,
           totals->in_calls, totals->in_repairs);
    fflush(stdout);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_set_timeout(tests, 3600);
    tcase_add_test(tests, a_death_or_a_stop_at_any_store_loses_nothing);
}
