/*
 * A private copy of a segment as of one instant, taken while its writers work.
 *
 * The copier has the writers note their changes (engine/changes.h), and copies everything as it
 * lies. Then it goes in *rounds*. Each begins with a short pause behind the gate, in which it sees
 * what has changed. It takes that again, partly in the pause and partly afterwards. The first pause
 * that is long enough for all of it is the instant of the copy. Where writers change more than it
 * can take, the rounds get shorter, until they do not. tests/snapshot/copy.pml models this.
 *
 * A small segment takes one pause. A read-only attachment can make none, and copies until no turn
 * has overlapped (engine/quiesce.h).
 */
#ifndef OMSHM_SNAPSHOT_COPY_H
#define OMSHM_SNAPSHOT_COPY_H

#include "engine/quiesce.h"
#include "engine/structure.h"

#include <omshm/combine.h>

/*
 * Its view has the regions that were asked for, and a structure that makes sense of them must
 * expect damage. Unless it is whole, chunks with nothing in use are absent, and the pools end with
 * what they have handed out. Its lock words mean nothing.
 */
struct copy {
    struct view view;
    omshm attachment; /* of that view */
    uint64_t charged[POOL_LIMIT];
    uint64_t marks;   /* for the snapshot's features */
    bool is_untimely; /* a structure is in the middle of a step that takes no turn */
    struct mapping memory[REGION_LIMIT];
};

struct copy_request {
    const struct structure *const *structures; /* up to a NULL */
    bool is_whole;                             /* and not only their saved regions */

    /* Unless NULL, it looks at the segment in the last pause, once the copy is complete. */
    quiescent_function *at_the_instant;
    void *argument;

    /* Unless NULL, each pause runs through this, which may hold back more than the gate does. */
    omi_status (*around)(omshm *om, omshm_apply *pause, void *context, void *argument);
};

/* A failure leaves nothing to free. */
omi_status omi_copy_take(omshm *om, const struct copy_request *request, struct copy **copy);

/* Keeps errno. */
void omi_copy_free(struct copy *copy);

/* Whether a whole copy would shorten the writers' wait, and the system has the memory for one. */
bool omi_copy_is_affordable(omshm *om);

/* Zeroed memory of the kind that a copy lies in, to free with omi_unmap(). It may grow some. */
omi_status omi_copy_allocate(const omshm *om, size_t bytes, bool is_dense, struct mapping *memory);

#endif
