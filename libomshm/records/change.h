/*
 * Changing an item's body together with the store that commits an update: the position word of an
 * insert or a delete, or the value of a replacement.
 *
 * The writer notes in its slot what all words will be afterwards, commits, and *settles*: it sees
 * whether the update has committed, and stores those words or the old ones. Repair settles too.
 */
#ifndef OMSHM_RECORDS_CHANGE_H
#define OMSHM_RECORDS_CHANGE_H

#include "cells/stock.h"
#include "list/place.h"
#include "records/sight.h"

/* A key and data on their way into cells. They stay in the slot's chain until the commit. */
struct parcel {
    omshm_bytes key, data;
    uint64_t cells;
    uint64_t replaces; /* cells, as far as the last attempt knew */

    /* Once it is packed: */
    uint64_t body;
    bool from_freed;        /* or from the stock */
    uint64_t chain, trades; /* as they were then; `chain` is 0 before */
    uint32_t rest;          /* the cell after its last */
};

static inline struct parcel parcel_make(omshm_bytes key, omshm_bytes data)
{
    return (struct parcel){
        key, data, cells_of((struct sizes){(uint32_t)key.size, (uint32_t)data.size}),
        0,   0,    false,
        0,   0,    0};
}

/* Copies it into cells, unless it is there already. The turn has passed the gate. Or NO_CELLS. */
enum outcome omi_parcel_pack(struct writer *writer, struct parcel *parcel);

/* The sizes of a live item whose group the caller holds. False on damage. */
static inline bool sizes_of(const struct view *view, uint64_t index, struct sizes *sizes)
{
    return sizes_load(cell_at(view, 0), cells_within(view),
                      pair_low(LOAD(&nodes_of(view)[index].body)), sizes);
}

/*
 * The caller holds the item's group, and its stripe if a key comes or goes. `old` has the sizes of
 * what the item has, and `parcel` is packed or NULL.
 */
omi_status omi_change_begin(struct writer *writer, enum change_kind kind, uint32_t index,
                            struct sizes old, const struct parcel *parcel);

/* Does nothing if no change has begun. */
omi_status omi_change_settle(struct writer *writer);

/* Replaces the data and the value of an item whose group the caller holds. */
enum outcome omi_replace(struct writer *writer, uint32_t index, struct parcel *parcel,
                         uint64_t value);

/* Deletes an item whose group the caller holds, with its key, its data and its claim. */
enum outcome omi_remove_record(struct writer *writer, const struct place *place);

#endif
