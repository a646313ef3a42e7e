/*
 * Changing an item's record together with the store that commits an update: the position word of an
 * insert or a delete, or the value of a replacement. That store is the guard of a journal. The
 * caller holds the item's group for each of these.
 */
#ifndef OMSHM_RECORDS_UPDATE_H
#define OMSHM_RECORDS_UPDATE_H

#include "records/read.h"

/* Inserts a record whose blob is written. The caller holds the stripe of its key, if it has one. */
enum outcome omi_insert_record(struct writer *writer, const struct insertion *insertion,
                               uint32_t hash, const struct blob_draft *draft,
                               struct cell_cache cache, omshm_times times, omshm_item *item);

/* Replaces the data and the value of an item, and its times unless those are NULL. */
enum outcome omi_replace_record(struct writer *writer, const struct place *place,
                                struct blob_draft *draft, uint64_t value, const omshm_times *times);

/* Deletes an item with its key, its data, its times and its claim. It is the list's hook for
 * omi_remove(). */
enum outcome omi_remove_record(struct writer *writer, const struct place *place);

#endif
