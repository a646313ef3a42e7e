/*
 * The queues' names, in digital search trees on their hashes. Those need no growth, and no step
 * that is longer than a path. Readers take no lock: a removal changes a word before and after, and
 * names in it the one other name that it moves.
 */
#ifndef OMSHM_QUEUES_NAMES_H
#define OMSHM_QUEUES_NAMES_H

#include "queues/bodies.h"

/* A name is sought by its text or, if that has no data, by its queue. */
struct name_query {
    uint32_t hash;
    omshm_bytes text;
    omshm_queue queue;
};

struct name_place {
    word64 *link;    /* that leads to it, or that would */
    unsigned region; /* of the link */
    uint32_t cell;   /* 0 if there is no such name */
    omshm_queue queue;
    uint64_t removal; /* as it was before the search */
};

struct name_query omi_name_query(const struct view *view, omshm_bytes text);

/* DONE, AGAIN, STALE_VIEW or a failure. The link is right only under the queues' lock. */
enum outcome omi_name_find(const struct view *view, const struct name_query *query,
                           struct name_place *place);

/* The same for the name of a handle whose head is within the view. It may have none. */
enum outcome omi_name_of_queue(const struct view *view, omshm_queue queue,
                               struct name_place *place);

/* Copies the name that has been found, with a zero after it. Returns as omi_name_find(). */
enum outcome omi_name_read(const struct view *view, const struct name_place *place, char *text);

/* The caller holds the queues' lock for these. The first adds two entries to a journal. */
enum outcome omi_name_add(struct writer *writer, const struct name_query *query,
                          const struct name_place *place, omshm_queue queue,
                          struct journal *journal);
enum outcome omi_name_remove(struct writer *writer, const struct name_place *place);

static inline struct name *name_at(const struct view *view, uint32_t cell)
{
    return (void *)cell_at(view, cell);
}

static inline uint64_t cells_of_name(uint64_t size)
{
    return cells_for(sizeof(struct name) + size);
}

#endif
