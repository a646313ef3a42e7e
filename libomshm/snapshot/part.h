/*
 * A structure's part of a snapshot. Each part is a header and blocks of records (format.h), and the
 * parts follow each other in the order of the structures.
 */
#ifndef OMSHM_SNAPSHOT_PART_H
#define OMSHM_SNAPSHOT_PART_H

#include "engine/draft.h"
#include "snapshot/copy.h"
#include "snapshot/stream.h"

/* The segment that a restore is to make. */
struct restore_plan {
    omshm_options given;  /* by the caller, with 0 where it has no wish */
    omshm_options chosen; /* starts as `given` with the defaults filled in */
    struct draft_needs needs;
};

struct snapshot_part {
    /*
     * Sets in `copy` how many leading elements of each of its regions `save` needs. False if it
     * finds the segment damaged. It runs once for an estimate and again while no update is under
     * way, and must be brief: a read-only attachment needs a quiet moment for this and the copying.
     */
    bool (*measure)(const struct view *view, struct copy *copy);

    /* Writes the part from a copy of those elements, while the segment's writers carry on. */
    omi_status (*save)(const struct copy *copy, struct snapshot_writer *writer);

    /* Reads all the part's records, refuses impossible ones, and fits the plan to them. */
    omi_status (*verify)(struct snapshot_reader *reader, struct restore_plan *plan);

    /* Reads them again, trusting them no more than before, into its empty structure in a draft. */
    omi_status (*restore)(struct snapshot_reader *reader, const struct view *view);

    /* Instead of those three, for a structure that has only marks among the header's features. */
    void (*restore_marks)(const struct view *view, uint64_t features);
};

#endif
