/* The priority queues as the engine and api/ know them, and what their calls share. */
#ifndef OMSHM_QUEUES_QUEUES_H
#define OMSHM_QUEUES_QUEUES_H

#include "engine/generations.h"
#include "engine/lock.h"
#include "engine/structure.h"
#include "queues/layout.h"

extern const struct structure omi_queues;

static inline bool has_queues(const omshm *om)
{
    return (om->features & OMSHM_QUEUES) != 0;
}

static inline omi_status expect_queues(const omshm *om)
{
    return expect_feature(om, OMSHM_QUEUES);
}

/* For messages, after "width 8". */
static inline const char *kind_words(enum queue_kind kind)
{
    return kind == QUEUE_BYTES       ? " with OMSHM_QUEUE_BYTES"
           : kind == QUEUE_COMBINING ? " with OMSHM_QUEUE_COMBINING"
                                     : "";
}

static inline unsigned kind_flag(enum queue_kind kind)
{
    return kind == QUEUE_BYTES       ? OMSHM_QUEUE_BYTES
           : kind == QUEUE_COMBINING ? OMSHM_QUEUE_COMBINING
                                     : 0;
}

/* The rest is for a segment with queues. */

static inline enum outcome lock_queues(struct writer *writer)
{
    return lock_take(writer, HOLD_QUEUES, &queues_of(writer->view)->lock,
                     "the lock for creating queues");
}

/* Runs a function that takes no lock, again after AGAIN and on a newer view after STALE_VIEW. */
omi_status omi_queues_read(omshm *om, enum outcome (*read)(const struct view *view, void *argument),
                           void *argument);

/* Fills in the fields that describe them. It takes no lock. */
void omi_queues_stat(const struct view *view, omshm_stats *stats);

/* omi_lock_inherit() for their lock, and for the lanes that the heir's slot has noted. */
void omi_queues_inherit_locks(struct writer *heir);

/* check.c */
omi_status omi_queues_check(const struct view *view, struct tally *cells);

/* open.c: makes `born` a root, under the queues' lock. False on damage. */
bool omi_queues_announce(const struct view *view);

/* destroy.c: dooms the members of `dying` if that has been destroyed, under the queues' lock. */
enum outcome omi_queues_doom(struct writer *writer, omshm_queue *last_member);

/* destroy.c: the `sweep` of struct structure, and their part of omshm_maintain(). */
bool omi_queues_sweep(struct writer *writer, uint64_t cells, bool may_wait);
void omi_queues_maintain(struct writer *writer);

/* saving.c and restoring.c */
extern const struct snapshot_part omi_queues_part;

static inline struct floors *queue_floors(const struct view *view)
{
    return &view->om->header->floors[FLOORS_OF_QUEUES];
}

#endif
