/* Records, claims and times, as the layers above know them. */
#ifndef OMSHM_RECORDS_RECORDS_H
#define OMSHM_RECORDS_RECORDS_H

#include "engine/structure.h"

#include <omshm/records.h>

extern const struct structure omi_records;

struct nap;

/* For a poller that is about to sleep: ends the claims of the dead, and shortens its sleep. */
void omi_watch_claims(struct writer *writer, struct nap *nap);

/* Whether an item of the segment has ever had a time. */
bool omi_has_timers(const omshm *om);

/*
 * The `sweep` of struct structure: frees a few items that have expired. With `may_wait` it finds
 * one if there is any, and otherwise it takes a small step.
 */
bool omi_free_expired(struct writer *writer, uint64_t cells, bool may_wait);

/* Says how often a live item of a draft has been claimed. */
void omi_set_times_claimed(const struct view *view, uint32_t index, uint32_t times);

#endif
