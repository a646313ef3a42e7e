#include "list/dispatch.h"

#include "base/atomics.h"
#include "base/error.h"
#include "list/quick.h"

#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

static const struct quick_calls *_Atomic chosen = &omi_quick_portable;

/* Relaxed: every table is constant, and all give the same results. */
#define QUICK (atomic_load_explicit(&chosen, memory_order_relaxed))

static void choose(void)
{
#if defined(__x86_64__) && !defined(OMSHM_PORTABLE)
    const char *limit = secure_getenv("OMSHM_VECTORS");
    __builtin_cpu_init();
    if ((limit != NULL && strcmp(limit, "portable") == 0) || !__builtin_cpu_supports("avx2") ||
        !__builtin_cpu_supports("bmi") || !__builtin_cpu_supports("bmi2"))
        return;
    /* VBMI2 marks the processors that do not slow their clocks for 512-bit instructions. */
    bool wide = (limit == NULL || strcmp(limit, "avx2") != 0) &&
                __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
                __builtin_cpu_supports("avx512vbmi2");
    chosen = wide ? &omi_quick_avx512 : &omi_quick_avx2;
#endif
}

void omi_dispatch_setup(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, choose);
}

const char *omshm_vectors(void)
{
    omi_dispatch_setup();
    return QUICK->name;
}

int omshm_insert_after(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item)
{
    return QUICK->insert_after(om, anchor, value, item);
}

int omshm_insert_before(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item)
{
    return QUICK->insert_before(om, anchor, value, item);
}

int omshm_delete(omshm *om, omshm_item item)
{
    return QUICK->remove(om, item);
}

int omshm_order_many(omshm *om, const omshm_item *a, const omshm_item *b, size_t n, int8_t *cmp,
                     size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (om == NULL || (n != 0 && (a == NULL || b == NULL || cmp == NULL)))
        return fail_null(om == NULL ? "om" : a == NULL ? "a" : b == NULL ? "b" : "cmp");
    return QUICK->order_many(om, a, b, n, cmp, done);
}

int omshm_insert_many(omshm *om, const omshm_item *anchors, const uint64_t *values, size_t n,
                      omshm_item *items, size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (om == NULL || (n != 0 && (anchors == NULL || values == NULL)))
        return fail_null(om == NULL ? "om" : anchors == NULL ? "anchors" : "values");
    return QUICK->insert_many(om, anchors, values, n, items, done);
}

int omshm_delete_many(omshm *om, const omshm_item *items, size_t n, size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (om == NULL || (n != 0 && items == NULL))
        return fail_null(om == NULL ? "om" : "items");
    return QUICK->delete_many(om, items, n, done);
}
