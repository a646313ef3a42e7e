/*
 * The queues' part of a snapshot, whose format is in docs/snapshots.md. A run's second word is
 *
 *   [ size of its name:32 ][ enum bond_kind:8 ][ enum queue_kind:8 ][ width:16 ]
 */
#ifndef OMSHM_QUEUES_SNAPSHOT_H
#define OMSHM_QUEUES_SNAPSHOT_H

#include "queues/layout.h"
#include "snapshot/snapshot.h"

struct saved_run {
    omshm_queue handle;
    unsigned width, kind, bond, name_size;
};

static inline uint64_t saved_run_pack(struct saved_run run)
{
    return pair_make(run.bond << 24 | run.kind << 16 | run.width, run.name_size);
}

static inline struct saved_run saved_run_unpack(omshm_entry unit)
{
    uint32_t low = pair_low(unit.value);
    return (struct saved_run){unit.item, low & 0xffff, low >> 16 & 0xff, low >> 24,
                              pair_high(unit.value)};
}

extern const struct snapshot_part omi_queues_part;

#endif
