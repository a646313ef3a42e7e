/* The list as a plain array, and calls that change both it and a segment. */
#ifndef TESTS_MODEL_H
#define TESTS_MODEL_H

#include "samples.h"

#define MODEL_LIMIT 20000U

/* What a record adds to its item. All zeros for a plain one. */
struct note {
    uint64_t digest; /* of its key and data */
    uint32_t claims;
    omshm_times times;

    /* What no read shows, and no comparison looks at: */
    uint32_t key;
    const omshm *claimant;
};

struct model {
    size_t count;
    bool has_notes; /* if not, all are zeros, and shifting them would take most of a test's time */
    omshm_entry entries[MODEL_LIMIT];
    struct note notes[MODEL_LIMIT];
};

void model_copy(struct model *to, const struct model *from);
bool model_equal(const struct model *a, const struct model *b);

/* Change the model alone. */
void model_put(struct model *model, size_t at, omshm_entry entry);
omshm_entry model_take(struct model *model, size_t at);

/* Inserts so that the item is number `at`, anchored on the one before it or the one after. */
omshm_item both_insert(omshm *om, struct model *model, size_t at, bool after);

omshm_item both_delete(omshm *om, struct model *model, size_t at);

/* Moves item number `from` so that it is number `to`. */
void both_move(omshm *om, struct model *model, size_t from, size_t to, bool after);

/* The number of the item with this key, or the count. */
size_t model_find(const struct model *model, uint32_t key);

/* The number of the unclaimed item nearest to an end, or the count. */
size_t model_unclaimed(const struct model *model, bool back);

/* Puts a record of random data so that it is number `at`, or replaces the one with its key. */
void both_put(omshm *om, struct model *model, size_t at, uint32_t key, size_t size, unsigned flags);

void both_write(omshm *om, struct model *model, size_t at, size_t size);

/* Takes or claims. Returns the item's number, or the count if there is none to take. */
size_t both_take(omshm *om, struct model *model, unsigned flags);

void both_extract(omshm *om, struct model *model, size_t at);

void both_release(omshm *om, struct model *model, size_t at);

/* Makes the model what the segment shows. */
void model_read(omshm *om, struct model *model);

/* Requires that scan, next, prev, order, get, read and lookup all show the model. Reads only. */
void require_shows(omshm *om, const struct model *model);

/* That, the item count, and omshm_check(). */
void require_matches(omshm *om, const struct model *model);

#endif
