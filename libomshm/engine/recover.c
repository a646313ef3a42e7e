#include "engine/recover.h"

#include "base/error.h"
#include "base/system.h"
#include "engine/epoch.h"
#include "engine/grow.h"
#include "engine/journal.h"
#include "engine/lock.h"
#include "engine/slots.h"
#include "engine/structure.h"
#include "engine/wait.h"
#include "segment/attachment.h"
#include "segment/liveness.h"

omi_status omi_fail_repair(const struct writer *heir)
{
    return FAIL(OMSHM_ECORRUPT, segment_of(heir),
                "the record of an unfinished update in slot %u is damaged (I10)", heir->owner - 1);
}

static omi_status repair(omshm *om, struct writer *heir)
{
    omi_locks_inherit(heir);
    for (unsigned i = 0; i < structure_count(om); i++)
        if (om->structures[i]->decide != NULL)
            om->structures[i]->decide(heir);
    if (!omi_journal_replay(heir))
        return omi_fail_repair(heir);
    if (lock_is_held(heir, HOLD_GROW))
        omi_growth_undo(om);
    for (unsigned i = structure_count(om); i-- > 0;) {
        const struct structure *structure = om->structures[i];
        omi_status status = structure->repair != NULL ? structure->repair(heir) : OMSHM_OK;
        if (status != OMSHM_OK)
            return status;
    }
    FETCH_ADD(&om->header->recoveries, 1);
    omi_lock_release(heir, heir->holding);
    RAISE(&heir->slot->turn, 1);
    return OMSHM_OK;
}

static omi_status take_over(omshm *om, struct slot *slot, uint64_t token)
{
    if (!omi_slot_adopt(om, slot, token))
        return OMSHM_OK;

    omi_status status = OMSHM_OK;
    bool was_in_turn = is_in_turn(slot);
    if (was_in_turn && (status = omi_view_refresh(om)) == OMSHM_OK) {
        struct writer heir = writer_for_slot(om, slot, view_enter(om));
        status = repair(om, &heir);
        view_leave();
    }
    if (status != OMSHM_OK) {
        STORE(&slot->owner, token); /* so that no one waits for this process to do it */
        return status;
    }
    omi_slot_leave(om, slot);
    bell_answer(slot);
    if (was_in_turn) /* it may have taken a poller's mark away, and got no further */
        wake_all_if_any(&om->header->pollers.queue);
    return OMSHM_OK;
}

/* No writer stands for the slot meanwhile, so the end of this thread would not give it up. */
omi_status omi_recover(omshm *om, struct slot *slot, uint64_t token)
{
    struct shield shield = omi_shield_up();
    omi_status status = take_over(om, slot, token);
    omi_shield_down(&shield);
    return status;
}

/* In doubt, alive. */
static bool has_ended(omshm *om, uint64_t token)
{
    return token != 0 && omi_liveness(om, token) == DEAD;
}

bool omi_recover_if_dead(omshm *om, struct slot *slot)
{
    if (slot == NULL)
        return false;
    uint64_t token = LOAD(&slot->owner);
    return has_ended(om, token) && omi_recover(om, slot, token) == OMSHM_OK;
}

static bool matters(const struct slot *slot, enum reaping which)
{
    if (which <= REAP_IDLE)
        return which == REAP_IDLE && !is_in_turn(slot);
    return is_in_turn(slot) || which == REAP_ALL ||
           (which == REAP_READERS && LOAD(&slot->epoch) != 0);
}

omi_status omi_reap(omshm *om, enum reaping which)
{
    uint64_t known_alive = om->token;
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        struct slot *slot = &om->slots[i];
        uint64_t token = LOAD(&slot->owner);
        if (token == 0 || token == known_alive || !matters(slot, which))
            continue;
        if (!has_ended(om, token)) {
            known_alive = token;
            continue;
        }
        omi_status status = omi_recover(om, slot, token);
        if (status != OMSHM_OK)
            return status;
    }
    return OMSHM_OK;
}

static struct slot *oldest_reader(const omshm *om, bool or_pinner)
{
    struct slot *oldest = NULL;
    uint64_t least = UINT64_MAX;
    struct active_slots active = active_slots_begin(om);
    for (struct slot *slot; (slot = active_slots_next(&active)) != NULL;) {
        uint64_t epoch = LOAD(&slot->epoch);
        if (epoch != 0 && epoch < least && (or_pinner || keeps_all(slot))) {
            oldest = slot;
            least = epoch;
        }
    }
    return oldest;
}

/* Sooner than has_ended() can tell: one that dumps core keeps its token for long. */
static bool recover_if_exiting(omshm *om, struct slot *slot)
{
    omi_status ignored;
    uint64_t token = slot != NULL ? LOAD(&slot->owner) : 0;
    return token != 0 && token != om->token &&
           omi_liveness_closely(om, &slot->origin, token, &ignored) == DEAD &&
           omi_recover(om, slot, token) == OMSHM_OK;
}

omi_status omi_reap_laggards(omshm *om, const struct slot *suspect)
{
    struct slot *reader = oldest_reader(om, false);
    if (recover_if_exiting(om, reader))
        return omi_reap(om, REAP_READERS);
    const struct slot *laggards[] = {reader, oldest_reader(om, true), suspect};
    for (size_t i = 0; i < 3; i++)
        if (laggards[i] != NULL && has_ended(om, LOAD(&laggards[i]->owner)))
            return omi_reap(om, REAP_READERS);
    return OMSHM_OK;
}

void omi_reap_some(omshm *om, uint32_t from)
{
    struct active_slots active = active_slots_begin(om);
    for (struct slot *slot; (slot = active_slots_next(&active)) != NULL;) {
        uint64_t token = LOAD(&slot->owner);
        if (slot < &om->slots[from] || token == 0 || token == om->token)
            continue;
        if (omi_liveness(om, token) != DEAD || omi_recover(om, slot, token) != OMSHM_OK)
            return;
    }
}
