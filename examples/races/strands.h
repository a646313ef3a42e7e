/*
 * SP-order (Bender, Fineman, Gilbert and Leiserson, 2004). A *strand* is a stretch of one task
 * between its spawns and syncs. Each has an item in two lists. In the English one a spawned child
 * comes before the rest of its parent, and in the Hebrew one after it. Two strands are in series if
 * the lists agree, and otherwise may run at the same time.
 */
#ifndef RACES_STRANDS_H
#define RACES_STRANDS_H

#include <omshm.h>
#include <stdbool.h>

enum { ENGLISH, HEBREW, LISTS };

struct strand {
    omshm_item items[LISTS];
};

/* Begins the two lists, one after the other in the segment. */
struct strand strand_first(omshm *om);

/* The strand that follows `strand` and all that will be forked from it. */
struct strand strand_join(omshm *om, struct strand strand);

/* Returns the first strand of a child, and moves *strand on to the rest of the parent. */
struct strand strand_fork(omshm *om, struct strand *strand);

/* What a location remembers of its accesses so far. All zeros for none. */
struct shadow {
    struct access {
        struct strand strand;
        uint64_t line;
    } writer, readers[LISTS]; /* the latest in each list; a write after both is after all */
    uint64_t race[2];         /* the lines of the first that was found */
};

/* Accesses must come in an order that the program could run in. */
void shadow_access(omshm *om, struct shadow *shadow, struct access access, bool writes);

#endif
