/*
 * Ghosts: deleted items that wait in their groups for a grace period, in a queue of a slot. A ghost
 * is *ripe* once its stamp is below a horizon that omi_horizon_advance() has returned.
 */
#ifndef OMSHM_LIST_LIMBO_H
#define OMSHM_LIST_LIMBO_H

#include "engine/writer.h"
#include "list/layout.h"

static inline uint32_t limbo_length(struct slot *slot)
{
    return chain_count(LOAD(&list_slot(slot)->limbo));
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

/* An attempt to put the writer's whole limbo at the end of another slot's. */
enum outcome omi_limbo_give(struct writer *writer, void *slot);

struct haul {
    struct slot *from;
    uint64_t horizon;
    uint32_t count; /* at most; then as many as were taken */
};

/* An attempt, on a struct haul, to put the first ripe ghosts of another slot before its own. */
enum outcome omi_limbo_take(struct writer *writer, void *argument);

struct purge {
    uint64_t horizon;
    uint64_t budget; /* ghosts that may yet be tried */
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
