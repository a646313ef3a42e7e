#include "list/repair.h"

#include "engine/recover.h"
#include "list/named/length.h"
#include "list/place.h"
#include "list/reclaim/ghosts.h"
#include "list/tree/transfer.h"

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
                   : omi_fail_repair(heir);
    if (intent_kind(intent) == INTENT_RECLAIM)
        return omi_reclaim_repair(heir->view, subject) ? OMSHM_OK : omi_fail_repair(heir);
    if (!view_has_index(heir->view, subject) || intent_kind(intent) > INTENT_NAMED_DELETE)
        return omi_fail_repair(heir);

    uint64_t position = LOAD(&positions_of(heir->view)[subject]);
    if (position_is_live(position) != is_insert(intent_kind(intent)))
        return OMSHM_OK;
    count_once(counter_for(slot, intent_kind(intent)), intent);
    if (position_state(position) == ITEM_DYING &&
        !view_has_group(heir->view, position_group(position)))
        return omi_fail_repair(heir);
    if (position_state(position) == ITEM_DYING)
        omi_ghost_admit(heir, subject);
    else if (position_state(position) != ITEM_GHOST)
        STORE(&item_cache(slot)->ready, LOAD(&slot->intent_cache));
    return OMSHM_OK;
}

/* Clears the slots that no position word points to, and frees the group if that empties it. */
static omi_status rebuild_group(struct writer *heir, uint32_t group)
{
    const struct view *view = heir->view;
    struct group *members = &groups_of(view)[group];
    if (!ring_has(heir, group))
        return OMSHM_OK;
    note_change(view, POOL_GROUPS, group);
    uint64_t mask = 0;
    uint32_t count = 0;
    for (unsigned slot = 0; slot < GROUP_SLOTS; slot++) {
        uint32_t label = LOAD(&members->labels[slot]);
        uint32_t index = LOAD(&members->indices[slot]);
        if (label == 0)
            continue;
        if (view_has_index(view, index) &&
            position_is_at(LOAD(&positions_of(view)[index]), group, label)) {
            mask |= UINT64_C(1) << slot;
            count++;
        } else {
            STORE(&members->labels[slot], 0);
        }
    }
    STORE(&members->occupancy,
          occupancy_make(mask, count, NO_HINT) | (LOAD(&members->occupancy) & GROUP_NAMED));
    STORE(&members->departed, UINT32_MAX); /* which labels were left is no longer known */
    return count == 0 && holds_parents(heir, group) ? omi_ring_unlink(heir, group) : OMSHM_OK;
}

/* The position words are final by now, and all that the list counts follows from them. */
static omi_status recount(struct writer *heir, uint32_t number)
{
    struct list *list = list_at(heir->view, number);
    STORE(&list->length, omi_named_length(heir->view, number));
    return is_ranked(list) ? omi_rank_repair(heir, list) : OMSHM_OK;
}

omi_status omi_list_repair(struct writer *heir)
{

    omi_status status = finish_intent(heir);
    if (status != OMSHM_OK)
        return status;
    STORE(&heir->slot->intent, 0);
    for (unsigned role = HOLD_NAMED; role <= HOLD_OTHER_NAMED && status == OMSHM_OK; role++)
        if (lock_is_held(heir, role))
            status = recount(heir, LOAD(&heir->slot->held[role]));
    for (unsigned role = HOLD_FIRST; role <= HOLD_TARGET && status == OMSHM_OK; role++)
        if (lock_is_held(heir, role))
            status = rebuild_group(heir, LOAD(&heir->slot->held[role]));
    return status;
}
