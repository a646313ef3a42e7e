/* Random calls on queues of every kind, beside a model, with snapshots in between. */
#include "queue_model.h"

#define BATCH 70U

static struct queue_model model;
static omshm *om, *reader;
static omshm_queue stale;

/* The phases make long queues and short ones, with few ties and with many, rising and falling. */
static struct {
    uint64_t range, drift;
    unsigned push_percent;
    uint64_t clock;
} phase;

static omshm_element next_element(void)
{
    phase.clock += phase.drift;
    uint64_t extremes[] = {0, UINT64_MAX};
    if (random_below(40) == 0)
        return (omshm_element){extremes[random_below(2)], extremes[random_below(2)]};
    return (omshm_element){phase.clock + random_below(phase.range), random_below(phase.range)};
}

static void open_one(void)
{
    static const unsigned widths[] = {1, 1, 1, 2, 3, 8};
    struct model_handle handle = {.width = widths[random_below(COUNT_OF(widths))],
                                  .flags = random_below(3) == 0 ? OMSHM_QUEUE_BYTES : 0,
                                  .name =
                                      random_below(3) != 0 ? 1 + (uint32_t)random_below(200) : 0};
    if (random_below(8) == 0)
        handle = (struct model_handle){0, 0, 1, OMSHM_QUEUE_COMBINING, handle.name};
    int status =
        omshm_queue_open(om, queue_name(handle.name), handle.width, handle.flags, &handle.queue);
    for (size_t at = 0; handle.name != 0 && at < model.handle_count; at++) {
        struct model_handle old = model.handles[at];
        if (old.name != handle.name)
            continue;
        bool fits = old.width == handle.width && old.flags == handle.flags;
        REQUIRE_STATUS(status, fits ? OMSHM_OK : OMSHM_EINVAL);
        REQUIRE_EQUAL(handle.queue, fits ? old.queue : 0);
        return;
    }
    REQUIRE_OK(status);
    REQUIRE(handle.queue != stale);
    model_queue_add(&model, handle);
}

static void merge_two(size_t a, size_t b)
{
    struct model_handle *handles = model.handles;
    bool fit = handles[a].width == handles[b].width && handles[a].flags == handles[b].flags &&
               handles[a].flags != OMSHM_QUEUE_COMBINING;
    int merged = -1;
    REQUIRE_STATUS(omshm_queue_merge(om, handles[a].queue, handles[b].queue, &merged),
                   fit ? OMSHM_OK : OMSHM_EINVAL);
    REQUIRE_EQUAL(merged, fit && model_queue_merge(&model, a, b));
}

static void destroy_one(size_t at)
{
    stale = model.handles[at].group;
    REQUIRE_OK(omshm_queue_destroy(om, model.handles[at].queue));
    model_queue_destroy(&model, at);
}

static void push_some(size_t at)
{
    omshm_element elements[BATCH];
    size_t count = random_below(8) == 0 ? random_below(BATCH) : 1;
    bool is_batch = model.handles[at].flags != OMSHM_QUEUE_BYTES && count != 1;
    for (size_t i = 0; i < count; i++) {
        size_t size = random_below(20) == 0 ? random_below(5000) : random_below(120);
        elements[i] = next_element();
        if (!is_batch)
            REQUIRE_OK(push_or_put(om, model.handles[at], elements[i], size));
        model_queue_push(&model, at, elements[i], size);
    }
    size_t done = count;
    if (is_batch)
        REQUIRE_OK(omshm_queue_push_many(om, model.handles[at].queue, elements, count, &done));
    REQUIRE_EQUAL(done, count);
}

static void pop_some(size_t at)
{
    for (uint64_t left = random_below(8) == 0 ? random_below(BATCH) : 1; left > 0; left--)
        if (!both_pop_queue(om, &model, at))
            REQUIRE_EQUAL(model_queue_length(&model, at), 0);
}

static void step(void)
{
    uint64_t kind = random_below(1000);
    if (model.handle_count == 0 || (kind < 40 && model.handle_count < MODEL_HANDLES)) {
        open_one();
        return;
    }
    size_t at = random_below(model.handle_count);
    if (kind < 140)
        merge_two(at, random_below(model.handle_count));
    else if (kind < 146)
        destroy_one(at);
    else if (kind < 160)
        REQUIRE_EQUAL(length_of(kind % 2 ? om : reader, model.handles[at].queue),
                      model_queue_length(&model, at));
    else if (kind < 165)
        REQUIRE_STATUS(omshm_queue_merge(om, model.handles[at].queue, stale, NULL), OMSHM_ESTALE);
    else if (random_below(100) < phase.push_percent && model.element_count + BATCH < MODEL_ELEMENTS)
        push_some(at);
    else
        pop_some(at);
}

static void require_snapshot_matches(void)
{
    static struct queue_model scratch;
    omshm *copy = restored_soundly(saved(om));
    scratch = model;
    REQUIRE(outline_matches(copy, &scratch));
    REQUIRE(stats_of(copy).used_bytes <= stats_of(om).used_bytes);
    REQUIRE_STATUS(omshm_queue_destroy(copy, stale), OMSHM_ESTALE);
    require_drains(copy, &scratch, 0);
    require_no_queue_leak(copy);
    omshm_close(copy);
}

START_TEST(queues_do_as_the_model_does)
{
    const char *name = fresh_name();
    om = create_queues(name, 0);
    reader = attach(name, OMSHM_READONLY);
    for (uint64_t round = 0; round < 150 / setting("OMSHM_TEST_SLOWDOWN", 1); round++) {
        phase.range = UINT64_C(1) << random_below(5) * 3;
        phase.drift = random_below(3) - 1;
        phase.push_percent = 35 + (unsigned)random_below(45);
        for (unsigned i = 0; i < 1500; i++)
            step();
        REQUIRE(outline_matches(reader, &model));
        REQUIRE_EQUAL(stats_of(reader).queued, model.element_count);
        REQUIRE_OK(omshm_check(round % 2 ? om : reader));
        if (round % 5 == 4)
            require_snapshot_matches();
    }
    require_drains(om, &model, 0);
    require_no_queue_leak(om);
    omshm_close(reader);
    omshm_close(om);
}
END_TEST

void add_tests(TCase *tests)
{
    tcase_add_test(tests, queues_do_as_the_model_does);
}
