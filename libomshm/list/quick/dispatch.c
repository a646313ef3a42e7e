#include "base/atomics.h"
#include "base/error.h"
#include "list/list.h"
#include "list/quick/quick.h"
#include "segment/attachment.h"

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

int omshm_move_after(omshm *om, omshm_item item, omshm_item anchor)
{
    return QUICK->move_after(om, item, anchor);
}

int omshm_move_before(omshm *om, omshm_item item, omshm_item anchor)
{
    return QUICK->move_before(om, item, anchor);
}

omi_status omi_touch(omshm *om, omshm_item item)
{
    return QUICK->touch(om, item);
}

int omshm_pop_front(omshm *om, int timeout_ms, omshm_entry *entry)
{
    return QUICK->pop_front(om, timeout_ms, entry);
}

int omshm_order_many(omshm *om, const omshm_item *a, const omshm_item *b, size_t n, int8_t *cmp,
                     size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (om == NULL || (n != 0 && (a == NULL || b == NULL || cmp == NULL)))
        return fail_null(om == NULL ? "om" : a == NULL ? "a" : b == NULL ? "b" : "cmp");
    omi_status status = resolve_alias(&om);
    return status == OMSHM_OK ? QUICK->order_many(om, a, b, n, cmp, done) : status;
}

int omshm_insert_many(omshm *om, const omshm_item *anchors, const uint64_t *values, size_t n,
                      omshm_item *items, size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (om == NULL || (n != 0 && (anchors == NULL || values == NULL)))
        return fail_null(om == NULL ? "om" : anchors == NULL ? "anchors" : "values");
    omi_status status = resolve_alias(&(omshm *){om});
    return status == OMSHM_OK ? QUICK->insert_many(om, anchors, values, n, items, done) : status;
}

int omshm_delete_many(omshm *om, const omshm_item *items, size_t n, size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (om == NULL || (n != 0 && items == NULL))
        return fail_null(om == NULL ? "om" : "items");
    omi_status status = resolve_alias(&om);
    return status == OMSHM_OK ? QUICK->delete_many(om, items, n, done) : status;
}

int omshm_move_many(omshm *om, const omshm_item *items, const omshm_item *anchors, size_t n,
                    size_t *done)
{
    size_t ignored;
    done = batch_begin(done, &ignored);
    if (om == NULL || (n != 0 && (items == NULL || anchors == NULL)))
        return fail_null(om == NULL ? "om" : items == NULL ? "items" : "anchors");
    omi_status status = resolve_alias(&(omshm *){om});
    return status == OMSHM_OK ? QUICK->move_many(om, items, anchors, n, done) : status;
}

int omshm_pop_many(omshm *om, int timeout_ms, omshm_entry *entries, size_t max, size_t *count)
{
    if (count != NULL)
        *count = 0;
    if (om == NULL || entries == NULL || count == NULL)
        return fail_null(om == NULL ? "om" : entries == NULL ? "entries" : "count");
    if (max == 0)
        return FAIL(OMSHM_EINVAL, name_of(om), "there must be room for at least one entry");
    return QUICK->pop_many(om, timeout_ms, entries, max, count);
}
