/* Records and claims, as the layers above know them. */
#ifndef OMSHM_RECORDS_RECORDS_H
#define OMSHM_RECORDS_RECORDS_H

#include "engine/structure.h"

#include <omshm/records.h>

extern const struct structure omi_records;

struct nap;

/* For a poller that is about to sleep: ends the claims of the dead, and shortens its sleep. */
void omi_watch_claims(struct writer *writer, struct nap *nap);

/* Says how often a live item of a draft has been claimed. */
void omi_set_times_claimed(const struct view *view, uint32_t index, uint32_t times);

#endif
