/*
 * A priority queue, as `omshm-bench hold` drives it. A peer is a shared object that defines
 * `const struct contender omshm_bench_contender`, with C linkage. It is for threads of one process.
 */
#ifndef BENCH_CONTENDER_H
#define BENCH_CONTENDER_H

#include <omshm/queue.h>
#include <stdbool.h>

struct contender {
    const char *name;
    void *(*create)(uint64_t elements, unsigned width);

    /* Each thread calls these around its calls, and passes on what the first returns; or NULL. */
    void *(*enter)(void *queue);
    void (*leave)(void *entered);

    void (*push)(void *queue, omshm_element element);
    bool (*pop)(void *queue, omshm_element *element); /* false if it has found none */
};

/* A binary heap under a robust mutex, which forked processes share. */
extern const struct contender locked_heap;

#endif
