/*
 * Saving a segment and restoring one. Each structure has a *part* of the snapshot (format.h), and
 * the parts follow each other in the order of the structures.
 */
#ifndef OMSHM_SNAPSHOT_SNAPSHOT_H
#define OMSHM_SNAPSHOT_SNAPSHOT_H

#include "engine/draft.h"
#include "memory/bytes.h"
#include "snapshot/copy.h"
#include "snapshot/stream.h"

/* The segment that a restore is to make. */
struct restore_plan {
    omshm_options given;  /* by the caller, with 0 where it has no wish */
    omshm_options chosen; /* starts as `given` with the defaults filled in */
    uint64_t reserved;    /* the capacity that is to have its memory at once */
    uint64_t elements[POOL_LIMIT];
    bool is_sparse; /* most of those will be free */
};

/* Any of these may be NULL, but `save`, `verify` and `restore` only together. */
struct snapshot_part {
    /* Adds to a copy what lies outside the saved regions, while no update is under way. */
    void (*note)(const struct view *view, struct copy *copy);

    /* Writes the part from a copy, while the segment's writers carry on. */
    omi_status (*save)(const struct copy *copy, struct snapshot_writer *writer);

    /* Reads all the part's units, refuses impossible ones, and fits the plan to them. */
    omi_status (*verify)(struct snapshot_reader *reader, struct restore_plan *plan);

    /* Reads them again, trusting them no more than before, into its empty structure in a draft. */
    omi_status (*restore)(struct snapshot_reader *reader, const struct view *view);

    /* For a structure that has marks among the header's features. */
    void (*restore_marks)(const struct view *view, uint64_t features);
};

/* ---- Saving ---- */

/* Writes a copy of all the segment's structures. */
omi_status omi_copy_save(const struct copy *copy, int fd);

/* Writes so many bytes of a chain of cells. False if that strays. */
bool omi_write_chain(struct snapshot_writer *writer, struct cursor *cursor, uint64_t size);

/* ---- Restoring ---- */

#define SNAPSHOTS_SHAPE UINT64_MAX

/*
 * Makes a draft from a snapshot, which says which of the `known` structures it gets. The draft has
 * only its name. `shape` may be SNAPSHOTS_SHAPE.
 */
omi_status omi_restore(omshm *draft, int fd, const struct structure *const *known, uint64_t shape,
                       struct restore_plan *plan);

/* Chooses max_bytes, given the snapshot's, once the plan has the cells of the parts so far. */
omi_status omi_plan_max_bytes(const struct snapshot_reader *reader, struct restore_plan *plan,
                              uint64_t saved);

#endif
