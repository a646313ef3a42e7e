/*
 * Free groups and nodes. `level` says which: all levels above 0 share theirs.
 *
 * A flat list keeps its groups in the header, under the list lock. In a tree each slot has a batch
 * of its own, and takes the spares' lock only to fetch or return one. A writer that comes away from
 * there without a batch keeps that lock, and uses the header's spares as a flat list does.
 */
#ifndef OMSHM_LIST_SPARES_H
#define OMSHM_LIST_SPARES_H

#include "engine/journal.h"
#include "list/levels.h"

enum { WILL_TAKE = 1, WILL_FREE = 2 };

static inline struct spares *common_spares(struct header *header, unsigned level)
{
    return level != 0 ? &list_header(header)->nodes : &list_header(header)->groups;
}

static inline uint64_t chained(const struct spares *spares)
{
    return (uint64_t)chain_count(LOAD(&spares->ready)) + chain_count(LOAD(&spares->resting));
}

/* How many groups this writer can have. Without the lock, roughly. */
uint64_t omi_spare_groups(const struct writer *writer);

/* Below this share a tree's splits begin to merge others, so that it never runs out (sweep.c). */
static inline bool groups_run_low(const struct writer *writer)
{
    return is_tree(writer->view) && omi_spare_groups(writer) < last_group(writer->view) / 32;
}

enum outcome omi_spares_exchange(struct writer *writer, unsigned level, unsigned plans);

/* Comes before the calls below, while the attempt can still end. `plans` is WILL_... */
static inline enum outcome spares_prepare(struct writer *writer, unsigned level, unsigned plans)
{
    return is_tree(writer->view) ? omi_spares_exchange(writer, level, plans) : DONE;
}

/* Names the member to take next, or returns NO_SPARE if the header would keep fewer than `keep`. */
enum outcome omi_spares_pick(struct writer *writer, unsigned level, unsigned keep,
                             uint32_t *member);

/* Adds to the journal the store that takes the member just picked. */
void omi_spares_take(const struct writer *writer, struct journal *journal, unsigned level,
                     uint32_t member);

/* Adds the two stores that free a member, to which no link leads by then. */
void omi_spares_free(const struct writer *writer, struct journal *journal, unsigned level,
                     uint32_t member);

#endif
