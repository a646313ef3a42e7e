/*
 * The walks that put a binary heap in order. Each step ends with one store of the part's `at`, and
 * can be taken again until then, so whoever comes next carries on after a death.
 *
 * `at` is also the part's lock on that node. One store thus takes the next node and frees the last,
 * hand over hand, and a part looks at the others' words before it touches a node.
 */
#ifndef OMSHM_QUEUES_PARTS_H
#define OMSHM_QUEUES_PARTS_H

#include "queues/triples.h"

#define PART_SPINS THRESHOLD(512U, 4096U) /* that anyone waits for another's part to move on */

/* These two run a part that is alone. */
void omi_sink(struct tree tree, struct part *part);
void omi_rise(struct tree tree, struct part *part);

/* Gives a batch of pushes its parts, and returns how many. Each waits only for earlier ones. */
unsigned omi_plan_spreading(struct tree tree, struct batch *batch);

/* Runs a part of a batch in this stage. False if it has had to stop for another part. */
bool omi_run_part(struct tree tree, struct batch *batch, uint64_t stage, unsigned index);

#endif
