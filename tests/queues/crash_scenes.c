/*
 * The crash test's scenes with queues. The ranges are tiny, so a block has 8 elements. A wide queue
 * draws its lanes at random, so the dying process keeps the model itself, in shared memory, and
 * notes each call there before it makes it.
 */
#include "crash_cases.h"
#include "queue_model.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum call_kind { NO_CALL, OPEN, PUSH, POP, MERGE, DESTROY };

struct queue_call {
    enum call_kind kind;
    size_t a, b; /* places among the model's handles; for a put, b is the size */
    omshm_element element;
    struct model_handle handle;
};

static struct {
    struct queue_call call; /* that is under way */
    struct queue_model model;
} * shared;

static void open_new(omshm *om, uint32_t name, unsigned width, unsigned flags)
{
    struct model_handle handle = {0, 0, width, flags, name};
    shared->call = (struct queue_call){OPEN, .handle = handle};
    handle.queue = open_queue(om, queue_name(name), width, flags);
    model_queue_add(&shared->model, handle);
    shared->call.kind = NO_CALL;
}

static void push(omshm *om, size_t at, size_t count, size_t size)
{
    for (; count > 0; count--) {
        omshm_element element = {shared->model.pushes * 37 % 50, shared->model.pushes};
        shared->call = (struct queue_call){PUSH, at, size, .element = element};
        REQUIRE_OK(push_or_put(om, shared->model.handles[at], element, size));
        model_queue_push(&shared->model, at, element, size);
        shared->call.kind = NO_CALL;
    }
}

static void pop(omshm *om, size_t at, size_t count)
{
    for (; count > 0; count--) {
        shared->call = (struct queue_call){POP, .a = at};
        REQUIRE(both_pop_queue(om, &shared->model, at));
        shared->call.kind = NO_CALL;
    }
}

static void merge(omshm *om, size_t a, size_t b)
{
    shared->call = (struct queue_call){MERGE, a, .b = b};
    REQUIRE_OK(omshm_queue_merge(om, shared->model.handles[a].queue, shared->model.handles[b].queue,
                                 NULL));
    model_queue_merge(&shared->model, a, b);
    shared->call.kind = NO_CALL;
}

static void destroy(omshm *om, size_t at)
{
    shared->call = (struct queue_call){DESTROY, .a = at};
    REQUIRE_OK(omshm_queue_destroy(om, shared->model.handles[at].queue));
    model_queue_destroy(&shared->model, at);
    shared->call.kind = NO_CALL;
}

/* ---- The scenes ---- */

static void nothing(omshm *om)
{
    (void)om;
}

static void begin_a_queue(omshm *om)
{
    open_new(om, 4, 1, 0);
    push(om, 0, 5, 0);
    pop(om, 0, 5);
}

static void fill_a_long_one(omshm *om)
{
    open_new(om, 0, 1, 0);
    push(om, 0, 64, 0);
    pop(om, 0, 5);
}

static void push_and_pop_across_blocks(omshm *om)
{
    push(om, 0, 2, 0);
    pop(om, 0, 5);
}

static void fill_four(omshm *om)
{
    static const size_t pushes[] = {20, 15, 3, 1};
    for (size_t at = 0; at < COUNT_OF(pushes); at++) {
        open_new(om, 0, 1, 0);
        push(om, at, pushes[at], 0);
    }
    pop(om, 0, 6);
    pop(om, 1, 5);
    merge(om, 2, 3);
}

static void merge_and_absorb(omshm *om)
{
    merge(om, 0, 1);
    merge(om, 3, 1);
    pop(om, 2, 1);
}

static void fill_two_with_data(omshm *om)
{
    for (size_t at = 0; at < 2; at++) {
        open_new(om, 0, 1, OMSHM_QUEUE_BYTES);
        push(om, at, 8, 60);
    }
}

static void put_merge_and_take(omshm *om)
{
    push(om, 0, 1, 200);
    merge(om, 0, 1);
    pop(om, 1, 2);
}

static void open_two_wide_ones(omshm *om)
{
    open_new(om, 1, 2, 0);
    open_new(om, 2, 2, 0);
    push(om, 1, 3, 0);
}

/* The pop that times out leaves word of a sleeper, whom the next calls try to wake. */
static void use_wide_ones(omshm *om)
{
    REQUIRE_STATUS(omshm_queue_pop(om, shared->model.handles[0].queue, 1, NULL), OMSHM_EEMPTY);
    merge(om, 1, 0);
    push(om, 1, 1, 0);
    pop(om, 0, 2);
}

static void destroy_the_first(omshm *om)
{
    destroy(om, 0);
}

