/* A plain binary heap, with the lowest element on top. */
#ifndef BENCH_BINARY_HEAP_H
#define BENCH_BINARY_HEAP_H

#include <omshm/queue.h>
#include <stdbool.h>

struct binary_heap {
    size_t count;
    omshm_element *elements; /* with room for all that it will hold */
};

static inline bool comes_before(omshm_element a, omshm_element b)
{
    __extension__ typedef unsigned __int128 wide;
    return ((wide)a.priority << 64 | a.value) < ((wide)b.priority << 64 | b.value);
}

void binary_heap_push(struct binary_heap *heap, omshm_element element);

/* It must not be empty. */
omshm_element binary_heap_pop(struct binary_heap *heap);

#endif
