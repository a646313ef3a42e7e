/* Statistics, counters and the list of attachments. None of these takes a lock. */
#include "base/sized.h"
#include "engine/lock.h"
#include "engine/structure.h"
#include "segment/liveness.h"
#include "segment/space.h"

int omshm_stat(omshm *om, omshm_stats *stats)
{
    if (om == NULL || stats == NULL)
        return fail_null(om == NULL ? "om" : "stats");
    size_t size;
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK || (status = sized_size(stats, "OMSHM_STATS_INIT", &size)) != OMSHM_OK)
        return status;
    /* Without a newer view, only a dead writer's last update can be missed. */
    if (omi_view_refresh(om) == OMSHM_ECORRUPT)
        return OMSHM_ECORRUPT;
    omshm_stats ours;
    omi_stat(view_enter(om), &ours);
    view_leave();
    ours.size = size;
    ours.bytes = omi_space_used(om);
    ours.unlinked = size > offsetof(omshm_stats, unlinked) && omi_object_unlinked(&om->object);
    sized_fill(stats, size, &ours, sizeof ours);
    return OMSHM_OK;
}

int omshm_count(omshm *om, unsigned counter, uint64_t amount, uint64_t *total)
{
    omi_status status = resolve_alias(&om);
    if (status != OMSHM_OK)
        return status;
    if (counter >= OMSHM_COUNTERS)
        return FAIL(OMSHM_EINVAL, name_of(om), "there is no counter %u; they are 0 to %u", counter,
                    OMSHM_COUNTERS - 1);
    if (amount != 0 && !om->object.writable)
        return fail_read_only(om);
    word64 *word = &om->header->counters[counter];
    uint64_t before = amount != 0 ? FETCH_ADD(word, amount) : FENCED_LOAD(word);
    if (total != NULL)
        *total = before + amount;
    return OMSHM_OK;
}

/* ---- The attachments ---- */

struct listing {
    omshm *om;
    omshm_client *clients;
    size_t max, count;
    uint64_t listed[(SLOT_LIMIT + 63) / 64]; /* a bit for each slot whose owner has been */
};

static void add_slot(omshm *om, const struct slot *slot, omshm_client *client)
{
    client->locks |= omi_locks_shown(view_enter(om), slot);
    view_leave();
    client->state |= LOAD(&slot->epoch) != 0 ? OMSHM_CLIENT_READING : 0;
    client->state |= is_in_turn(slot) ? OMSHM_CLIENT_UPDATING : 0;
    client->threads++;
}

static void add_client(struct listing *listing, uint64_t token, uint32_t state)
{
    omshm *om = listing->om;
    omshm_client client = {.pid = token_pid(token), .state = state};
    client.state |= token == om->token ? OMSHM_CLIENT_SELF : 0;
    client.state |= token & TOKEN_READONLY ? OMSHM_CLIENT_READONLY : 0;
    for (unsigned i = 0; i < KEEPER_MARKS; i++)
        client.state |= LOAD(&om->header->keepers[i]) == token ? OMSHM_CLIENT_KEEPER : 0;
    const struct view *view = view_enter(om);
    for (unsigned i = 0; i < structure_count(om); i++)
        if (om->structures[i]->describe_client != NULL)
            om->structures[i]->describe_client(view, token, &client);
    view_leave();
    for (uint32_t i = 0, used = slots_used(om); i < used; i++) {
        if (LOAD(&om->slots[i].owner) != token)
            continue;
        listing->listed[i / 64] |= UINT64_C(1) << i % 64;
        add_slot(om, &om->slots[i], &client);
    }
    if (state == OMSHM_CLIENT_DEAD && client.threads == 0)
        return; /* it closed in the meantime */
    if (listing->count < listing->max)
        listing->clients[listing->count] = client;
    listing->count++;
}

static void add_live_client(uint64_t token, void *listing)
{
    add_client(listing, token, 0);
}

int omshm_clients(omshm *om, omshm_client *clients, size_t max, size_t *count)
{
    if (om == NULL || count == NULL || (clients == NULL && max != 0))
        return fail_null(om == NULL ? "om" : count == NULL ? "count" : "clients");
    *count = 0;
    omi_status status = resolve_alias(&om);
    struct listing listing = {om, clients, max, 0, {0}};
    if (status == OMSHM_OK && (status = omi_view_refresh(om)) == OMSHM_OK)
        status = omi_each_live_token(&om->object, add_live_client, &listing);
    if (status != OMSHM_OK)
        return status;
    for (uint32_t i = 0; i < slots_used(om); i++) {
        uint64_t token = LOAD(&om->slots[i].owner); /* which may have attached since */
        if (token != 0 && (listing.listed[i / 64] >> i % 64 & 1) == 0 &&
            omi_liveness(om, token) == DEAD)
            add_client(&listing, token, OMSHM_CLIENT_DEAD);
    }
    *count = listing.count;
    return OMSHM_OK;
}
