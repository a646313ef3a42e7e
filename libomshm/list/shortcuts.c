#include "list/shortcuts.h"

#include "engine/epoch.h"
#include "engine/lock.h"
#include "list/handle.h"
#include "list/walk.h"
#include "segment/attachment.h"

#include <stdlib.h>

#define FEWEST_BITS THRESHOLD(10U, 2U)
#define MOST_BITS 16U

static struct shortcut_table *table_of(omshm *om)
{
    void *table = LOAD(&om->hints);
    if (table != NULL)
        return table;
    struct shortcut_table *made = calloc(1, sizeof *made + (sizeof(struct shortcut) << MOST_BITS));
    if (made != NULL)
        made->bits = FEWEST_BITS;
    if (atomic_compare_exchange_strong(&om->hints, &table, made))
        return made;
    free(made);
    return table;
}

/* What the smaller table had is then mostly out of reach, and is learned again. */
static void count_eviction(struct shortcut_table *table)
{
    uint32_t bits = table->bits;
    if (bits < MOST_BITS && ++table->evictions > 1U << bits >> 4) {
        table->evictions = 0;
        table->bits = (uint32_t)min64(bits + 2, MOST_BITS);
    }
}

/* Does nothing if there is no memory for the table. */
static void shortcut_add(const struct view *view, uint64_t key, uint64_t edition, uint64_t end)
{
    struct shortcut_table *table = table_of(view->om);
    if (table == NULL)
        return;
    struct shortcut *entry = shortcut_entry(table, key);
    struct seen_item other;

    if (find_ghost(view, LOAD(&entry->end), &other) && shortcut_find(view->om, key, edition) == 0) {
        if ((end & SHORTCUT_SPARE) == 0)
            count_eviction(table);
        else if (scramble(key) % 4 != 0)
            return;
    }
    atomic_store_explicit(&entry->end, end, memory_order_relaxed);

    atomic_store_explicit(&entry->seal, shortcut_seal(key, edition, end), memory_order_relaxed);
}

/* ---- Scouts ---- */

#define SHORTEST_HOP 2U /* ghosts, counting the one that it starts at */
#define FIRST_HOP THRESHOLD(32U, 3U)
#define LONGEST_HOP THRESHOLD(256U, 8U)
#define WAYPOINTS THRESHOLD(128U, 4U)

/* Ghosts with no live item among them, nor any to come. */
struct route {
    const struct view *view;
    bool forward;
    uint64_t edition;
    omshm_item end;
    uint64_t hops, stride; /* the start of every stride-th hop is a waypoint */
    unsigned count;
    omshm_item waypoints[WAYPOINTS];
};

static void route_begin(struct route *route, omshm_item ghost)
{
    route->end = ghost;
    route->hops = route->count = 0;
    route->stride = 1;
}

static void route_extend(struct route *route, omshm_item ghost)
{
    if (route->hops++ % route->stride == 0)
        route->waypoints[route->count++] = route->end;
    route->end = ghost;
    if (route->count < WAYPOINTS)
        return;
    route->count /= 2;
    route->stride *= 2;
    for (size_t i = 0; i < route->count; i++)
        route->waypoints[i] = route->waypoints[2 * i];
}

static void route_publish(const struct route *route)
{
    for (unsigned i = 0; i < route->count; i++) {
        omshm_item next = i + 1 < route->count ? route->waypoints[i + 1] : route->end;
        shortcut_add(route->view, shortcut_key(route->waypoints[i], route->forward), route->edition,
                     i == 0 ? route->end : next | SHORTCUT_SPARE);
    }
}

enum hop {
    HOP_CLEAR,

    HOP_UNSURE, /* it met a writer, or a pin */
    HOP_BARRED  /* further hops are in vain */
};

static bool trail_has(const struct pass *pass, uint32_t group)
{
    for (size_t i = 0; i < pass->length; i++)
        if (pass->trail[i].group == group)
            return true;
    return false;
}

/* A run pins its item while that is live, so a ghost that is not pinned by now never will be. */
static bool has_pinned_ghost(const struct pass *pass)
{
    const struct view *view = pass->view;
    struct active_slots active = active_slots_begin(view->om);
    for (const struct slot *slot; (slot = active_slots_next(&active)) != NULL;) {
        uint32_t pin = LOAD(&slot->pin);
        uint64_t position = view_has_index(view, pin) ? LOAD(&positions_of(view)[pin]) : 0;
        if (position_state(position) == ITEM_GHOST && trail_has(pass, position_group(position)))
            return true;
    }
    return false;
}

/* A run that has gone on and moved its pin meanwhile has changed a lock word. */
static enum hop hop_from(struct pass *pass, const struct route *route)
{
    pass->era = LOAD(pass->view->era);
    pass->stretch->wanted = 1;
    pass->first_ghost = 0;
    struct seen_item start;
    if (!find_ghost(pass->view, route->end, &start))
        return HOP_BARRED;
    pass->stretch->start = start.item;
    pass->position = start.position;
    if (omi_pass_collect(pass) != OMSHM_OK || pass->strayed || pass->first_ghost != route->end ||
        pass->last_ghost == route->end || pass->edition != route->edition)
        return HOP_BARRED;
    return pass->met_lock || has_pinned_ghost(pass) || !omi_pass_is_unchanged(pass) ? HOP_UNSURE
                                                                                    : HOP_CLEAR;
}

void omi_scout(const struct view *view, const struct list *list, omshm_item ghost, bool forward)
{
    struct route route;
    route.view = view;

    route.forward = forward;
    route.edition = shortcuts_edition(list);
    route_begin(&route, ghost);
    struct stretch stretch;
    stretch.forward = forward;
    struct pass pass;
    pass_init(&pass, &stretch);
    pass.view = view;

    pass.patience = FIRST_HOP;
    /* The limit is for damaged links. */
    for (uint64_t left = 2 * index_count(view); left > 0; left--) {
        enum hop hop = hop_from(&pass, &route);

        if (hop == HOP_UNSURE && pass.patience > SHORTEST_HOP) {
            pass.patience = max64(min64(pass.patience, pass.ghosts) / 2, SHORTEST_HOP);
            continue;
        }
        if (hop == HOP_CLEAR) {
            route_extend(&route, pass.last_ghost);
            pass.patience = min64(2 * pass.patience, LONGEST_HOP);
        } else if (hop == HOP_UNSURE) {
            route_publish(&route);
            route_begin(&route, pass.last_ghost);
        }
        if (hop == HOP_BARRED || !pass.stopped_short)
            break;
    }
    route_publish(&route);
    pass_free(&pass);
}
