/* Making room for a put in a full segment, by dropping what a take would get. */
#ifndef OMSHM_RECORDS_EVICT_H
#define OMSHM_RECORDS_EVICT_H

#include "engine/writer.h"

/*
 * Supplies a need of cells from `list`, or of an item from the own list, outside a turn. `spared`
 * is an item that must stay, or an end. It drops nothing if that cannot make enough room.
 */
omi_status omi_evict_for(struct writer *writer, struct list_id list, const struct need *need,
                         omshm_item spared, bool inserts);

/* The same for room in a named list. *overdraws says that it has left some of that to later puts.
 */
omi_status omi_evict_below_limit(struct writer *writer, const struct need *need, omshm_item spared,
                                 bool *overdraws);

/* After OMSHM_ENOSPC: drops records that have what the writer was short of, and says if it could.
 */
omi_status omi_evict_for_memory(struct writer *writer, struct list_id list, omshm_item spared);

#endif
