/* The workloads of `omshm-bench everyday`. They call a library through a table, so any release. */
#ifndef BENCH_EVERYDAY_H
#define BENCH_EVERYDAY_H

#include <omshm/combine.h>
#include <omshm/queue.h>
#include <stdbool.h>

/* clang-format off */
#define EACH_CALL(X) \
    X(open) X(close) X(insert_after) X(insert_before) X(delete) X(move_before) X(move_many) X(set) \
    X(pop_front) X(pop_many) X(order) X(next) X(scan) X(read_lock) X(read_unlock) X(put) X(lookup) \
    X(take) X(queue_open) X(queue_push) X(queue_pop) X(queue_put) X(queue_take) X(combine)
/* clang-format on */

#define POINTER_TO(name) __typeof__(omshm_##name) *omshm_##name;

struct library {
    EACH_CALL(POINTER_TO)
};

/* A segment, and `count` calls to make on it. */
struct workload {
    struct library library;
    omshm *om;
    size_t count;
    omshm_item *items;  /* by value */
    omshm_item *chosen; /* drawn from those */
    omshm_queue queue;
};

#define ALL_ITEMS SIZE_MAX

struct experiment {
    const char *name;
    void (*fill)(struct workload *workload, size_t items);
    size_t items; /* at the start */
    void (*run)(struct workload workload);
    unsigned features;
    bool is_full; /* the items are all that max_capacity allows */
};

/* The last has no name. */
extern const struct experiment everyday_experiments[];

#endif
