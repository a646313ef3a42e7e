/* Plain arrays that say what a segment's queues should hold, and calls that are made on both. */
#ifndef TESTS_QUEUE_MODEL_H
#define TESTS_QUEUE_MODEL_H

#include "samples.h"

#include <omshm/queue.h>

#define MODEL_HANDLES 96U
#define MODEL_ELEMENTS 6000U

struct model_handle {
    omshm_queue queue, group; /* merged queues have one group, which is one of their handles */
    unsigned width, flags;
    uint32_t name; /* a number for queue_name(), or 0 */
};

/* The value of one with data is the seed of that. */
struct model_element {
    omshm_queue group;
    omshm_element element;
    uint64_t age;
    size_t size;
};

struct queue_model {
    size_t handle_count, element_count;
    uint64_t pushes;
    struct model_handle handles[MODEL_HANDLES];
    struct model_element elements[MODEL_ELEMENTS];
};

omshm *create_queues(const char *name, uint64_t max_bytes);
omshm_queue open_queue(omshm *om, const char *name, unsigned width, unsigned flags);
uint64_t length_of(omshm *om, omshm_queue queue);

/* Valid until the next call. Some are long. NULL for 0. */
const char *queue_name(uint32_t number);

/* These change the model alone. `at` is a place among its handles. */
void model_queue_add(struct queue_model *model, struct model_handle handle);
void model_queue_push(struct queue_model *model, size_t at, omshm_element element, size_t size);
bool model_queue_merge(struct queue_model *model, size_t a, size_t b);
void model_queue_destroy(struct queue_model *model, size_t at);
size_t model_queue_length(const struct queue_model *model, size_t at);

/* Removes the first element. */
void model_queue_pop(struct queue_model *model, size_t at);

/* Pushes or puts, as the queue's kind asks. */
int push_or_put(omshm *om, struct model_handle handle, omshm_element element, size_t size);

/* Pops or takes what the model has, and at width 1 has first. False if the queue is empty. */
bool both_pop_queue(omshm *om, struct queue_model *model, size_t at);

/* Whether the segment has the model's handles, names, merges and lengths. It changes nothing. */
bool outline_matches(omshm *om, const struct queue_model *model);

/* Pops all queues empty, and requires that the model then has just `lost` elements left. */
void require_drains(omshm *om, struct queue_model *model, size_t lost);

/* Destroys all queues, and requires that the segment is sound and that no memory has leaked. */
void require_no_queue_leak(omshm *om);

#endif
