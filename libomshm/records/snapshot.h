/*
 * The records' part of a snapshot. docs/snapshots.md has its format: a first unit with max_bytes,
 * and then for each record a unit with its handle and sizes, and units with its key and data.
 */
#ifndef OMSHM_RECORDS_SNAPSHOT_H
#define OMSHM_RECORDS_SNAPSHOT_H

#include "snapshot/snapshot.h"

extern const struct snapshot_part omi_records_part;

#endif
