/* The fields of omshm_stats by name, for every program that reports them all. */
#ifndef TOOLS_FIELDS_H
#define TOOLS_FIELDS_H

#include <omshm.h>
#include <stdbool.h>

struct field {
    const char *name;
    size_t offset;
    bool only_rises;
    const char *meaning;
    uint64_t features; /* of which a segment needs one for the field to mean anything; or 0 */
};

/* Ends with a NULL name. */
extern const struct field stats_fields[];

uint64_t field_value(const struct field *field, const omshm_stats *stats);

/* A tree shape is a feature that has no flag. */
#define WITH_TREE (UINT64_C(1) << 63)

static inline uint64_t features_of(const omshm_stats *stats)
{
    return stats->features | (stats->tree_shape != OMSHM_TREE_FLAT ? WITH_TREE : 0);
}

static inline bool field_applies(const struct field *field, uint64_t features)
{
    return field->features == 0 || (field->features & features) != 0;
}

/* Every attachment but `om` itself, in an array that the caller frees. */
int other_clients(omshm *om, omshm_client **clients, size_t *count);

#endif
