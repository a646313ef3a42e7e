/* Finding a put its cells and its index in a segment that may be full, by eviction if it asks. */
#ifndef OMSHM_RECORDS_ROOM_H
#define OMSHM_RECORDS_ROOM_H

#include "records/change.h"

struct shortage {
    bool evicts;
    omshm_item spared; /* an item that must not be evicted, or an end */
    bool inserts;
    bool is_for_queue; /* and not for a record */

    /* Zero at first: */
    uint64_t waits_since;
    uint64_t obstacle, waited; /* the pauses since that last changed */
    uint64_t evictable;        /* cells, when they were too few */
    bool has_lacked_an_index;
    uint64_t effort; /* of the refusals so far, in items looked at */
    uint64_t writes; /* to the list, and trades of cells, at the last refusal */
};

/*
 * On OMSHM_OK something has changed, and the put is worth another attempt. `replaces` is how many
 * cells it will free.
 */
omi_status omi_make_room_for_cells(struct writer *writer, uint64_t cells, uint64_t replaces,
                                   struct shortage *shortage);
omi_status omi_make_room_for_index(struct writer *writer, struct shortage *shortage);

#endif
