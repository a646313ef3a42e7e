/*
 * Making shortcuts over a stretch of ghosts. A scout goes in short hops, each a pass of its own, so
 * a writer can undo one hop at most. It leaves a shortcut from the first ghost to the last, and a
 * chain of shorter ones for when either of those is freed.
 */
#ifndef OMSHM_LIST_SCOUT_H
#define OMSHM_LIST_SCOUT_H

#include "list/arrays.h"

/* Goes from `ghost` to the next live item. Call inside view_enter(). It may give up anywhere. */
void omi_scout(const struct view *view, omshm_item ghost, bool forward);

#endif
