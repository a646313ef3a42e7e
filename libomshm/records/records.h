/* Records and claims as the engine and api/ know them, and their calls' common arguments. */
#ifndef OMSHM_RECORDS_RECORDS_H
#define OMSHM_RECORDS_RECORDS_H

#include "base/error.h"
#include "engine/structure.h"

#include <omshm/records.h>

extern const struct structure omi_records;

static inline bool has_records(const omshm *om)
{
    return (om->features & OMSHM_RECORDS) != 0;
}

static inline omi_status expect_records(const omshm *om)
{
    return expect_feature(om, OMSHM_RECORDS);
}

static inline omi_status verify_bytes(const omshm *om, omshm_bytes bytes, const char *what,
                                      unsigned most)
{
    if (UNLIKELY(bytes.size > most))
        return FAIL(OMSHM_EINVAL, name_of(om), "the %s has %zu bytes and the limit is %u", what,
                    bytes.size, most);
    if (UNLIKELY(bytes.data == NULL && bytes.size != 0))
        return FAIL(OMSHM_EINVAL, name_of(om), "the %s is NULL but has a size of %zu", what,
                    bytes.size);
    return OMSHM_OK;
}

static inline omi_status verify_key(const omshm *om, omshm_bytes key)
{
    return verify_bytes(om, key, "key", OMSHM_KEY_MAX);
}

/* The rest is for a segment with records. */

/* Fills in the fields that describe them, once used_bytes is there. It takes no lock. */
void omi_records_stat(const omshm *om, omshm_stats *stats);

/* omi_lock_inherit() for the stripe that the heir's slot has noted. */
void omi_records_inherit_locks(struct writer *heir);

/* Their part of omshm_maintain(). */
void omi_records_maintain(struct writer *writer);

/* check.c */
omi_status omi_records_check(const struct view *view, struct tally *cells);

/* snapshot.c */
extern const struct snapshot_part omi_records_part;

/* take.c */
struct pop;
omi_status omi_records_pop(omshm *om, struct pop *pop);

#endif
