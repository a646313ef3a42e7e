/* Finding an insert a free index, and growing the segment only as the last resort. */
#ifndef OMSHM_LIST_SHORTAGE_H
#define OMSHM_LIST_SHORTAGE_H

#include "engine/writer.h"

/* On OMSHM_OK something has changed, and the insert is worth another attempt. */
omi_status omi_supply_indices(struct writer *writer);

#endif
