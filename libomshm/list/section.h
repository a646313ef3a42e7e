/* Which deleted items a read section can still see. engine/epoch.h has the grace periods. */
#ifndef OMSHM_LIST_SECTION_H
#define OMSHM_LIST_SECTION_H

#include "engine/epoch.h"
#include "list/arrays.h"

/* The epoch in which a ghost was deleted, or a later one. */
static inline uint64_t ghost_stamp(const struct view *view, const struct header *header,
                                   uint32_t index)
{
    return stamp_from(header, pair_high(LOAD(&aux_of(view)[index])));
}

/* Begins the writer's outermost read section. omi_section_end() ends it. */
omi_status omi_list_section_begin(struct writer *writer);

/* Whether this thread's section keeps the deleted `item`, whose position word was just loaded. */
bool omi_section_keeps(const omshm *om, const struct view *view, omshm_item item,
                       uint64_t position);

#endif
