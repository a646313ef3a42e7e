/*
 * Repair after a dead process. Whoever finds a slot's owner dead takes the slot over, finishes or
 * undoes its one update under the locks that it still holds, and frees it. That takes no lock and
 * a bounded number of stores, and can itself be cut short and run again. The engine applies the
 * journal and frees the locks, and each structure does what lies between (structure.h).
 */
#ifndef OMSHM_ENGINE_RECOVER_H
#define OMSHM_ENGINE_RECOVER_H

#include "engine/writer.h"

/* `token` is the slot's owner, found dead. OMSHM_OK also if someone else got there first. */
omi_status omi_recover(omshm *om, struct slot *slot, uint64_t token);

/* Probes the owner of a slot, unless that is NULL. True if it was dead, and has been repaired. */
bool omi_recover_if_dead(omshm *om, struct slot *slot);

/* The same for the holder of the lock at which the writer's last attempt was BLOCKED. */
static inline bool recover_obstacle(const struct writer *writer)
{
    omshm *om = attachment_of(writer);
    return omi_recover_if_dead(om, slot_of_owner(om, writer->wait.obstacle.owner));
}

/* OMSHM_ECORRUPT, for a repair that finds an impossible intent or journal. */
omi_status omi_fail_repair(const struct writer *heir) __attribute__((cold));

enum reaping {
    REAP_NONE,
    REAP_IDLE,     /* those that need no repair */
    REAP_UPDATERS, /* those that died inside an update */
    REAP_READERS,  /* and those that died inside a read section */
    REAP_ALL
};

/* Probes the owners of such slots, and recovers the dead. */
omi_status omi_reap(omshm *om, enum reaping which);

/* As for REAP_READERS, but only if the oldest reader or `suspect` is dead. */
omi_status omi_reap_laggards(omshm *om, const struct slot *suspect);

/* Recovers the dead among the active slots from `from` on, and stops at the first living owner. */
void omi_reap_some(omshm *om, uint32_t from);

#endif
