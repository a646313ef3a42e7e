#include "queue_model.h"

#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

omshm *create_queues(const char *name, uint64_t max_bytes)
{
    omshm_options options = OMSHM_OPTIONS_INIT;
    options.capacity = 16;
    options.max_bytes = max_bytes;
    omshm *om;
    REQUIRE_OK(omshm_open(name, OMSHM_CREATE | OMSHM_EXCL | OMSHM_QUEUES, &options, &om));
    return om;
}

omshm_queue open_queue(omshm *om, const char *name, unsigned width, unsigned flags)
{
    omshm_queue queue;
    REQUIRE_OK(omshm_queue_open(om, name, width, flags, &queue));
    return queue;
}

uint64_t length_of(omshm *om, omshm_queue queue)
{
    uint64_t length;
    REQUIRE_OK(omshm_queue_length(om, queue, &length));
    return length;
}

const char *queue_name(uint32_t number)
{
    static char name[OMSHM_QUEUE_NAME_MAX + 1];
    snprintf(name, sizeof name, "%0*u",
             number % 31 == 30 ? (int)OMSHM_QUEUE_NAME_MAX
             : number % 5 == 4 ? 40
                               : 1,
             number);
    return number != 0 ? name : NULL;
}

/* ---- The model ---- */

void model_queue_add(struct queue_model *model, struct model_handle handle)
{
    REQUIRE(model->handle_count < MODEL_HANDLES);
    handle.group = handle.queue;
    model->handles[model->handle_count++] = handle;
}

void model_queue_push(struct queue_model *model, size_t at, omshm_element element, size_t size)
{
    REQUIRE(model->element_count < MODEL_ELEMENTS);
    model->elements[model->element_count++] =
        (struct model_element){model->handles[at].group, element, model->pushes++, size};
}

bool model_queue_merge(struct queue_model *model, size_t a, size_t b)
{
    omshm_queue kept = model->handles[a].group;
    omshm_queue gone = model->handles[b].group;
    for (size_t i = 0; i < model->handle_count; i++)
        if (model->handles[i].group == gone)
            model->handles[i].group = kept;
    for (size_t i = 0; i < model->element_count; i++)
        if (model->elements[i].group == gone)
            model->elements[i].group = kept;
    return kept != gone;
}

void model_queue_destroy(struct queue_model *model, size_t at)
{
    omshm_queue group = model->handles[at].group;
    for (size_t i = model->handle_count; i-- > 0;)
        if (model->handles[i].group == group)
            model->handles[i] = model->handles[--model->handle_count];
    for (size_t i = model->element_count; i-- > 0;)
        if (model->elements[i].group == group)
            model->elements[i] = model->elements[--model->element_count];
}

size_t model_queue_length(const struct queue_model *model, size_t at)
{
    size_t length = 0;
    for (size_t i = 0; i < model->element_count; i++)
        length += model->elements[i].group == model->handles[at].group;
    return length;
}

static bool comes_first(const struct model_element *a, const struct model_element *b, bool by_age)
{
    if (a->element.priority != b->element.priority)
        return a->element.priority < b->element.priority;
    return by_age ? a->age < b->age : a->element.value < b->element.value;
}

static struct model_element *first_of(struct queue_model *model, size_t at)
{
    struct model_element *first = NULL;
    for (struct model_element *each = model->elements;
         each < model->elements + model->element_count; each++)
        if (each->group == model->handles[at].group &&
            (first == NULL ||
             comes_first(each, first, model->handles[at].flags == OMSHM_QUEUE_BYTES)))
            first = each;
    REQUIRE_THAT(first != NULL, "a pop has found an element in a queue that has none");
    return first;
}

void model_queue_pop(struct queue_model *model, size_t at)
{
    struct model_element *first = first_of(model, at);
    *first = model->elements[--model->element_count];
}

/* ---- Both ---- */

