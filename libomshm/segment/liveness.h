/*
 * Who is attached and alive.
 *
 * Each attachment locks one byte of the object, at an offset given by its token. The lock belongs
 * to an open file description that only a mapping keeps open, and a forked child does not inherit
 * that mapping. So the kernel drops the lock exactly when the address space ends, by exit, kill or
 * exec, and therefore only after the last thread that could write to the segment has stopped.
 */
#ifndef OMSHM_SEGMENT_LIVENESS_H
#define OMSHM_SEGMENT_LIVENESS_H

#include "base/proc.h"
#include "segment/attachment.h"

static inline uint32_t token_pid(uint64_t token)
{
    return (uint32_t)token & ((1U << TOKEN_PID_BITS) - 1);
}

/* A token of this process that is dead from the start. */
static inline uint64_t token_ended(uint64_t token)
{
    return TOKEN_MARK | token_pid(token);
}

/* The caller holds the process mutex, so that no fork copies the descriptor. */
omi_status omi_token_take(omshm *om);

void omi_token_drop(omshm *om);

enum liveness {
    ALIVE,
    DEAD,
    LIVENESS_UNKNOWN /* the kernel could not be asked */
};

/* Asks after the token of a writing attachment. */
enum liveness omi_liveness(omshm *om, uint64_t token);

/* Call on storing the attachment's token where others will probe it, with a word beside that. */
void omi_note_pid_namespace(const omshm *om, word64 *origin);

/*
 * Like omi_liveness(), for a token with such a word. It costs more, and may tell of a death sooner.
 * With LIVENESS_UNKNOWN, *failure is the reason.
 */
enum liveness omi_liveness_closely(omshm *om, const word64 *origin, uint64_t token,
                                   omi_status *failure);

/* What the process of a token with such a word is doing. */
enum activity omi_activity(const omshm *om, const word64 *origin, uint64_t token);

/* Calls `found` with the token of every live attachment. */
omi_status omi_each_live_token(struct object *object, void (*found)(uint64_t token, void *context),
                               void *context);

/* ---- Leases (engine/visit.h). The caller of the first two holds the process mutex. ---- */

/* A lease as of the withdrawals so far. Its offset is 0 if it could not be had. */
struct lease omi_lease_take(omshm *om);
void omi_lease_drop(omshm *om, struct lease *lease);

bool omi_lease_is_current(const omshm *om, struct lease lease);

/* Whether any process has a lease from before so many withdrawals. In doubt, it has. */
bool omi_has_older_lease(omshm *om, uint64_t withdrawals);

#endif
