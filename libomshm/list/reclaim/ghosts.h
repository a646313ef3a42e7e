/*
 * Reusing the indices of deleted items.
 *
 * An item that is deleted during a read section stays in its group as a *ghost*. It is *ripe* once
 * its stamp is below a horizon that omi_horizon_advance() has returned. A ghost belongs to no
 * writer, so an idle or stopped one keeps none. Its group's ghost word notes it, and the map of
 * ghosts leads to that word.
 *
 * Ghosts are freed in *passes* over that map, of which anyone does a step now and then. A step
 * never sleeps, and passes over a group that is held. Whoever leaves a ghost behind lowers
 * `ghosts_due` to the horizon at which that is ripe, and no pass begins before then.
 */
#ifndef OMSHM_LIST_RECLAIM_GHOSTS_H
#define OMSHM_LIST_RECLAIM_GHOSTS_H

#include "list/arrays.h"

static inline word64 *ghost_words(const struct view *view)
{
    return view->regions[REGION_GHOSTS];
}

/* It takes no lock, and is exact while no call is under way. */
uint64_t omi_ghost_count(const omshm *om);

/* Makes a dying item a ghost. The caller holds its group, which is within the view. */
void omi_ghost_admit(struct writer *writer, uint32_t index);

/* Frees a ghost, ripe or not, whose group the caller holds. */
enum outcome omi_reclaim_ghost(struct writer *writer, uint32_t index, uint32_t group);

/* The same with what `journal` has, and without counting it, after place_prepare_leaving(). */
omi_status omi_ghost_free(struct writer *writer, uint32_t index, struct journal *journal);

/* For a transfer from one or two groups that may have ghosts, whose target is filled. */
void omi_ghosts_follow(const struct view *view, uint32_t first, uint32_t second, uint32_t target);

/* Repairs after a step that was at this bit of the map. False if there is no such bit. */
bool omi_reclaim_repair(const struct view *view, uint32_t bit);

/* Whether the group's ghost word has these slots, and the map leads to it unless it is 0 (I21). */
bool omi_ghosts_are_noted(const struct view *view, uint32_t group, uint64_t slots);

/* The rest is called outside a turn. */

#define RECLAIM_STEP 1024U /* ghosts that an update frees at most */
#define RECLAIM_ALL UINT64_MAX

/* One step, if any ghost is due. While it finds more, the writer's next updates come back. */
void omi_reclaim_step(struct writer *writer);

/* Ends the sections of the dead, and frees up to `budget` ripe ghosts. Forced, it heeds no hint. */
void omi_reclaim(struct writer *writer, uint64_t budget, bool is_forced);

/* The list's `shed` (engine/structure.h). */
bool omi_reclaim_shed(struct writer *writer);

/* Ends the writer's section, and takes a step. It may also free all that the section has kept. */
void omi_list_section_end(struct writer *writer, bool frees_all_it_kept);

#endif
