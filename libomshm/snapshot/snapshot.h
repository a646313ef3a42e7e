/*
 * Saving a segment and restoring one. Each structure has a *part* of the snapshot (format.h), and
 * the parts follow each other in the order of the structures.
 */
#ifndef OMSHM_SNAPSHOT_SNAPSHOT_H
#define OMSHM_SNAPSHOT_SNAPSHOT_H

#include "engine/draft.h"
#include "memory/bytes.h"
#include "snapshot/stream.h"

/*
 * A private copy of a segment as of one instant. Writers wait only while its words are copied as
 * they lie. A structure makes sense of them afterwards, and must expect damage.
 */
struct copy {
    struct view view; /* of the saved regions, as far as their pools have been handed out */
    uint64_t charged[POOL_LIMIT];
    uint64_t capacity, max_capacity, max_bytes;
    uint64_t marks;   /* for the snapshot's features */
    bool is_untimely; /* a structure is in the middle of a step that takes no turn */
    struct mapping memory;
};

/* The segment that a restore is to make. */
struct restore_plan {
    omshm_options given;  /* by the caller, with 0 where it has no wish */
    omshm_options chosen; /* starts as `given` with the defaults filled in */
    bool is_sparing; /* it takes only the memory that the snapshot needs, whatever the capacity */
    uint64_t elements[POOL_LIMIT];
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

/* Copies what these structures save; NULL ends the table. A failure leaves nothing to free. */
omi_status omi_copy_take(omshm *om, const struct structure *const *structures, struct copy *copy);

/* Keeps errno. */
void omi_copy_free(struct copy *copy);

/* Zeroed memory of the kind that a copy lies in, to free with omi_unmap(). */
omi_status omi_copy_allocate(const omshm *om, size_t bytes, struct mapping *memory);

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
