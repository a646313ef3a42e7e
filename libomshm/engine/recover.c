#include "engine/recover.h"

#include "engine/epoch.h"
#include "list/limbo.h"
#include "list/transfer.h"
#include "segment/liveness.h"

static omi_status fail_slot(const struct writer *heir)
{
    return FAIL(OMSHM_ECORRUPT, segment_of(heir),
                "the record of an unfinished update in slot %u is damaged (I10)", heir->owner - 1);
}

static void count_once(word64 *counter, uint64_t intent)
{
    if (intent_uncounted(intent, LOAD(counter)))
        RAISE(counter, 1);
}

/* The position word tells whether the update committed: no one else could change it meanwhile. */
static omi_status finish_intent(struct writer *heir)
{
    struct slot *slot = heir->slot;
    uint64_t intent = LOAD(&slot->intent);
    uint32_t subject = pair_low(intent);
    if (intent == 0)
        return OMSHM_OK;
    if (intent_kind(intent) == INTENT_TRANSFER)
        return view_has_group(heir->view, subject) && omi_transfer_migrate(heir, subject)
                   ? OMSHM_OK
                   : fail_slot(heir);
    if (!view_has_index(heir->view, subject) || intent_kind(intent) > INTENT_TRANSFER)
        return fail_slot(heir);

    uint64_t position = LOAD(&heir->view->positions[subject]);
    bool inserting = intent_kind(intent) == INTENT_INSERT;
    if (position_is_live(position) != inserting)
        return OMSHM_OK;
    count_once(inserting ? &slot->inserts : &slot->deletes, intent);
    if (position_state(position) == ITEM_DYING)
        return omi_limbo_admit(heir, subject);
    if (position_state(position) != ITEM_GHOST)
        STORE(&slot->cache, LOAD(&slot->intent_cache));
    return OMSHM_OK;
}

/* Clears the slots that no position word points to, and frees the group if that empties it. */
static omi_status rebuild_group(struct writer *heir, uint32_t group)
{
    const struct view *view = heir->view;
    struct group *members = &view->groups[group];
    if (!ring_has(heir, group))
        return OMSHM_OK;
    uint64_t mask = 0;
    uint32_t count = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&members->labels[slot]);
        uint32_t index = LOAD(&members->indices[slot]);
        if (label == 0)
            continue;
        if (view_has_index(view, index) &&
            position_is_at(LOAD(&view->positions[index]), group, label)) {
            mask |= UINT64_C(1) << slot;
            count++;
        } else {
            STORE(&members->labels[slot], 0);
        }
    }
    STORE(&members->occupancy, occupancy_make(mask, count, NO_HINT));
    STORE(&members->departed, UINT32_MAX); /* which labels were left is no longer known */
    return count == 0 && lock_is_held(heir, HOLD_LIST) ? omi_ring_unlink(heir, group) : OMSHM_OK;
}

static omi_status repair(omshm *om, struct writer *heir)
{
    heir->holding = omi_locks_of(om, heir->view, heir->slot, heir->locks);
    if (!omi_journal_replay(heir))
        return fail_slot(heir);
    omi_status status = finish_intent(heir);
    if (status != OMSHM_OK)
        return status;
    STORE(&heir->slot->intent, 0);
    for (enum lock_role role = HOLD_FIRST; role < HOLD_GROUPS && status == OMSHM_OK; role++)
        if (lock_is_held(heir, role))
            status = rebuild_group(heir, LOAD(&heir->slot->held[role]));
    if (status != OMSHM_OK)
        return status;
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
        struct writer heir = {.om = om,
                              .header = om->header,
                              .slot = slot,
                              .view = view_enter(om),
                              .owner = (uint32_t)(slot - om->slots) + 1};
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
