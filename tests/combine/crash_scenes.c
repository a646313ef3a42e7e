/*
 * The crash test's scenes with waiting callers. A *victim* process dies, or stops, before each of
 * its stores in turn, while actors of this process have requests out or are combining.
 */
#include "actors.h"
#include "crash_cases.h"
#include "crash_points.h"
#include "ledger.h"
#include "queue_model.h"
#include "queues/combining/batch.h"

#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define MOST_ACTORS 8U
#define ELEMENTS 31U /* at first, with the priorities 10, 20 and so on */
#define VICTIM MOST_ACTORS

/* A call is '+' for a push, '-' for a pop, 'u' for an update, 'r' for a read or 'm' to mend. */
static const struct combining_scene {
    const char *name;
    const char *victim, *actors;          /* their calls */
    enum { COMBINES, HELPS, WAITS } role; /* of the victim; otherwise the first actor combines */
} combining_scenes[] = {
    {"a push that fills a pop's hole", "-", "+", COMBINES},
    {"another's pop", "+", "-", COMBINES},
    {"a batch of pops", "+", "---+", COMBINES},
    {"a batch of pushes", "-", "+++++++", COMBINES},
    {"a client that sinks", "-", "+--", HELPS},
    {"a client that spreads", "+", "-++++", HELPS},
    {"a client that gives up", "-", "+", WAITS},
    {"others' updates", "uru", "uur", COMBINES},
    {"a reader that combines", "rrurm", "ur", COMBINES},
    {"an invited reader", "r", "uu", HELPS},
    {"an update that gives up", "u", "u", WAITS},
};

static const struct combining_scene *scene;
static struct actor actors[MOST_ACTORS];
static size_t actor_count;
static omshm_queue queue;
static struct ledger *ledger;
static omshm *om;
static uint64_t nth_store;
static void (*fate)(void);

static bool is_on_a_queue(void)
{
    return strchr("+-", scene->victim[0]) != NULL;
}

static struct lane *lane(void)
{
    return &lanes_of(view_newest(om))[handle_index(queue)];
}

static struct station *station(void)
{
    return is_on_a_queue() ? &lane()->station : &combiner_of(view_newest(om))->station;
}

static void pass_a_crash_point(void)
{
    CRASH_POINT();
}

/* Caller i pushes the priority i + 1, before all others, and has the account i. */
static int make_call(omshm *in, char call, unsigned caller, omshm_element *element)
{
    struct posting posting;
    if (call == '+')
        return omshm_queue_push(in, queue, caller + 1, caller + 1);
    if (call == '-')
        return omshm_queue_pop(in, queue, 0, element);
    if (call == 'm')
        return omshm_combine_repair(in, ledger_repair, ledger);
    return post(in, ledger, caller, call == 'r', &posting);
}

static int play(struct actor *actor)
{
    if (actor == actors && scene->role == HELPS && is_on_a_queue())
        stock_up(om);
    return make_call(actor->om, scene->actors[actor - actors], (unsigned)(actor - actors),
                     &actor->element);
}

/* ---- The victim ---- */

static void stop_once_published(void)
{
    uint32_t slot = own_slot(om);
    if (slot == 0 || phase_of(request_of(view_newest(om), slot)->state) != REQUEST_PENDING ||
        (station()->waiting & slot_bit(slot)) == 0)
        return;
    crash_arm(nth_store, NULL, fate);
    stop_self();
}

static _Noreturn void be_the_victim(void)
{
    om = attach_with_timeout(scene_segment, scene->role == WAITS);
    if (is_on_a_queue())
        stock_up(om);
    for (uint32_t slot = 0; slot <= slots_used(om); slot++)
        om->slots[slot].bell.state |= QUEUE_JOINED; /* as if the actors slept */
    if (scene->role == HELPS)
        crash_arm_always(stop_once_published);
    else
        crash_arm(nth_store, NULL, fate);
    for (const char *call = scene->victim; *call != '\0'; call++)
        REQUIRE_STATUS(make_call(om, *call, VICTIM, NULL),
                       scene->role == WAITS ? OMSHM_ETIMEDOUT : OMSHM_OK);
    _exit(0);
}

static bool has_served_the_victim(void)
{
    return is_on_a_queue() ? stage_of(batch_for(view_newest(om), lane())->stage) >= BATCH_SINKING
                           : actors[0].is_done;
}