static void name_many(omshm *om)
{
    for (uint32_t name = 1; name <= 8; name++)
        open_new(om, name, 1, OMSHM_QUEUE_BYTES);
    push(om, 0, 18, 10);
    push(om, 1, 2, 70);
    pop(om, 0, 2);
    merge(om, 0, 1);
}

static void destroy_and_open_again(omshm *om)
{
    destroy(om, 1);
    open_new(om, 1, 1, 0);
    REQUIRE_OK(omshm_maintain(om, 0, 0));
}

static void fill_a_combining_one(omshm *om)
{
    open_new(om, 0, 1, OMSHM_QUEUE_COMBINING);
    push(om, 0, 15, 0);
}

/* Its sixteenth element brings a trail, which it loses again. */
static void lengthen_and_shorten(omshm *om)
{
    push(om, 0, 2, 0);
    pop(om, 0, 3);
    push(om, 0, 2, 0);
    pop(om, 0, 6);
}

static void leave_a_trail(omshm *om)
{
    open_new(om, 1, 1, OMSHM_QUEUE_COMBINING);
    push(om, 0, 70, 0);
    pop(om, 0, 4);
}

static void follow_the_trail(omshm *om)
{
    pop(om, 0, 3);
    push(om, 0, 2, 0);
}

static void pop_and_destroy(omshm *om)
{
    pop(om, 0, 1);
    destroy(om, 0);
}

static void reach_max_bytes(omshm *om)
{
    open_new(om, 0, 1, OMSHM_QUEUE_BYTES);
    push(om, 0, 1, 100);
}

static void put_one_back(omshm *om)
{
    omshm_element element = {7, shared->model.pushes};
    shared->call = (struct queue_call){PUSH, 0, 100, .element = element};
    REQUIRE_OK(omshm_queue_put_back(om, shared->model.handles[0].queue, (omshm_element){7, 0},
                                    sample_data(element.value, 100)));
    model_queue_push(&shared->model, 0, element, 100);
    shared->call.kind = NO_CALL;
}

static const struct queue_scene {
    const char *name;
    void (*prepare)(omshm *om), (*act)(omshm *om);
    uint64_t max_bytes;
} queue_scenes[] = {
    {"a first queue", nothing, begin_a_queue, 0},
    {"melds", fill_a_long_one, push_and_pop_across_blocks, 0},
    {"merges", fill_four, merge_and_absorb, 0},
    {"elements with data", fill_two_with_data, put_merge_and_take, 0},
    {"wide queues", open_two_wide_ones, use_wide_ones, 0},
    {"a destruction", name_many, destroy_and_open_again, 0},
    {"a wide one's destruction", open_two_wide_ones, destroy_the_first, 0},
    {"a combining queue", fill_a_combining_one, lengthen_and_shorten, 0},
    {"its trail", leave_a_trail, follow_the_trail, 0},
    {"its destruction", fill_a_combining_one, pop_and_destroy, 0},
    {"putting back", reach_max_bytes, put_one_back, 4 * 64},
};

/* ---- Judging ---- */

static const struct queue_scene *scene;

static void perform(void)
{
    omshm *om = attach(scene_segment, 0);
    scene->act(om);
    omshm_close(om);
}

static omshm_queue handle_beyond(omshm *om, const struct queue_model *model)
{
    for (omshm_queue queue = 0; omshm_queue_next(om, queue, &queue) == OMSHM_OK && queue != 0;) {
        size_t at = 0;
        while (at < model->handle_count && model->handles[at].queue != queue)
            at++;
        if (at == model->handle_count)
            return queue;
    }
    return 0;
}

/* Whether the segment shows the call that was cut short as done. If not, it must show no trace. */
static bool has_happened(omshm *om, struct queue_model *after)
{
    struct queue_call call = shared->call;
    *after = shared->model;
    if (outline_matches(om, after))
        return false;
    call.handle.queue = handle_beyond(om, after);
    if (call.kind == OPEN)
        model_queue_add(after, call.handle);
    else if (call.kind == PUSH)
        model_queue_push(after, call.a, call.element, call.b);
    else if (call.kind == POP)
        model_queue_pop(after, call.a);
    else if (call.kind == MERGE)
        model_queue_merge(after, call.a, call.b);
    else if (call.kind == DESTROY)
        model_queue_destroy(after, call.a);
    REQUIRE_THAT(outline_matches(om, after), "%s: the queues are not the model's", scene->name);
    return true;
}

/* No one knows which element a dead process has popped from a wide queue. */
static void require_holds(omshm *om, const struct queue_model *state, bool happened)
{
    static struct queue_model model;
    bool is_unknown =
        happened && shared->call.kind == POP && state->handles[shared->call.a].width > 1;
    model = is_unknown ? shared->model : *state;
    require_drains(om, &model, is_unknown);
    require_no_queue_leak(om);
    omshm_close(om);
}

