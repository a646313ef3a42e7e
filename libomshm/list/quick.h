/*
 * The usual case of an insert and of a delete, and the batches built on them: one group, whose lock
 * is free, and nothing to split, unlink or fetch. Anything else changes nothing here and is left to
 * the general code, which makes the same stores in the same order.
 *
 * quick.c is compiled once for each kind of processor, and the first omshm_open() chooses.
 */
#ifndef OMSHM_LIST_QUICK_H
#define OMSHM_LIST_QUICK_H

#include "base/status.h"

/* A batch's arrays have been checked for NULL, and its `done` points to a 0. */
struct quick_calls {
    const char *name;
    omi_status (*insert_after)(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item);
    omi_status (*insert_before)(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item);
    omi_status (*remove)(omshm *om, omshm_item item);
    omi_status (*insert_many)(omshm *om, const omshm_item *anchors, const uint64_t *values,
                              size_t n, omshm_item *items, size_t *done);
    omi_status (*delete_many)(omshm *om, const omshm_item *items, size_t n, size_t *done);
    omi_status (*order_many)(omshm *om, const omshm_item *a, const omshm_item *b, size_t n,
                             int8_t *cmp, size_t *done);
};

extern const struct quick_calls omi_quick_portable, omi_quick_avx2, omi_quick_avx512;

#endif