static pid_t start_scene(const struct image *opening, uint32_t timeout_ms)
{
    image_put(opening, scene_segment);
    *ledger = (struct ledger){.meanwhile = pass_a_crash_point};
    om = attach_with_timeout(scene_segment, timeout_ms);
    for (actor_count = 0; scene->actors[actor_count] != '\0'; actor_count++) {
        actors[actor_count] = (struct actor){om, .call = play};
        if (actor_count == 0 && scene->role != COMBINES)
            actor_enter(&actors[0], station());
        else
            actor_publish(&actors[actor_count], station());
    }
    station()->waiting &=
        scene->role == HELPS ? 0 : UINT32_MAX; /* so that the victim's bit shows */
    pid_t victim = start_child();
    if (victim == 0)
        be_the_victim();
    if (scene->role == HELPS) {
        REQUIRE(has_stopped(victim));
        station()->waiting = EVERY_SLOT;
        while (!has_served_the_victim())
            actor_step(&actors[0], 1);
        kill(victim, SIGCONT);
    }
    return victim;
}

/* ---- Judging ---- */

static void note_popped(uint64_t *seen, omshm_element element)
{
    uint64_t bit =
        UINT64_C(1) << (element.priority < 10 ? element.priority : 9 + element.priority / 10);
    REQUIRE_THAT(element.value == element.priority && (*seen & bit) == 0,
                 "%s: an element is torn, or has come twice", scene->name);
    *seen |= bit;
}

static uint64_t drain(omshm *from, uint64_t seen)
{
    omshm_element element;
    for (uint64_t last = 0; omshm_queue_pop(from, queue, 0, &element) == OMSHM_OK;
         last = element.priority) {
        REQUIRE_THAT(element.priority > last, "%s: the heap is out of order", scene->name);
        note_popped(&seen, element);
    }
    return seen;
}

/* The victim's push may be there, and its pop may have taken one of the first. */
static void judge_queue(bool may_have_run)
{
    uint64_t expected = (UINT64_C(1) << (10 + ELEMENTS)) - (1U << 10);
    uint64_t seen = 0;
    for (unsigned i = 0; i < actor_count; i++) {
        if (actors[i].status == OMSHM_OK && scene->actors[i] == '+')
            expected |= 2U << i;
        else if (actors[i].status == OMSHM_OK)
            note_popped(&seen, actors[i].element);
    }
    REQUIRE(seen < 1U << (11 + actor_count));
    REQUIRE_OK(omshm_check(om));
    omshm *copy = restored_soundly(saved(om));
    uint64_t saved = drain(copy, seen);
    omshm_close(copy);
    seen = drain(om, seen);
    uint64_t odd = seen ^ expected;
    bool is_a_pop =
        (odd & (odd - 1)) == 0 && (odd & expected) < 1U << (11 + actor_count) && (odd & seen) == 0;
    REQUIRE_THAT(saved == seen &&
                     (odd == 0 ||
                      (may_have_run && (scene->victim[0] == '+' ? odd == 2U << VICTIM : is_a_pop))),
                 "%s: an element is lost, or has come from nowhere", scene->name);
    require_no_queue_leak(om);
}

static void mend(void)
{
    REQUIRE_OK(make_call(attach(scene_segment, 0), 'm', VICTIM, NULL));
}

static void judge_ledger(bool is_abandoned, bool may_have_run)
{
    REQUIRE(!is_abandoned || dies_in("combine.c", 1, mend));
    for (uint64_t nth = 1; is_abandoned && ledger->repairs == 1; nth++) {
        REQUIRE_STATUS(make_call(om, nth % 2 ? 'u' : 'r', VICTIM + 1, NULL), OMSHM_EABANDONED);
        deaths += dies_at(nth, mend);
    }
    REQUIRE_OK(make_call(om, 'm', VICTIM + 1, NULL));
    REQUIRE_OK(make_call(om, 'u', VICTIM + 1, NULL));
    for (unsigned i = 0; i < actor_count; i++) {
        REQUIRE(actors[i].status != OMSHM_EABANDONED || is_abandoned);
        REQUIRE(actors[i].status == OMSHM_EABANDONED
                    ? ledger->counts[i] <= 1
                    : ledger->counts[i] ==
                          (actors[i].status == OMSHM_OK && scene->actors[i] == 'u'));
    }
    REQUIRE(ledger->counts[VICTIM] <= (may_have_run ? 2 : 0));
    REQUIRE_OK(omshm_check(om));
}

