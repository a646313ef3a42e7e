/*
 * The usual case of an insert, a delete, a move and a pop, and the batches built on them: the
 * groups' locks are free, and there is nothing to split, unlink or fetch. Anything else changes
 * nothing here and is left to the general code, which commits through the same functions.
 *
 * The parts lie in quick/. quick.c compiles them once for each kind of processor, and the first
 * omshm_open() chooses.
 */
#ifndef OMSHM_LIST_QUICK_QUICK_H
#define OMSHM_LIST_QUICK_QUICK_H

#include "base/status.h"

/* A batch's arrays have been checked for NULL, and its `done` points to a 0. */
struct quick_calls {
    const char *name;
    omi_status (*insert_after)(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item);
    omi_status (*insert_before)(omshm *om, omshm_item anchor, uint64_t value, omshm_item *item);
    omi_status (*remove)(omshm *om, omshm_item item);
    omi_status (*move_after)(omshm *om, omshm_item item, omshm_item anchor);
    omi_status (*move_before)(omshm *om, omshm_item item, omshm_item anchor);
    omi_status (*touch)(omshm *om, omshm_item item);
    omi_status (*pop_front)(omshm *om, int timeout_ms, omshm_entry *entry);
    omi_status (*insert_many)(omshm *om, const omshm_item *anchors, const uint64_t *values,
                              size_t n, omshm_item *items, size_t *done);
    omi_status (*delete_many)(omshm *om, const omshm_item *items, size_t n, size_t *done);
    omi_status (*move_many)(omshm *om, const omshm_item *items, const omshm_item *anchors, size_t n,
                            size_t *done);
    omi_status (*pop_many)(omshm *om, int timeout_ms, omshm_entry *entries, size_t max,
                           size_t *count);
    omi_status (*order_many)(omshm *om, const omshm_item *a, const omshm_item *b, size_t n,
                             int8_t *cmp, size_t *done);
};

extern const struct quick_calls omi_quick_portable, omi_quick_avx2, omi_quick_avx512;

#endif
