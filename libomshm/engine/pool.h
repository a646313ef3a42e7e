/*
 * Free item indices. Each slot caches a chain of them, so most inserts and deletes write nothing
 * that all writers share. Chains go to and from the segment's pool whole.
 *
 * A slot's chains change only in a turn that has passed the gate, or behind the closed gate.
 */
#ifndef OMSHM_ENGINE_POOL_H
#define OMSHM_ENGINE_POOL_H

#include "engine/writer.h"

/* An attempt to fill the writer's empty cache. NO_INDEX if the pool is empty too. */
enum outcome omi_cache_refill(struct writer *writer, void *unused);

/* An attempt to bring the writer's cache under its limit. */
enum outcome omi_cache_spill(struct writer *writer, void *unused);

/* Moves the whole cache of a slot to the pool. The caller has closed the gate or, for its own,
 * passed it. */
enum outcome omi_cache_seize(struct writer *writer, struct slot *slot);

#endif
