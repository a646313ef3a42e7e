/* Keys and data that follow from a number, so that any copy of a record can be judged alone. */
#ifndef TESTS_SAMPLES_H
#define TESTS_SAMPLES_H

#include "harness.h"

#include <omshm/records.h>

#define NO_BYTES ((omshm_bytes){NULL, 0})

omshm *create_records(const char *name, uint64_t capacity, uint64_t max_capacity,
                      uint64_t max_bytes);

/* These two are valid until the next call of the same. Key 0 is no key. */
omshm_bytes sample_key(uint32_t number);
omshm_bytes sample_data(uint64_t seed, size_t size);

/* Puts a record at the end whose value is the seed of its data. */
int put_sample(omshm *om, uint32_t key, uint64_t seed, size_t size, unsigned flags,
               omshm_item *item);

/* The same, which must succeed. */
omshm_item append_sample(omshm *om, uint32_t key, uint64_t seed, size_t size);

bool bytes_equal(omshm_bytes a, omshm_bytes b);

/* Whether the record is one that put_sample() has put whole. */
bool is_sample(const omshm_record *record);

/* 0 for no key and no data. */
uint64_t digest_of(omshm_bytes key, omshm_bytes data);

/* Requires that the call succeeds. The record is valid until the next call. */
const omshm_record *take_one(omshm *om, unsigned flags);

/* Deletes all items, and requires that the segment is sound and that no memory has leaked. */
void require_no_leak(omshm *om);

#endif