int push_or_put(omshm *om, struct model_handle handle, omshm_element element, size_t size)
{
    return handle.flags == OMSHM_QUEUE_BYTES
               ? omshm_queue_put(om, handle.queue, element.priority,
                                 sample_data(element.value, size))
               : omshm_queue_push(om, handle.queue, element.priority, element.value);
}

static bool is_that(const struct model_element *each, omshm_element got, const omshm_record *record)
{
    if (record == NULL)
        return each->element.priority == got.priority && each->element.value == got.value;
    return each->element.priority == record->value && each->size == record->data.size &&
           bytes_equal(record->data, sample_data(each->element.value, each->size));
}

bool both_pop_queue(omshm *om, struct queue_model *model, size_t at)
{
    static omshm_record buffer = OMSHM_RECORD_INIT;
    struct model_handle handle = model->handles[at];
    omshm_record *record = handle.flags == OMSHM_QUEUE_BYTES ? &buffer : NULL;
    omshm_element got = {0, 0};
    int status = record != NULL ? omshm_queue_take(om, handle.queue, 0, record)
                                : omshm_queue_pop(om, handle.queue, 0, &got);
    if (status == OMSHM_EEMPTY)
        return false;
    REQUIRE_OK(status);
    struct model_element *found = first_of(model, at);
    struct model_element *end = model->elements + model->element_count;
    if (handle.width > 1)
        for (found = model->elements; found < end - 1; found++)
            if (found->group == handle.group && is_that(found, got, record))
                break;
    REQUIRE_THAT(found->group == handle.group && is_that(found, got, record),
                 "a pop has returned the wrong element");
    *found = end[-1];
    model->element_count--;
    return true;
}

static bool handle_matches(omshm *om, const struct queue_model *model, size_t at,
                           omshm_queue *roots)
{
    struct model_handle handle = model->handles[at];
    const char *name = queue_name(handle.name);
    omshm_queue_info info = OMSHM_QUEUE_INFO_INIT;
    omshm_queue found = handle.queue;
    uint64_t length;
    if (omshm_queue_length(om, handle.queue, &length) != OMSHM_OK ||
        omshm_queue_describe(om, handle.queue, &info) != OMSHM_OK ||
        (name != NULL && omshm_queue_find(om, name, &found) != OMSHM_OK))
        return false;
    roots[at] = info.root;
    for (size_t i = 0; i < at; i++)
        if ((roots[i] == info.root) != (model->handles[i].group == handle.group))
            return false;
    return found == handle.queue && info.width == handle.width && info.flags == handle.flags &&
           strcmp(info.name, name != NULL ? name : "") == 0 &&
           length == model_queue_length(model, at);
}

bool outline_matches(omshm *om, const struct queue_model *model)
{
    omshm_queue roots[MODEL_HANDLES];
    for (size_t at = 0; at < model->handle_count; at++)
        if (!handle_matches(om, model, at, roots))
            return false;
    size_t listed = 0;
    for (omshm_queue queue = 0; omshm_queue_next(om, queue, &queue) == OMSHM_OK && queue != 0;)
        listed++;
    return listed == model->handle_count;
}

void require_drains(omshm *om, struct queue_model *model, size_t lost)
{
    for (size_t at = 0; at < model->handle_count; at++)
        while (both_pop_queue(om, model, at))
            continue;
    REQUIRE_EQUAL(model->element_count, lost);
    REQUIRE_EQUAL(stats_of(om).queued, 0);
}

void require_no_queue_leak(omshm *om)
{
    REQUIRE_OK(omshm_check(om));
    for (omshm_queue queue = 0; omshm_queue_next(om, queue, &queue) == OMSHM_OK && queue != 0;)
        REQUIRE_OK(omshm_queue_destroy(om, queue));
    REQUIRE_OK(omshm_check(om));
    REQUIRE_OK(omshm_maintain(om, 0, 0));
    omshm_stats stats = stats_of(om);
    REQUIRE(stats.queues == 0 && stats.queued == 0 && stats.used_bytes == 0);
    REQUIRE_OK(omshm_check(om));
}
