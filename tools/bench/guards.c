#include "guards.h"

#include "trial.h"
#include "workers.h"

void make_robust(pthread_mutex_t *mutex)
{
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(mutex, &attributes);
}

struct guarded guard(omshm_apply *apply, void *structure, size_t request_bytes)
{
    pthread_mutex_t *mutex = shared_array(1, sizeof(pthread_mutex_t));
    make_robust(mutex);
    pthread_rwlock_t *rwlock = shared_array(1, sizeof(pthread_rwlock_t));
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_rwlock_init(rwlock, &attributes);
    return (struct guarded){apply, structure, request_bytes, mutex, rwlock};
}

void lock_robustly(pthread_mutex_t *mutex)
{
    if (pthread_mutex_lock(mutex) != 0)
        die("a worker has died under the mutex");
}

void guarded_call(const struct guarded *guarded, enum guard by, omshm *om, void *request,
                  bool is_read)
{
    if (by == BY_MUTEX) {
        lock_robustly(guarded->mutex);
        guarded->apply(guarded->structure, request);
        pthread_mutex_unlock(guarded->mutex);
    } else if (by == BY_RWLOCK) {
        (is_read ? pthread_rwlock_rdlock : pthread_rwlock_wrlock)(guarded->rwlock);
        guarded->apply(guarded->structure, request);
        pthread_rwlock_unlock(guarded->rwlock);
    } else {
        expect(omshm_combine(om, guarded->apply, guarded->structure, request,
                             guarded->request_bytes,
                             is_read && by == BY_PARALLEL_COMBINING ? OMSHM_COMBINE_READ : 0));
    }
}