/* Before any repair, a reader sees a push or a pop as it will stay, and a writer a merge. */
static void judge(omshm *survivor, bool checks_first)
{
    static struct queue_model state;
    enum call_kind kind = shared->call.kind;
    omshm *reader = attach(scene_segment, OMSHM_READONLY);
    bool happened = kind != OPEN && has_happened(reader, &state);
    if (kind == PUSH || kind == POP)
        REQUIRE_EQUAL(stats_of(reader).queued, state.element_count);
    omshm_close(reader);
    if (kind == MERGE || kind == DESTROY) {
        bool is_helped = has_happened(survivor, &state);
        REQUIRE(is_helped || !happened);
        happened = is_helped;
    }
    if (checks_first || kind == OPEN) {
        REQUIRE_OK(omshm_check(survivor));
        omshm *copy = restored_soundly(saved(survivor));
        bool is_saved = has_happened(copy, &state);
        REQUIRE(is_saved == happened || kind == OPEN);
        happened = is_saved;
        require_holds(copy, &state, happened);
    }
    if (kind == DESTROY) /* whose elements are counted until someone finishes it */
        REQUIRE_OK(omshm_maintain(survivor, 0, 0));
    require_holds(survivor, &state, happened);
}

static void walk_queue_deaths(const struct image *opening, const struct queue_model *model)
{
    struct image wreck = {0};
    for (uint64_t nth = 1;; nth += setting("OMSHM_TEST_SLOWDOWN", 1)) {
        image_put(opening, scene_segment);
        shared->model = *model;
        shared->call.kind = NO_CALL;
        omshm *survivor = attach(scene_segment, 0);
        bool died = dies_at(nth, perform);
        image_take(&wreck, scene_segment);
        judge(survivor, nth % 2 == 0);
        if (!died)
            break;
        deaths++;
        for (uint64_t again = 1, goes_on = needs_walk_of_repair(nth); goes_on; again++) {
            image_put(&wreck, scene_segment);
            goes_on = dies_in_repair(again);
            judge(attach(scene_segment, 0), false);
        }
    }
    image_free(&wreck);
}

/* With a name, a merged queue and a free run. */
static void walk_restoration(void)
{
    memset(shared, 0, sizeof *shared);
    omshm *om = create_queues(scene_segment, 0);
    open_two_wide_ones(om);
    merge(om, 0, 1);
    open_new(om, 0, 1, 0);
    destroy(om, 2);
    walk_deaths_in_restore(om);
    require_holds(attach(scene_segment, 0), &shared->model, false);
    REQUIRE_OK(omshm_unlink(scene_segment));
}

static void push_to_the_first(void)
{
    REQUIRE_OK(omshm_queue_push(attach(scene_segment, 0), shared->model.handles[0].queue, 1, 2));
}

/* A pusher dies as it wakes a sleeper, who must get the next element all the same. */
static void walk_waking(void)
{
    memset(shared, 0, sizeof *shared);
    omshm *om = create_queues(scene_segment, 0);
    open_new(om, 0, 1, 0);
    bool died = true;
    for (uint64_t nth = 1; died; nth++, deaths += died) {
        pid_t sleeper = start_child();
        if (sleeper == 0) {
            REQUIRE_OK(omshm_queue_pop(om, shared->model.handles[0].queue, -1, NULL));
            _exit(0);
        }
        await_sleep(sleeper);
        uint64_t pushes = stats_of(om).queue_pushes;
        died = dies_in("wait_queue.c", nth, push_to_the_first);
        omshm_close(attach(scene_segment, 0));
        if (stats_of(om).queue_pushes == pushes)
            REQUIRE_OK(omshm_queue_push(om, shared->model.handles[0].queue, 1, 2));
        join_child(sleeper);
    }
    require_holds(om, &shared->model, false);
    REQUIRE_OK(omshm_unlink(scene_segment));
}

void walk_queue_scenes(void)
{
    static struct queue_model model;
    struct image opening = {0};
    shared = shared_memory(sizeof *shared);
    for (scene = queue_scenes; scene < queue_scenes + COUNT_OF(queue_scenes); scene++) {
        printf("%s\n", scene->name);
        fflush(stdout);
        memset(shared, 0, sizeof *shared);
        omshm *om = create_queues(scene_segment, scene->max_bytes);
        scene->prepare(om);
        omshm_close(om);
        model = shared->model;
        image_take(&opening, scene_segment);
        walk_queue_deaths(&opening, &model);
        REQUIRE_OK(omshm_unlink(scene_segment));
    }
    image_free(&opening);
    walk_restoration();
    for (int i = 0; i < 3; i++) /* a sleeper may be awake just then */
        walk_waking();
}
