#include "engine/recover.h"

#include "base/error.h"
#include "engine/epoch.h"
#include "engine/journal.h"
#include "engine/lock.h"
#include "engine/structure.h"
#include "segment/liveness.h"

omi_status omi_fail_repair(const struct writer *heir)
{
    return FAIL(OMSHM_ECORRUPT, segment_of(heir),
                "the record of an unfinished update in slot %u is damaged (I10)", heir->owner - 1);
}

static omi_status repair(omshm *om, struct writer *heir)
{
    omi_inherit_engine_locks(heir);
    if (!omi_journal_replay(heir))
        return omi_fail_repair(heir);
    for (unsigned i = structure_count(om); i-- > 0;) {
        omi_status status = om->structures[i]->repair(heir);
        if (status != OMSHM_OK)
            return status;
    }
    FETCH_ADD(&om->header->recoveries, 1);
    omi_lock_release(heir, heir->holding);
    RAISE(&heir->slot->turn, 1);
    return OMSHM_OK;
}

omi_status omi_recover(omshm *om, struct slot *slot, uint64_t token)
{
    if (!COMPARE_AND_SWAP(&slot->owner, &token, om->token))
        return OMSHM_OK;
    omi_note_pid_namespace(om, slot);
    omi_status status = OMSHM_OK;
    if (LOAD(&slot->turn) % 2 == 1 && (status = omi_view_refresh(om)) == OMSHM_OK) {
        struct writer heir = writer_for_slot(om, slot, view_enter(om));
        status = repair(om, &heir);
        view_leave();
    }
    if (status != OMSHM_OK) {
        STORE(&slot->owner, token); /* so that no one waits for this process to do it */
        return status;
    }
    STORE(&slot->epoch, 0);
    STORE(&slot->owner, 0); /* its chains stay, for the next owner or a shortage */
    omi_horizon_advance(om);
    return OMSHM_OK;
}

omi_status omi_reap(omshm *om, enum reaping which)
{
    uint64_t known_alive = om->token;
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        struct slot *slot = &om->slots[i];
        uint64_t token = LOAD(&slot->owner);
        bool matters = which == REAP_ALL || LOAD(&slot->turn) % 2 == 1 ||
                       (which == REAP_READERS && LOAD(&slot->epoch) != 0);
        if (token == 0 || token == known_alive || !matters)
            continue;
        if (omi_liveness(om, token) != DEAD) { /* in doubt, alive */
            known_alive = token;
            continue;
        }
        omi_status status = omi_recover(om, slot, token);
        if (status != OMSHM_OK)
            return status;
    }
    return OMSHM_OK;
}
