/*
 * All that the engine knows of a structure. api/ has the table of all that are known, and each
 * segment holds some of them. No usual call goes through it: a structure calls the engine directly.
 */
#ifndef OMSHM_ENGINE_STRUCTURE_H
#define OMSHM_ENGINE_STRUCTURE_H

#include "base/error.h"
#include "engine/writer.h"

struct pool_plan;
struct snapshot_part;

/* A set of numbers, well enough to tell it from another. */
struct tally {
    uint64_t count, sum;
};

struct structure {
    /*
     * The bit that a segment and its snapshots store if they hold it, so that a library which lacks
     * it refuses them. 0 if every segment holds it.
     */
    uint64_t feature;

    /* For a structure that others stand on: their features, of which a segment must have one. */
    uint64_t serves;

    bool needs_shape; /* a segment holds it unless its shape is 0 */

    /* By number and by role. The numbers are stored, and no two structures share one. */
    struct region_plan regions[REGION_LIMIT];
    struct lock_plan locks[ROLE_LIMIT];
    const struct pool_plan *pools[POOL_LIMIT]; /* those that give memory back (memory/trim.h) */

    /* By the number of a slot's counter, the offset of the field of omshm_stats that sums it. */
    uint16_t counters[COUNTER_LIMIT];

    /* Any of the following may be NULL. */

    /* Sets up what it keeps in an attachment. False if it knows no such shape. */
    bool (*attach)(omshm *om, uint64_t shape);

    /* Comes before the attachment closes. `writer` is the closing thread's, or NULL. */
    void (*detach)(omshm *om, struct writer *writer);

    /* Turns the numbers of elements that a segment must hold into the sizes of its pools. */
    omi_status (*plan)(const omshm *om, uint64_t sizes[POOL_LIMIT]);

    /* Makes it empty, in a new segment of zeros that no one else can see. */
    void (*create)(const struct view *view, const omshm_options *options);

    /* Comes before a dead owner's journal is applied, to finish a commit of several stores. */
    void (*decide)(const struct writer *heir);

    /*
     * Repairs after the dead owner of the heir's slot, who died inside a turn. The heir has that
     * one's locks, and the journal has been applied. It finishes or undoes an intent of its own
     * kinds, and clears that intent. It takes no lock, and may be cut short and run again.
     * Structures are repaired last to first, so the first may refuse any intent that is left.
     */
    omi_status (*repair)(struct writer *heir);

    /*
     * Verifies its invariants but for its locks, as a quiescent_function does (audit.h). If it has
     * regions that grow, the view may be of a copy. It adds the elements of a
     * pool that it uses to that pool's tally, which the pool's own structure checks later.
     */
    omi_status (*check)(const struct view *view, struct tally used[POOL_LIMIT]);

    /* Does a bounded step of the work that updates have left. It never sleeps. */
    void (*tidy)(struct writer *writer);

    /*
     * Frees about so many cells that it has finished with, into the writer's
     * slot, and says whether it had any. It is called outside a turn.
     */
    bool (*sweep)(struct writer *writer, uint64_t cells, bool may_wait);

    /* Frees a bounded part of all that it has finished with, likewise. It never sleeps. */
    bool (*shed)(struct writer *writer);

    /* Of the first structure only: does what is due by the clock, and says when to come again. */
    uint64_t (*upkeep)(struct writer *writer);

    /* Its part of omshm_maintain(). */
    omi_status (*maintain)(struct writer *writer, unsigned grow_at_percent);

    /* Fills in its fields beyond the counters, after the later structures. It takes no lock. */
    void (*stat)(const struct view *view, omshm_stats *stats);

    /* Fills in what it knows of the attachment with this token. It takes no lock. */
    void (*describe_client)(const struct view *view, uint64_t token, omshm_client *client);

    const struct snapshot_part *snapshot; /* see snapshot/snapshot.h */
};

/*
 * Gives an attachment or a draft those of `known`, up to a NULL, that these features ask for. False
 * if one of them knows no such shape.
 */
bool omi_choose_structures(omshm *om, const struct structure *const *known, uint64_t features,
                           uint64_t shape);

/* Has each structure plan, from the first on. */
omi_status omi_plan_sizes(const omshm *om, uint64_t sizes[POOL_LIMIT]);

/* Fills in all statistics but `size`, `bytes` and `unlinked`. It takes no lock. */
void omi_stat(const struct view *view, omshm_stats *stats);

/* The field that the header's `inherited` word of this number adds to. */
uint64_t *omi_inherited_count(omshm_stats *stats, unsigned number);

/* OMSHM_EFEATURE for the first of these that the segment lacks, with the way to convert it. */
omi_status omi_fail_feature(const omshm *om, uint64_t features) __attribute__((cold));

/* It resolves *om too. */
static ALWAYS_INLINE omi_status expect_feature(omshm **om, uint64_t feature)
{
    omi_status status = resolve_alias(om);
    return status != OMSHM_OK || LIKELY((*om)->features & feature) ? status
                                                                   : omi_fail_feature(*om, feature);
}

static inline omi_status expect_bytes_to_limit(const omshm *om, uint64_t max_bytes)
{
    if (max_bytes != 0 && (om->features & (OMSHM_RECORDS | OMSHM_QUEUES)) == 0)
        return FAIL(OMSHM_EINVAL, name_of(om),
                    "max_bytes limits keys and data, which need the feature OMSHM_RECORDS, and the "
                    "elements of queues, which need OMSHM_QUEUES");
    return OMSHM_OK;
}

/* For a number that leads beyond the view: STALE_VIEW if growth explains it, or else damage. */
static inline enum outcome stale_or_damaged(const struct view *view, const char *damage)
{
    if (view_is_stale(view, view->om->header))
        return STALE_VIEW;
    return as_outcome(FAIL(OMSHM_ECORRUPT, name_of(view->om), "%s", damage));
}

static inline unsigned structure_count(const omshm *om)
{
    unsigned count = 0;
    while (om->structures[count] != NULL)
        count++;
    return count;
}

#endif
