/* Ways for forked processes to share a sequential structure. */
#ifndef BENCH_GUARDS_H
#define BENCH_GUARDS_H

#include <omshm/combine.h>
#include <pthread.h>
#include <stdbool.h>

/* Flat combining is omshm_combine() with every request as an update. */
enum guard { BY_MUTEX, BY_RWLOCK, BY_FLAT_COMBINING, BY_PARALLEL_COMBINING, GUARDS };

struct guarded {
    omshm_apply *apply;
    void *structure;
    size_t request_bytes;
    pthread_mutex_t *mutex;
    pthread_rwlock_t *rwlock;
};

/* Call these two before the workers start. */
void make_robust(pthread_mutex_t *mutex);
struct guarded guard(omshm_apply *apply, void *structure, size_t request_bytes);

void lock_robustly(pthread_mutex_t *mutex);

void guarded_call(const struct guarded *guarded, enum guard by, omshm *om, void *request,
                  bool is_read);

#endif
