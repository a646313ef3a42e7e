/* Statistics, and the list of attachments. Neither takes a lock or writes to the segment. */
#include "base/error.h"
#include "base/sized.h"
#include "engine/lock.h"
#include "segment/liveness.h"

/* 1 if the slot's update has committed but not yet raised its counter, as after a death. */
static uint64_t uncounted(const omshm *om, const struct slot *slot, enum intent_kind kind,
                          uint64_t counter)
{
    const struct view *view = view_newest(om);
    uint64_t intent = LOAD(&slot->intent);
    if (intent_kind(intent) != kind || !intent_uncounted(intent, counter) ||
        !view_has_index(view, pair_low(intent)))
        return 0;
    return position_is_live(LOAD(&view->positions[pair_low(intent)])) == (kind == INTENT_INSERT);
}

static void add_slots(const omshm *om, omshm_stats *stats)
{
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++) {
        const struct slot *slot = &om->slots[i];
        uint64_t deletes = LOAD(&slot->deletes);
        uint64_t inserts = LOAD(&slot->inserts);
        stats->deletes += deletes + uncounted(om, slot, INTENT_DELETE, deletes);
        stats->inserts += inserts + uncounted(om, slot, INTENT_INSERT, inserts);
        stats->label_writes += LOAD(&slot->label_writes);
        stats->deferred += chain_count(LOAD(&slot->limbo));
        stats->sets += LOAD(&slot->sets);
        stats->retired += LOAD(&slot->retired);
    }
    stats->label_writes += stats->inserts;
    /* While calls are under way the slots are seen at different times. */
    stats->items = min64(stats->inserts - min64(stats->deletes, stats->inserts), stats->capacity);
}

int omshm_stat(omshm *om, omshm_stats *stats)
{
    if (om == NULL || stats == NULL)
        return fail_null(om == NULL ? "om" : "stats");
    size_t size;
    struct extents extents;
    omi_status status = sized_size(stats, "OMSHM_STATS_INIT", &size);
    if (status == OMSHM_OK)
        status = omi_extents_read(&extents, om->header, name_of(om));
    if (status != OMSHM_OK)
        return status;
    omi_view_refresh(om); /* without it, only a dead writer's last update can be missed */
    const struct header *header = om->header;
    uint64_t unused = chain_count(LOAD(&header->spare)) + chain_count(LOAD(&header->resting));
    uint64_t made = LOAD(&header->fresh_group) - 1;
    omshm_stats ours = {
        .size = size,
        .capacity = LOAD(&header->capacity),
        .max_capacity = om->identity.max_capacity,
        .bytes = omi_segment_bytes(&om->identity, extents.rooms[extents.count - 1]),
        .resizes = LOAD(&header->resizes),
        .recoveries = LOAD(&header->recoveries),
        .groups = made - min64(unused, made),
        .splits = LOAD(&header->splits),
        .merges = LOAD(&header->merges),
        .rebalances = LOAD(&header->rebalances),
        .numa_policy = om->identity.numa_policy,
        .numa_node = om->identity.numa_node,
        .created_ms = om->identity.created_ms,
        .format = om->identity.format,
        /* The one system call, which a struct that ends before this field does without. */
        .unlinked = size > offsetof(omshm_stats, unlinked) && omi_object_unlinked(&om->object),
    };
    add_slots(om, &ours);
    memset(stats, 0, size);
    memcpy(stats, &ours, min64(size, sizeof ours));
    return OMSHM_OK;
}

struct listing {
    omshm *om;
    omshm_client *clients;
    size_t max, count;
    uint64_t unseen[SLOT_COUNT]; /* each slot's owner, until its attachment is listed */
};

static void add_slot(const omshm *om, const struct slot *slot, omshm_client *client)
{
    static const uint32_t bits[HOLD_ROLES] = {OMSHM_LOCK_GROUP, OMSHM_LOCK_GROUP, OMSHM_LOCK_GROUP,
                                              OMSHM_LOCK_LIST,  OMSHM_LOCK_POOL,  OMSHM_LOCK_GROW,
                                              OMSHM_LOCK_GATE};
    word32 *locks[HOLD_ROLES];
    uint32_t roles = omi_locks_of(om, view_enter(om), slot, locks);
    view_leave();
    for (unsigned role = 0; role < HOLD_ROLES; role++)
        client->locks |= roles >> role & 1 ? bits[role] : 0;
    client->state |= LOAD(&slot->epoch) != 0 ? OMSHM_CLIENT_READING : 0;
    client->state |= LOAD(&slot->turn) % 2 == 1 ? OMSHM_CLIENT_UPDATING : 0;
    client->threads++;
}

static void add_client(struct listing *listing, uint64_t token, uint32_t state)
{
    const omshm *om = listing->om;
    omshm_client client = {.pid = token_pid(token), .state = state};
    client.state |= token == om->token ? OMSHM_CLIENT_SELF : 0;
    client.state |= token & TOKEN_READONLY ? OMSHM_CLIENT_READONLY : 0;
    for (unsigned i = 0; i < KEEPER_MARKS; i++)
        client.state |= LOAD(&om->header->keepers[i]) == token ? OMSHM_CLIENT_KEEPER : 0;
    for (uint32_t i = 0; i < SLOT_COUNT; i++) {
        if (listing->unseen[i] != token)
            continue;
        listing->unseen[i] = 0;
        if (LOAD(&om->slots[i].owner) == token)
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
    struct listing listing = {om, clients, max, 0, {0}};
    uint32_t used = slots_used(om);
    for (uint32_t i = 0; i < used; i++)
        listing.unseen[i] = LOAD(&om->slots[i].owner);
    omi_status status = omi_view_refresh(om);
    if (status == OMSHM_OK)
        status = omi_list_live_tokens(om, add_live_client, &listing);
    if (status != OMSHM_OK)
        return status;
    for (uint32_t i = 0; i < used; i++)
        if (listing.unseen[i] != 0)
            add_client(&listing, listing.unseen[i], OMSHM_CLIENT_DEAD);
    *count = listing.count;
    return OMSHM_OK;
}
