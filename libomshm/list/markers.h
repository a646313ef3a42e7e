/*
 * The place of a cursor. It is a *marker*: a ghost that stays until its owner removes it, and that
 * its owner moves along. All markers form a chain under the lock of the names, by which those of
 * the dead are found.
 */
#ifndef OMSHM_LIST_MARKERS_H
#define OMSHM_LIST_MARKERS_H

#include "list/place.h"

struct marking {
    struct list_id list; /* that OMSHM_HEAD means */
    omshm_item after;
    uint64_t position; /* unless 0, the item must still be as a walk has seen it, */
    uint64_t era;      /* in this era */
    omshm_item marker; /* to move there; or 0 for a new one, which this then names */
};

/* OMSHM_ECHANGED, without a message, if the item has stirred. */
omi_status omi_mark(omshm *om, struct marking *marking);

/* Does nothing if the marker has gone. If it fails, the marker goes with its attachment. */
void omi_unmark(omshm *om, omshm_item marker);

/* The caller holds the marker's group. */
enum outcome omi_marker_remove(struct writer *writer, uint32_t index);

/* Removes the markers of the dead, outside a turn, and says if there were any. It never sleeps. */
bool omi_markers_reap(struct writer *writer);

/* Verifies that the chain has exactly these markers (I24). */
omi_status omi_markers_check(const struct view *view, struct tally markers);

#endif