static void finish_actors(bool may_time_out)
{
    actors_finish(actors, actor_count);
    for (unsigned i = 0; i < actor_count; i++)
        REQUIRE(actors[i].status == OMSHM_OK || actors[i].status == OMSHM_EABANDONED ||
                (may_time_out && actors[i].status == OMSHM_ETIMEDOUT));
}

static void open_and_close(void)
{
    omshm_close(attach(scene_segment, 0));
}

/* A reader sees the queue as it will stay, however many die in the repair. */
static void repair_and_judge(bool has_actors)
{
    uint64_t length = is_on_a_queue() ? length_of(om, queue) : 0;
    bool walks = needs_walk_of_repair(nth_store);
    if (!walks && nth_store % 2 == 0)
        dies_in("station.c", 1, open_and_close);
    for (uint64_t nth = 1; walks && dies_in_repair(nth); nth += setting("OMSHM_TEST_SLOWDOWN", 1))
        REQUIRE(!is_on_a_queue() || length_of(om, queue) == length);
    bool was_inside = ledger->updating != 0 && scene->role == COMBINES;
    if (has_actors)
        finish_actors(false);
    REQUIRE_OK(omshm_check(om));
    bool is_abandoned = stats_of(om).abandoned;
    REQUIRE(is_abandoned ? ledger->total != 0 || was_inside : !was_inside);
    if (is_on_a_queue())
        judge_queue(scene->role != WAITS);
    else
        judge_ledger(is_abandoned, scene->role != WAITS);
    omshm_close(om);
}

static void walk_deaths(const struct image *opening)
{
    fate = kill_self;
    bool died = true;
    for (nth_store = 1; died; nth_store += setting("OMSHM_TEST_SLOWDOWN", 1), deaths += died) {
        died = was_killed(start_scene(opening, 0));
        repair_and_judge(true);
    }
}

/* By then it has found that the request which it had taken is withdrawn. */
static void stop_and_die_later(void)
{
    stop_self();
    crash_arm(6, NULL, kill_self);
}

/* Beside a stopped combiner of a queue the actors give up, and it then goes on or dies. */
static void walk_stops(const struct image *opening, void (*stop)(void))
{
    fate = stop;
    bool stopped = true;
    for (nth_store = 1; stopped; nth_store += setting("OMSHM_TEST_SLOWDOWN", 1)) {
        pid_t victim = start_scene(opening, 1);
        stopped = has_stopped(victim);
        finish_actors(true);
        omshm_close(om);
        om = attach(scene_segment, 0);
        if (stopped && stop == stop_self && random_below(2) == 0) {
            kill_child(victim);
        } else if (stopped) {
            kill(victim, SIGCONT);
            deaths += was_killed(victim);
        }
        repair_and_judge(false);
    }
}

void walk_combining_scenes(void)
{
    struct image opening = {0};
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 16;
    keep_to_one_processor();
    ledger = shared_memory(sizeof *ledger);
    REQUIRE_OK(
        omshm_open(scene_segment, OMSHM_CREATE | OMSHM_QUEUES | OMSHM_COMBINER, &options, &om));
    queue = open_queue(om, NULL, 1, OMSHM_QUEUE_COMBINING);
    for (uint64_t i = 0; i < ELEMENTS; i++)
        REQUIRE_OK(
            omshm_queue_push(om, queue, 10 + i * 7 % ELEMENTS * 10, 10 + i * 7 % ELEMENTS * 10));
    omshm_close(om);
    image_take(&opening, scene_segment);
    for (scene = combining_scenes; scene < combining_scenes + COUNT_OF(combining_scenes); scene++) {
        printf("%s\n", scene->name);
        fflush(stdout);
        walk_deaths(&opening);
        if (is_on_a_queue() && scene->role == COMBINES && strlen(scene->actors) <= 4)
            walk_stops(&opening, stop_self);
        if (is_on_a_queue() && scene->role == COMBINES && strlen(scene->actors) == 1)
            walk_stops(&opening, stop_and_die_later);
    }
    image_free(&opening);
    REQUIRE_OK(omshm_unlink(scene_segment));
    walk_deaths_in_restore(create_combiner(scene_segment));
    REQUIRE_OK(omshm_unlink(scene_segment));
}
