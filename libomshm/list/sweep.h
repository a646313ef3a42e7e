/* Finding a transfer a free group, by merging small neighbours. */
#ifndef OMSHM_LIST_SWEEP_H
#define OMSHM_LIST_SWEEP_H

#include "engine/writer.h"

/* On OMSHM_OK something has changed, and the update is worth another attempt. */
omi_status omi_supply_groups(struct writer *writer);

/* A short step of the sweep, if groups run low. It never sleeps. */
void omi_sweep_ahead(struct writer *writer);

#endif
