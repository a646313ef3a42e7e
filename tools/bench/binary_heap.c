#include "binary_heap.h"

#include "contender.h"
#include "guards.h"
#include "workers.h"

static void rise(omshm_element *elements, size_t hole, omshm_element element)
{
    for (; hole > 0 && comes_before(element, elements[(hole - 1) / 2]); hole = (hole - 1) / 2)
        elements[hole] = elements[(hole - 1) / 2];
    elements[hole] = element;
}

void binary_heap_push(struct binary_heap *heap, omshm_element element)
{
    rise(heap->elements, heap->count++, element);
}

/* The hole sinks to a leaf and the last element rises from there, which halves the comparisons. */
omshm_element binary_heap_pop(struct binary_heap *heap)
{
    omshm_element *elements = heap->elements;
    omshm_element top = elements[0];
    size_t count = --heap->count;
    size_t hole = 0;
    for (size_t child = 1; child < count; hole = child, child = 2 * child + 1) {
        __builtin_prefetch(&elements[4 * child + 3 < count ? 4 * child + 3 : 0]);
        child += comes_before(elements[child + 1], elements[child]);
        elements[hole] = elements[child];
    }
    rise(elements, hole, elements[count]);
    return top;
}

struct locked {
    pthread_mutex_t mutex;
    struct binary_heap heap;
};

static void *create(uint64_t elements, unsigned width)
{
    (void)width;
    struct locked *locked = shared_array(1, sizeof *locked);
    locked->heap.elements = shared_array(elements, sizeof(omshm_element));
    make_robust(&locked->mutex);
    return locked;
}

static void push(void *queue, omshm_element element)
{
    struct locked *locked = queue;
    lock_robustly(&locked->mutex);
    binary_heap_push(&locked->heap, element);
    pthread_mutex_unlock(&locked->mutex);
}

static bool pop(void *queue, omshm_element *element)
{
    struct locked *locked = queue;
    lock_robustly(&locked->mutex);
    bool has_one = locked->heap.count != 0;
    if (has_one)
        *element = binary_heap_pop(&locked->heap);
    pthread_mutex_unlock(&locked->mutex);
    return has_one;
}

const struct contender locked_heap = {"heap under a robust mutex", create, NULL, NULL, push, pop};
