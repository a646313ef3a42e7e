/*
 * Ghosts: deleted items that wait in their groups for a grace period, in a queue of a slot. A ghost
 * is *ripe* once its stamp is below a horizon that omi_horizon_advance() has returned.
 */
#ifndef OMSHM_LIST_LIMBO_H
#define OMSHM_LIST_LIMBO_H

#include "base/error.h"
#include "list/arrays.h"

static inline uint32_t limbo_length(struct slot *slot)
{
    return chain_count(LOAD(&list_slot(slot)->limbo));
}

static inline omi_status fail_limbo(const struct writer *writer)
{
    return FAIL(OMSHM_ECORRUPT, segment_of(writer), "a chain of deleted items is damaged (I6)");
}

static inline uint32_t ghost_after(const struct view *view, uint32_t index)
{
    return pair_low(LOAD(&aux_of(view)[index]));
}

/* The last ghost's link means nothing until a journal makes the limbo longer or turns it. */
static inline void link_after(const struct view *view, uint64_t last, uint32_t index)
{
    STORE(&aux_of(view)[last], pair_make(index, pair_high(LOAD(&aux_of(view)[last]))));
}

/* Makes a dying item a ghost in the writer's limbo. The caller holds its group's lock. */
omi_status omi_limbo_admit(struct writer *writer, uint32_t index);

/*
 * The horizon at which the first ghost of a slot is ripe, or NEVER if it has none. For another's
 * slot this is a hint.
 */
uint64_t omi_limbo_due(const struct writer *writer, struct slot *slot);

/* Whether a ripe ghost that is not pinned is next in a slot's limbo. Likewise a hint. */
bool omi_limbo_has_ripe(const struct writer *writer, struct slot *slot, uint64_t horizon);

struct purge {
    uint64_t horizon;
    uint64_t budget; /* ghosts that may yet be tried, less the labels that refill nodes */
    uint64_t gratis; /* ghosts with this stamp or a later one do not count */
    uint64_t freed;
    uint32_t passed_over; /* since the last that was */
};

/*
 * An attempt, on a struct purge, to free or retire a few ripe ghosts of the writer's own limbo. It
 * waits for none: one that is pinned, or stays locked, goes to the back. NO_INDEX once there is
 * nothing more to be had.
 */
enum outcome omi_limbo_purge(struct writer *writer, void *argument);

#endif
