/*
 * All that the engine knows of a structure. An attachment has a table of these, which api/ gives
 * it. No usual call goes through the table: a structure calls the engine directly.
 */
#ifndef OMSHM_ENGINE_STRUCTURE_H
#define OMSHM_ENGINE_STRUCTURE_H

#include "engine/writer.h"

#define MOST_STRUCTURES 8U

struct snapshot_part;

struct structure {
    /* By number. The numbers are stored, and no two structures share one. */
    struct region_plan regions[REGION_TABLE];

    /* Makes it empty, in a new segment of zeros that no one else can see. */
    void (*create)(const struct view *view);

    /*
     * Repairs after the dead owner of the heir's slot, whose journal has been applied. It calls
     * omi_lock_inherit() for each of its locks that the dead one may hold, finishes or undoes an
     * intent of its own kinds, and clears that intent. It takes no lock, and may be cut short and
     * run again.
     *
     * Structures are repaired last to first, so the first may refuse any intent that is left.
     */
    omi_status (*repair)(struct writer *heir);

    /* Verifies its invariants, as a quiescent_function does (quiesce.h). */
    omi_status (*check)(const struct view *view);

    const struct snapshot_part *snapshot; /* see snapshot/part.h */
};

/* Prepares an attachment or a draft for these structures. It can be closed after a failure. */
omi_status omi_attachment_init(omshm *om, const char *name, unsigned flags,
                               const struct structure *const *structures);

static inline unsigned structure_count(const omshm *om)
{
    unsigned count = 0;
    while (om->structures[count] != NULL)
        count++;
    return count;
}

#endif
