/*
 * What an attachment remembers of long stretches of ghosts, so that its walks cross each only once.
 *
 * A shortcut leads from one ghost to another, and says that no live item lies between them. That
 * stays true while both are ghosts and the earlier has not been before the front. An item arrives
 * only next to a live one, at the tail, at the front, or after the pinned item of a run, and no
 * shortcut is made over that. The table is private, needs no lock, and may forget anything.
 */
#ifndef OMSHM_LIST_SHORTCUTS_H
#define OMSHM_LIST_SHORTCUTS_H

#include "list/arrays.h"

#define NO_SHORTCUTS UINT64_MAX

/*
 * Shortcuts hold only under the edition that they were made in, which ends when the front moves
 * back. A legacy writer does not say so, but it takes a merge to do harm, so beside one each merge
 * ends the edition, and editions are odd. Load `front` first. The result may be NO_SHORTCUTS.
 */
uint64_t omi_shortcuts_edition(const struct view *view, uint32_t front);

struct shortcut_key {
    omshm_item ghost;
    bool forward;
    uint64_t edition;
};

/* The handle at the other end, or 0. */
omshm_item omi_shortcut_find(const omshm *om, struct shortcut_key key);

/* Does nothing if there is no memory for the table. */
void omi_shortcut_add(omshm *om, struct shortcut_key key, omshm_item end);

#endif
