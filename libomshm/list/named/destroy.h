/*
 * Destroying a named list. One journal *dooms* it, and takes its name away. Its items look live
 * until they are *swept*, a group in each turn. Meanwhile the era is odd, and so every reader asks
 * whether its item is doomed. The sweep is the destroyer's work, and anyone's once that has died.
 */
#ifndef OMSHM_LIST_NAMED_DESTROY_H
#define OMSHM_LIST_NAMED_DESTROY_H

#include "list/locks.h"

/* The doomed list after this one, the first after 0, and 0 after the last. It needs no lock. */
static inline uint32_t next_doomed(const struct view *view, uint32_t number)
{
    uint64_t word = LOAD(number != 0 ? serial_of(view, number) : &list_words(view)->doomed);
    return (number == 0 || is_doomed_serial(word)) && view_has(view, POOL_LISTS, (uint32_t)word)
               ? (uint32_t)word
               : 0;
}

/* Makes the era even if no list is doomed. The caller holds the lock of the names. */
void omi_settle_era(const struct view *view);

/* The `sweep` of struct structure: a step for a list whose destroyer has gone. */
bool omi_sweep_orphans(struct writer *writer, uint64_t cells, bool may_wait);

#endif
